"""Make a Model from what the user gave, and copies of it with other values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .ages import along_characteristics, reduce_ages
from .assembly import Assembly, fixed_values, given_values
from .assumptions import Ordering, holds
from .core import Model, Source, find_name
from .deadline import TimeLimit, within
from .errors import ModelError, Place
from .inlining import Inliner
from .limits import SECONDS_TO_READ
from .memory import MemoryCollector
from .symbols import TIME
from .tokens import canonical_name
from .validation import check_values


def model(
    equations: str | Iterable[str] | Iterable[sp.Eq],
    parameters: Mapping[Any, Any] | None = None,
    infected: Iterable[Any] | None = None,
    initial: Mapping[Any, Any] | None = None,
    history: Mapping[Any, Any] | None = None,
    assume: Iterable[Any] | None = None,
    *,
    new_infections: Mapping[Any, Any] | None = None,
    name: str = "",
    symbols: Mapping[str, str] | None = None,
) -> Model:
    """Read a model. Text is parsed, never run.

    Parameters
    ----------
    equations : str, or list of SymPy equations
        Lines such as ``I' = beta*S*I(t - tau) - gamma*I``.
    parameters : mapping, optional
        Numbers, or formulas as text. Decimals are exact. Without values, results stay symbolic.
    infected : list of str, optional
        The infected variables; inferred when left out.
    initial, history : mapping, optional
        Values at t = 0, and numbers or formulas in t for t < 0.
    assume : list of str, optional
        Such as ``"0 < p < 1"`` or ``"real(a)"``. Other parameters are positive.
    new_infections : mapping, optional
        For each infected variable, the terms that are new infections; inferred when left out.
    name : str, optional
    symbols : mapping, optional
        LaTeX for names, such as ``{"w": r"\\omega"}``.

    Raises
    ------
    ModelError
        For bad input, and for neutral equations, state-dependent delays and explicit time dependence.
    """
    lines = listed(equations, "equations")
    return build(
        Source(
            "\n".join(lines) if all(isinstance(line, str) for line in lines) else lines,
            named(parameters, "parameters"),
            tuple(
                map(_name, listed(infected.split(",") if isinstance(infected, str) else infected, "infected"))
            ),
            named(initial, "initial"),
            named(history, "history"),
            listed(assume, "assume"),
            named(new_infections, "new_infections"),
            str(name),
            named(symbols, "symbols"),
        )
    )


def _name(key: Any) -> str:
    return canonical_name(str(key.name if isinstance(key, AppliedUndef) else key).strip())


def listed(entries: Any, what: str) -> tuple[Any, ...]:
    """A user's list; one entry may stand for it."""
    if isinstance(entries, str | sp.Basic):
        return (entries,)
    if entries is not None and (isinstance(entries, Mapping | bytes) or not isinstance(entries, Iterable)):
        raise ModelError(f"got {entries!r:.60}", "Give a text or a list.", Place(what))
    return () if entries is None else tuple(entries)


def named(entries: Any, what: str) -> dict[str, Any]:
    """A user's mapping, keyed by canonical names."""
    if entries is not None and not isinstance(entries, Mapping):
        raise ModelError(f"got {entries!r:.60}", "Give a mapping from names to values.", Place(what))
    result = {_name(key): value for key, value in (entries or {}).items()}
    if len(result) < len(entries or {}):
        raise ModelError("one name is given twice, in two spellings", "Keep one of them.", Place(what))
    return result


def build(source: Source) -> Model:
    """The Model of a Source."""
    try:
        return within(SECONDS_TO_READ, lambda: Assembly(source).model(), "reading the model")
    except TimeLimit as error:
        raise ModelError(str(error), "Simplify the formulas.", Place(source.origin)) from None
    except RecursionError:
        problem = "the definitions nest too deeply"
        raise ModelError(problem, "Nest fewer of them.", Place(source.origin)) from None


def with_values(old: Model, changes: Mapping[Any, Any]) -> Model:
    """``Model.at``. The form and all that was derived from it are kept, unless the values reshape it."""
    known = {*old.form.signs, *old.values}
    changed = {
        find_name(name, known, "parameter").name: value for name, value in named(changes, "values").items()
    }
    if len(changed) < len(changes or {}):
        raise ModelError("one name is given twice, in two spellings", "Keep one of them.", Place("values"))
    source = replace(old.source, parameters={**old.source.parameters, **changed})
    values = given_values(source)
    same_signs = all(
        sign == "real" or values.get(x, 1) > 0 or (sign != "positive" and values[x] == 0)
        for x, sign in old.form.signs.items()
    )
    loosened = any(not value > 0 and values[symbol] > value for symbol, value in old.values.items())
    if loosened or not same_signs or not all(holds(test, values) for test in old.form.conditions):
        return build(source)
    check_values(old.form, values, {line.name: line.place for line in old.declarations})
    return replace(old, values=values, source=source)


def static_formula(model: Model, expr: Expr) -> Expr:
    """``Model.formula``: variables become plain symbols, and integrals of known functions are closed."""
    timed = {Symbol(name): sp.Function(name)(TIME) for name in model.scope.variables}
    expr = expr.xreplace(timed)
    if not expr.has(AppliedUndef, sp.Integral):
        return expr.xreplace(fixed_values(model.source))
    declarations, cohorts = reduce_ages(model.declarations, model.form.names)
    inliner = Inliner(declarations, model.variables)
    inlined = inliner.inline(along_characteristics(expr, cohorts)).xreplace(fixed_values(model.source))
    ordering = Ordering(model.form.signs, (*model.form.assumptions, *model.form.conditions), model.values)
    collector = MemoryCollector(inliner.states, ordering, {})
    lowered = collector.lower(_derivatives_taken(inlined), Place("formula"))
    if collector.memories:
        raise ModelError("this formula looks into the past", "Use present values only.", Place("formula"))
    return lowered


def _derivatives_taken(expr: Expr) -> Expr:
    return expr.replace(
        lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda part: part.doit(deep=False)
    )
