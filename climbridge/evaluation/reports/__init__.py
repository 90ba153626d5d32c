"""Figures, warnings, and the page that holds them."""
