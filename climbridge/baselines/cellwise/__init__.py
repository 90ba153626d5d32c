"""Corrections that treat each cell, variable and time of year alone. One method a file."""
