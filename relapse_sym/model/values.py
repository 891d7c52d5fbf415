"""Parameter values and assumptions, from what the user gave."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .declarations import plain
from .errors import ModelError, Place, suggestion
from .expressions import Scope, condition
from .limits import substituted
from .numbers import exact
from .syntax import parse


def resolve_values(given: Mapping[Symbol, Any]) -> dict[Symbol, Expr]:
    """Exact numbers. A value may be a formula in other values."""
    scope = Scope(constants={symbol.name for symbol in given})
    pending = {symbol: exact(value, f"parameter {symbol}", scope) for symbol, value in given.items()}
    values: dict[Symbol, Expr] = {}
    while pending:
        ready = [symbol for symbol, value in pending.items() if value.free_symbols <= values.keys()]
        if not ready:
            symbol, value = next(iter(pending.items()))
            unknown = min(value.free_symbols - values.keys(), key=str)
            remedy = f"{suggestion(unknown.name, scope.constants)}Give {unknown} a number."
            raise ModelError(
                f"its value uses {unknown}, which has no value", remedy, Place(f"parameter {symbol}")
            )
        for symbol in ready:
            value, place = pending.pop(symbol), Place(f"parameter {symbol}")
            values[symbol] = value if value.is_Rational else substituted(value, values, place)
            if not (values[symbol].is_number and values[symbol].is_real):
                raise ModelError(
                    f"{values[symbol]} is not a finite real number", "Give it a real value.", place
                )
    return {symbol: values[symbol] for symbol in given}


def read_assumptions(entries: Iterable[Any], scope: Scope) -> tuple[list[Boolean], list[Symbol]]:
    """The relations, and the parameters declared ``real``."""
    relations: list[Boolean] = []
    real: list[Symbol] = []
    for entry in entries:
        if isinstance(entry, str):
            node = parse(entry, "assume", scope.constants)
            if (
                node.kind == "call"
                and node.text == "real"
                and all(child.kind == "name" for child in node.children)
            ):
                real += [Symbol(scope.spelling(child.text)) for child in node.children]
                continue
            relation = condition(node, replace(scope, places={}))
        elif isinstance(entry, Boolean) and not entry.is_Symbol:
            relation = plain(entry)
        else:
            raise ModelError(
                f"got {entry!r:.60}", 'Write a condition as text, such as "0 < p < 1".', Place("assume")
            )
        if relation == sp.false:
            raise ModelError(f"{entry} is never true", "Remove it.", Place("assume"))
        relations += [part for part in sp.ordered(sp.And.make_args(relation)) if part != sp.true]
    return relations, real


def assumed_names(entries: Iterable[Any], valued: Collection[str]) -> Collection[str]:
    """The names that the assumptions speak of."""
    trees = [parse(entry, "assume", valued) for entry in entries if isinstance(entry, str)]
    names = {node.text for tree in trees for node in tree.walk() if node.kind == "name"}
    # "0 < pi < 1" makes pi a parameter, and "a < pi" does not.
    tests = [[side.text for side in tree.children] for tree in trees]
    subjects = {sides[1 if len(sides) == 3 else 0] for sides in tests if sides}
    return names - ({"pi", "e"} - subjects) - {"inf"}
