"""What a claim is about: a model, the values that it ranges over, and the means for checking it."""

import time
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..model.assumptions import Sign
from ..model.build import named
from ..model.core import Model
from ..model.errors import ModelError, Place
from ..model.numbers import exact
from ..symbolic.signs.conditions import conjuncts
from ..symbolic.signs.prover import Region
from .quantities import Quantities, without_values
from .space import Exact, Space
from .vocabulary import Vocabulary, texts, vocabulary_of

SECONDS = 20.0


@dataclass(frozen=True)
class Setting:
    """``model`` has the file's values. With ``fixed`` the claim is about those alone.

    ``typed`` are the hypotheses as read, and ``extra`` further ones in the parameters. ``symbols`` are what
    the claim ranges over besides the parameters. ``end`` is on the clock ``time.thread_time``.
    """

    model: Model
    let: tuple[str, ...] = ()
    typed: tuple[Boolean, ...] = ()
    fixed: bool = False
    seed: int = 0
    end: float = float("inf")
    executor: Executor | None = None
    extra: tuple[Boolean, ...] = ()
    symbols: tuple[tuple[Symbol, Sign], ...] = ()
    declared: tuple[tuple[Symbol, Sign], ...] = ()  # by the let lines
    pinned: tuple[tuple[Symbol, Expr], ...] = ()  # what `at` gives to symbols that are not parameters
    free_state: int = 0  # which of several disease-free states R0 and disease_free.X refer to

    def __getstate__(self) -> dict[str, Any]:
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        return {**state, "executor": None, "end": float("inf")}

    def remaining(self) -> float:
        """The seconds of processor time that are left."""
        return self.end - time.thread_time()

    @cached_property
    def generic(self) -> Model:
        """The model without values, to derive formulas for all of them from."""
        return without_values(self.model)

    @property
    def values(self) -> Mapping[Symbol, Expr] | None:
        return self.model.values if self.fixed else None

    @property
    def stated(self) -> Exact:
        return {**self.model.values, **dict(self.pinned)}

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return vocabulary_of(self.model, self.let)

    @cached_property
    def quantities(self) -> Quantities:
        signs = {**self.model.form.signs, **dict(self.declared)}
        return Quantities(
            self.model if self.fixed else self.generic, signs, conjuncts(*self.typed), self.free_state
        )

    def resolve(self, expr: Expr) -> Expr:
        """A formula with R0, endemic.X and disease_free.X put in."""
        return self.quantities.resolve(expr)

    def formula(self, text: str) -> Expr:
        """A formula of the claim language, in the parameters and the variables."""
        read = self.vocabulary.formula(self.vocabulary.parse(text, "formula"), lenient=True)
        return self.resolve(self.quantities.lowered(read))

    @cached_property
    def given(self) -> tuple[Boolean, ...]:
        return conjuncts(*map(self.quantities.condition, self.typed), *self.extra)

    @cached_property
    def implicit(self) -> dict[str, tuple[Symbol, ...]]:
        """The equilibria without a closed form that the claim speaks of, with their unknown values."""
        return self.quantities.implicit([*self.given, *(symbol for symbol, _ in self.symbols)])

    @property
    def unknowns(self) -> tuple[Symbol, ...]:
        return tuple(x for unknowns in self.implicit.values() for x in unknowns)

    @cached_property
    def region(self) -> Region:
        """The signs, the model's assumptions, the order of its kernels' break points, and ``given``."""
        form = self.model.form
        relations = [part for kind in self.implicit for part in self.quantities.relations(kind)]
        conditions = conjuncts(*form.assumptions, *form.conditions, *self.given, *relations)
        others = set().union(*(part.free_symbols for part in conditions)) - form.signs.keys()
        signs = {**form.signs, **{x: self.sign_of(x) for x in sorted(others, key=str)}, **dict(self.symbols)}
        return Region(signs, conditions)

    def sign_of(self, symbol: Symbol) -> Sign:
        """Variables, equilibrium values and conserved totals are positive."""
        known = {
            Symbol("z"): "real",
            Symbol("z_other"): "real",
            **dict(self.declared),
            **self.model.form.signs,
        }
        is_variable = symbol in self.model.form.variables
        return "positive" if is_variable else known.get(symbol, "positive")  # type: ignore[return-value]

    @property
    def hypotheses(self) -> tuple[Boolean, ...]:
        return self.region.conditions

    def assuming(self, *conditions: Boolean) -> "Setting":
        """The setting with more hypotheses, in the parameters."""
        return self._changed(extra=(*self.extra, *conditions))

    def ranging_over(self, *formulas: Any) -> "Setting":
        """The setting with every symbol of these formulas among those that it ranges over."""
        new = set().union(*(formula.free_symbols for formula in formulas)) - self.model.form.signs.keys()
        added = {x: self.sign_of(x) for x in sorted(new, key=str)}
        return self._changed(symbols=tuple({**dict(self.symbols), **added}.items()))

    def _changed(self, **changes: Any) -> "Setting":
        other = replace(self, **changes)
        vars(other).update(generic=self.generic, quantities=self.quantities)
        return other

    @cached_property
    def space(self) -> Space:
        """The values to build models with."""
        form = self.model.form
        densities = [piece.density for memory in form.memories for piece in memory.kernel.pieces]
        powers = (power for formula in (*form.steady.values(), *densities) for power in formula.atoms(sp.Pow))
        return self.space_on(self.region, set().union(*(power.exp.free_symbols for power in powers)))

    def space_on(self, region: Region, coarse: Collection[Symbol] = ()) -> Space:
        """The values of a region that is part of this setting's."""
        own = {x: value for x, value in self.stated.items() if x in region.signs}
        if not (self.fixed and self.implicit and self.model.is_numeric):
            return Space(region, own, own if self.fixed else {}, self.unknowns, self.seed, coarse)
        # At given values an equilibrium is an enclosed point, which stands in for its equations.
        relations = {part for kind in self.implicit for part in self.quantities.relations(kind)}
        region = Region(region.signs, tuple(part for part in region.conditions if part not in relations))
        balls = {x: ball for kind in self.implicit for x, ball in self.quantities.enclosures(kind).items()}
        return Space(region, own, {**own, **balls}, seed=self.seed)

    def admits(self, values: Mapping[Symbol, Any]) -> bool | None:
        """Whether exact values satisfy the hypotheses, rigorously; None if that is not decided."""
        return self.space.admits(values)

    @property
    def witness(self) -> Exact | None:
        """Values that certainly satisfy the hypotheses, if any are found."""
        return self.space.witness

    def at(self, values: Mapping[Symbol, Any]) -> Model:
        """The model at these values. It keeps its form, and so all that was derived from it."""
        known = {x: value for x, value in self.model.values.items() if x in self.model.form.signs}
        known |= {x: value for x, value in values.items() if x in self.model.form.signs}
        return self.generic.at({x.name: value for x, value in known.items()})

    def counterexample(self, values: Mapping[Symbol, Expr]) -> dict[str, Any]:
        """The values by name: floats where a decimal is exact, and SymPy numbers otherwise."""
        return {
            x.name: plain_number(values[x])
            for x in self.region.signs
            if x in values and x not in self.unknowns
        }


