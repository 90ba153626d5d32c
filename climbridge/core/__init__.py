"""What every layer needs: errors, validated settings, safe writing, saved models and numerical kernels."""
