"""Whole reports, as LaTeX, PDF or HTML."""
