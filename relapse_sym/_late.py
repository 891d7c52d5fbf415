"""The few services that a lower layer offers as a method and a higher layer provides.

``run.plot()`` and ``model.evaluate("R0")`` belong to objects that must not import ``report`` or
``symbolic``. They look the function up here when called, so imports still run one way.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

_PROVIDERS = {
    "build": "model.build",
    "static_formula": "model.build",
    "with_values": "model.build",
    "enclose_integral": "model.quadrature",
    "derived_value": "symbolic.derived",
    "text": "symbolic.printing",
    "latex": "report.latex.rendering",
    "plot_run": "report.figures.plots",
    "plot_phase": "report.figures.plots",
    "plot_spectrum": "report.figures.plots",
    "plot_chart": "report.figures.plots",
    "plot_switches": "report.figures.plots",
    "plot_sensitivity": "report.figures.plots",
}


def late(name: str) -> Callable[..., Any]:
    """The function ``name`` from the module that provides it."""
    return getattr(import_module(f"relapse_sym.{_PROVIDERS[name]}"), name)


class Displayed:
    """Base of results: the prompt shows ``str(result)`` and Jupyter typesets ``latex(result)``."""

    def __repr__(self) -> str:
        return str(self) if type(self).__str__ is not object.__str__ else object.__repr__(self)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {late('latex')(self)}$"
