"""Lyapunov functionals: found or given, and checked against each hypothesis of LaSalle's principle."""

from .result import Lyapunov, lyapunov

__all__ = ["Lyapunov", "lyapunov"]
