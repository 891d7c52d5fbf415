"""Local stability claims: proofs for all parameter values, counterexamples, and cross-checks."""

from .verdicts import check_local

__all__ = ["check_local"]
