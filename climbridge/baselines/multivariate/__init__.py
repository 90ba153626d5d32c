"""Corrections of how cells, variables and days go together."""
