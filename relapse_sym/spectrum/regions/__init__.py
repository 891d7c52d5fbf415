"""The characteristic function at many parameter values at once, in floating point."""
