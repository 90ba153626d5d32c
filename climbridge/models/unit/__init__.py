"""UNIT and its relatives. Begin with unit.py, which holds the model and its loss."""
