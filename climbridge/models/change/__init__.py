"""`GEVChange`: design values for a warmer climate, from a reference and many models. Begin with model.py."""
