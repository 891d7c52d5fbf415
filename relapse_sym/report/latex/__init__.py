"""Models, formulas and results as LaTeX."""
