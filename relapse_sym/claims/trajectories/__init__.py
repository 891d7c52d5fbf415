"""Claims that are tried by simulation."""