def plain_number(value: Expr) -> Any:
    is_short = value.is_Rational and abs(value) < 1e300 and sp.Rational(repr(float(value))) == value
    return float(value) if is_short else value


def make_setting(
    model: Model,
    given: Any = None,
    at: Mapping[Any, Any] | None = None,
    let: Any = None,
    seed: int = 0,
    time_limit: float = SECONDS,
    executor: Executor | None = None,
) -> Setting:
    """Read the hypotheses of a claim. Nothing is derived until it is needed."""
    lines = texts(let, "let")
    words = vocabulary_of(model, lines)
    trees = [words.parse(entry, "given") for entry in texts(given, "given")]
    typed = tuple(words.condition(tree, words.uses_z([tree])) for tree in trees)
    end, declared = time.thread_time() + time_limit, tuple(words.free.items())
    others = {*words.free, *model.form.variables, Symbol("z")} - model.form.signs.keys()
    changes = named(at, "at")
    pinned = tuple(
        (x, exact(changes.pop(x.name), "at")) for x in sorted(others, key=str) if x.name in changes
    )
    for symbol, value in pinned:
        if not value.is_number:
            raise ModelError(f"the value of {symbol} is not a number", "Give it one.", Place("at"))
    model = model.at(changes) if changes else model
    return Setting(model, lines, typed, at is not None, seed, end, executor, declared=declared, pinned=pinned)
