"""Derivations: equilibria, R0, characteristic functions, signs and Lyapunov functionals."""
