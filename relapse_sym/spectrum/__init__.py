"""Roots, counts, stability switches and charts."""
