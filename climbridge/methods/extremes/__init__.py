"""The base class of models of maxima, with their sample, their flags and their return levels."""
