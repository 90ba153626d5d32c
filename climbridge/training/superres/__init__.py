"""The downscaler with a generative network: its first guess, its noise and its training."""
