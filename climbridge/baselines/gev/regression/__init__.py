"""GEV regression: its formulas, its fit, its smoothness and its standard errors."""
