"""From a model and a user's text to a Question."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import ctx
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from ...model.ages import along_characteristics, reduce_ages
from ...model.assembly import fixed_values
from ...model.assumptions import Ordering
from ...model.balls import NoEnclosure
from ...model.core import Form, Model, find_name
from ...model.errors import ModelError, Place, suggestion
from ...model.expressions import Scope, formula
from ...model.inlining import Inliner
from ...model.symbols import TIME
from ...model.syntax import Node, parse
from ..conservation import level_set
from ..equilibria import Equilibrium, infected_or_none
from ..next_generation import split
from .facts import NotShown, put
from .reading import Typed, lowered
from .system import as_system

KINDS = ("endemic", "disease_free")


def r0_or_none(model: Model) -> Expr | None:
    try:
        return split(model).R0
    except ModelError:
        return None


def balls_of(state: Equilibrium) -> dict[Symbol, Any] | None:
    try:
        with ctx.workprec(200):
            return dict(state.point.balls())
    except (NoEnclosure, ModelError):
        return None


def shares_of(form: Form) -> dict[Symbol, Expr]:
    """The susceptible shares, such as S = 1 - I - R, which a functional may use by name."""
    try:
        return dict(as_system(form, infected_or_none(form), lift=True).lifted)
    except NotShown:
        return {}


class Reader:
    """Reads formulas that look into the past. ``resolve`` evaluates what a claim's language adds."""

    def __init__(
        self, model: Model, scope: Scope | None = None, resolve: Callable[[Expr], Expr] | None = None
    ) -> None:
        self.model, self.form, self.resolve = model, model.form, resolve
        scope = scope or model.scope
        self.shares = {x: bracket for x, bracket in shares_of(self.form).items() if not scope.owns(x.name)}
        variables = [*scope.variables, *(x.name for x in self.shares)]
        names = {f"{kind}.{x}" for kind in KINDS for x in variables} | {f"{x}_star" for x in variables}
        self.scope = replace(
            scope, variables=variables, constants={*scope.constants, "R0", *names}, places={}
        )

    def parse(self, text: str, source: str) -> Node:
        return parse(text, source, self.scope.constants)

    def read(self, given: str | Node | Expr, source: str = "functional") -> Typed:
        """The formula with ``endemic.X`` and ``disease_free.X`` as symbols of those names."""
        if not isinstance(given, str | Node | Expr):
            raise ModelError(
                f"got {given!r:.60}", "Give the functional as a text or a SymPy formula.", Place(source)
            )
        node = self.parse(given, source) if isinstance(given, str) else given
        place = node.place if isinstance(node, Node) else Place(source)
        expr = formula(node, self.scope) if isinstance(node, Node) else self._timed(node)
        for share, bracket in self.shares.items():
            calls = (call for call in expr.atoms(AppliedUndef) if call.name == share.name)
            expr = put(expr, {call: self._timed(bracket, *call.args) for call in calls})
        declarations, cohorts = reduce_ages(self.model.declarations, self.form.names)
        inliner = Inliner(declarations, self.model.variables)
        expr = put(inliner.inline(along_characteristics(expr, cohorts)), fixed_values(self.model.source))
        for call in expr.atoms(AppliedUndef):
            if call.name not in (*inliner.states, *self.scope.functions):
                remedy = f"{suggestion(call.name, self.scope.functions)}Define it: {call.name}(x) = ..."
                raise ModelError(
                    f"there is no function {call.name}", remedy, self.scope.places.get(call, place)
                )
        expr = self.resolve(expr) if self.resolve else expr
        expr = put(expr, {x: self._meaning(x, place) for x in expr.free_symbols - {TIME}})
        ordering = Ordering(self.form.signs, (*self.form.assumptions, *self.form.conditions), {})
        return lowered(expr, set(inliner.states), ordering, place)

    def _timed(self, expr: Expr, time: Expr = TIME) -> Expr:
        names = {x: sp.Function(x.name)(time) for x in expr.free_symbols if x.name in self.scope.variables}
        return put(expr, {**{x: TIME for x in expr.free_symbols if x.name == "t"}, **names})

    def _meaning(self, symbol: Symbol, place: Place) -> Expr:
        form, name = self.form, symbol.name
        place = self.scope.places.get(symbol, place)
        quantities: Mapping[Symbol, Expr] = {
            **{x: x for x in form.variables},
            **dict(form.definitions),
            **self.shares,
        }
        if symbol in level_set(form).form.signs or name.startswith("_"):
            return symbol
        if symbol in self.model.values:
            return self.model.values[symbol]
        if name in ("R0", "R_0") and not (name == "R_0" and Symbol("R") in quantities):
            return split(replace(self.model, values={})).R0
        kind, dot, member = name.partition(".")
        for suffix, meant in (("_star", "endemic"), ("_0", "disease_free"), ("0", "disease_free")):
            if not dot and name.endswith(suffix) and Symbol(name.removesuffix(suffix)) in quantities:
                kind, dot, member = meant, ".", name.removesuffix(suffix)
        if dot and kind in KINDS:
            value = form.at_rest(quantities[find_name(member, quantities, "variable", place)])
            return put(value, {x: Symbol(f"{kind}.{x}") for x in form.variables})
        known = [*form.names, *(f"{x}_star" for x in quantities)]
        remedy = "Use the model's names, R0, and equilibrium values such as endemic.I or disease_free.S."
        raise ModelError(f"the name {name} is not known", suggestion(name, known) + remedy, place)
