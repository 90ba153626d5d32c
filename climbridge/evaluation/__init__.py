"""Scores, validation protocols, figures and the report. Internal: use `evaluate.py`."""
