"""The names that a formula may use beyond the parameters: ``R0``, ``endemic.I``, ``I_star``, ``S_0``."""

from typing import Any

from flint import ctx
from sympy import Rational, Symbol

from ..model.balls import NoEnclosure
from ..model.core import Model, find_name
from ..model.errors import ModelError, suggestion
from ..model.symbols import star
from .disease_free_state import free_symbol
from .equilibria import Equilibrium, disease_free, endemic
from .next_generation import reproduction_number


def derived_value(model: Model, symbol: Symbol) -> Any:
    """A formula for the symbol, or a ball round its value."""
    form = model.form
    if symbol.name in ("R0", "R_0") and not (
        symbol.name == "R_0" and Symbol("R") in form.variables and _is_unknown(model)
    ):
        return reproduction_number(model)
    owner, dot, name = symbol.name.partition(".")
    if dot and owner in ("endemic", "disease_free"):
        state = endemic(model) if owner == "endemic" else disease_free(model)
        definitions = dict(form.definitions)
        variable = find_name(name, [*form.variables, *definitions], "variable")
        if variable in definitions:
            return form.at_rest(definitions[variable]).xreplace(
                {x: Symbol(f"{owner}.{x}") for x in form.variables}
            )
        return _value(state, variable)
    for name, _ in form.definitions:
        if symbol == star(name):
            return Symbol(f"endemic.{name}")
    for variable in form.variables:
        if symbol == star(variable):
            return _value(endemic(model), variable)
        if symbol == free_symbol(form, variable):
            return _value(disease_free(model), variable)
    if symbol in form.variables:
        raise ModelError(
            f"{symbol} is a variable, so it has no one value",
            f"Write endemic.{symbol} or disease_free.{symbol}.",
        )
    remedy = f"{suggestion(symbol.name, [*form.names, 'R0'])}Use parameters, R0 and values such as endemic.I."
    raise ModelError(f"no value for {symbol}", remedy + " A conserved total needs initial values.")


def _is_unknown(model: Model) -> bool:
    return Symbol("R") in disease_free(model).branch.unknowns


def _value(state: Equilibrium, variable: Symbol) -> Any:
    if variable in state.point.exact:
        return state.point.exact[variable]
    try:
        with ctx.workprec(200):
            return state.point.balls()[variable]
    except NoEnclosure:
        return Rational(state.point.floats[variable])
