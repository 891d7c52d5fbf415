"""From an epidemic model with delay, relapse or infection age to a checked theorem.

The names in ``__all__`` are the public interface; every submodule is private.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without SymPy or numba.
_EXPORTS = {
    "ModelError": "model.errors",
    "ModelWarning": "model.errors",
    "Model": "model.core",
    "model": "model.build",
    "load": "model.files",
    "reproduction_number": "symbolic.next_generation",
    "next_generation": "symbolic.next_generation",
    "disease_free": "symbolic.equilibria",
    "endemic": "symbolic.equilibria",
    "equilibria": "symbolic.equilibria",
    "equilibrium": "symbolic.equilibria",
    "characteristic": "symbolic.characteristic",
    "lyapunov": "symbolic.lyapunov",
    "roots": "spectrum.roots",
    "stability": "spectrum.stability",
    "switches": "spectrum.switches",
    "chart": "spectrum.charts",
    "sensitivity": "spectrum.sensitivity",
    "simulate": "simulation.run",
    "sweep": "simulation.sweeps",
    "check": "claims.check",
    "verify": "claims.verify",
    "analyze": "report.analysis",
    "latex": "report.latex.rendering",
    "plot_root_locus": "report.figures.plots",
    "plot_bifurcation": "report.figures.plots",
}
__all__ = list(_EXPORTS)

# The folder `model` and the function `model` share a name. Python binds a subpackage to its parent
# only on first import, so importing it now leaves the name free for the function.
_import_module(".model", __name__)
del globals()["model"]


def __getattr__(name: str) -> _Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f".{_EXPORTS[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
