"""Integrators. They import the model folder only, so that they are an independent witness."""
