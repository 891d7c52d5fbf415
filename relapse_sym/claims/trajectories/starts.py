"""Varied starts inside the feasible region, and the solutions that they give."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ...model.core import Model
from ...model.errors import ModelError, ModelWarning
from ...simulation.integrate import Solution, integrate
from ...simulation.polynomials import Floats
from ...simulation.wide import Evaluator, Wide
from ...spectrum.floating import float_function_of
from ...symbolic.characteristic import characteristic
from ...symbolic.conservation import starting_values
from ...symbolic.equilibria import Equilibrium, disease_free, endemic, infected_or_none
from ...symbolic.specialising import without_zero_parameters
from .region import state_space

SHAPES = ("constant", "oscillating", "large", "spiked", "near the boundary", "sudden", "small")
KINDS = ("disease_free", "endemic")

State = Mapping[Symbol, float]


@dataclass(frozen=True)
class Start:
    """Each variable is ``base + size*wave(t)``, where the wave lies between 0 and 2."""

    shape: str
    base: State
    size: State
    phase: State
    span: float  # how far back the history varies
    sudden: frozenset[Symbol] = frozenset()  # whose wave is zero before t = 0

    def value(self, x: Symbol, t: Any) -> Any:
        ago, phase = -t / self.span, self.phase[x]
        if self.shape == "oscillating":
            wave = 1 + 0.99 * np.sin((2 + 12 * phase) * ago + 40 * phase) * np.exp(-(ago**2) / 2)
        elif self.shape == "spiked":
            wave = 1e-3 + 1.99 * np.exp(-((12 * (ago - phase)) ** 2))
        else:
            wave = np.where(t < 0, float(x not in self.sudden), 1.0)
        return self.base[x] + self.size[x] * wave

    def past(self, x: Symbol) -> Any:
        varies = self.shape in ("oscillating", "spiked")
        return partial(self.value, x) if varies else float(self.value(x, -1.0))

    def towards(self, anchor: State, share: float) -> "Start":
        """The start that is ``share`` times as far from a constant state."""
        base = {x: anchor[x] + share * (value - anchor[x]) for x, value in self.base.items()}
        return replace(self, base=base, size={x: share * value for x, value in self.size.items()})

    def __str__(self) -> str:
        values = ", ".join(f"{x} = {self.value(x, 0.0):.4g}" for x in list(self.base)[:8])
        return f"a start ({self.shape}) with {values}"


class Trial:
    """A model at one set of values. ``watched`` formulas can be read from its solutions."""

    def __init__(self, model: Model, watched: Sequence[Expr] = ()) -> None:
        model.require_values()
        self.model, self.evaluator = model, Evaluator(model.values)
        self.space = space = state_space(without_zero_parameters(model))
        shown = tuple((Symbol(f"_w{k}"), formula) for k, formula in enumerate([*space.limits, *watched]))
        self._reduced = replace(model, form=replace(space.form, definitions=shown, initial=(), history=()))
        self.drawn = (*space.free, *space.remembered)
        self.infected = infected_or_none(model.form)
        self._equilibria: dict[str, Equilibrium | None] = {}
        self._roots: dict[str, complex | None] = {}

    def value(self, formula: Expr, state: Mapping[Symbol, Any]) -> Any:
        with np.errstate(all="ignore"):
            given = {x: Wide(np.asarray(value, float)) for x, value in state.items()}
            return self.evaluator.of(formula, given).plain()

    def equilibrium(self, kind: str) -> Equilibrium | None:
        """The disease-free or the endemic equilibrium, if it exists."""
        if kind not in self._equilibria:
            self._equilibria[kind] = None
            with warnings.catch_warnings(), suppress(ModelError):
                warnings.simplefilter("ignore", ModelWarning)
                state = disease_free(self.model) if kind == "disease_free" else endemic(self.model)
                self._equilibria[kind] = state if state.point.floats else None
        return self._equilibria[kind]

    @property
    def rests(self) -> list[State]:
        return [state.point.floats for state in map(self.equilibrium, KINDS) if state is not None]

    def rightmost(self, kind: str) -> complex | None:
        """The rightmost root that a floating-point search finds at an equilibrium."""
        if kind not in self._roots:
            state, self._roots[kind] = self.equilibrium(kind), None
            with suppress(ModelError, ArithmeticError):
                if state is not None:
                    self._roots[kind] = float_function_of(characteristic(state).reduced).rightmost()
        return self._roots[kind]

    @cached_property
    def own_start(self) -> dict[Symbol, float]:
        found = {}
        for x, formula in starting_values(self.model.form).items():
            with suppress(ModelError):
                found[x] = self.evaluator.number(formula)
        return found

    @cached_property
    def scale(self) -> dict[Symbol, float]:
        """A typical size of each variable."""
        states = self.rests or [self.own_start]
        sizes = {x: max(abs(state.get(x, 0.0)) for state in states) for x in self.model.form.variables}
        return {x: size or max(sizes.values()) or 1.0 for x, size in sizes.items()}

    @cached_property
    def slowest(self) -> float:
        """A time that is long against each delay, and against each parameter read as a rate."""
        rates = (abs(self.evaluator.number(value)) for value in self.model.values.values() if value != 0)
        return max(self.span, 1 / min(rates, default=1.0))

    @cached_property
    def span(self) -> float:
        """The longest delay, or the like for a kernel without end."""
        ages = []
        for kernel in (memory.kernel for memory in self.space.form.memories):
            ages += [point.age for point in kernel.points]
            for piece in kernel.pieces[-1:]:
                tail = [piece.start + 1 / term.rate for term in piece.terms if term.rate != 0]
                ages += tail if piece.end is sp.oo else [piece.end]
        return max((self.evaluator.number(age) for age in ages), default=0.0) or 1.0

    def solve(self, start: Start | None, times: Floats, rtol: float, atol: float, steps: float) -> Solution:
        """From ``start``, or from the model's own. NaN at the times that ``steps`` do not reach."""

        def until(attempts: int, _: Floats) -> bool:
            return attempts >= steps

        if start is None:
            return integrate(self.model, times, rtol, atol, until=until)
        history = {x: start.past(x) for x in self.drawn}
        for x, formula in self.space.instant.items():
            history[x] = partial(self._past_value, formula, start)
            if not any(callable(history[y]) for y in self.space.free):
                history[x] = float(history[x](-1.0))
        initial = {x: float(start.value(x, 0.0)) for x in self.space.free}
        return integrate(self._reduced, times, rtol, atol, initial=initial, history=history, until=until)

    def _past_value(self, formula: Expr, start: Start, t: Any) -> Any:
        return self.value(formula, {x: start.value(x, t) for x in self.space.free}) + 0 * t

    def admits(self, start: Start, margins: Sequence[Expr]) -> bool:
        """Whether a start is feasible and no margin is negative: at t = 0, and before where that is known."""
        space, times = self.space, np.append(0.0, -start.span * np.linspace(1e-9, 3, 200))
        past = {x: start.value(x, times) for x in self.drawn}
        if not space.signed and any(values.min() < 0 for values in past.values()):
            return False
        later, unknown = [], {*space.form.variables, *(m.symbol for m in space.form.memories)} - {*space.free}
        limits = [formula.xreplace(space.instant) for formula in space.limits]
        for margin in (*limits, *(formula.xreplace(space.instant) for formula in margins)):
            if margin.free_symbols & unknown:
                later.append(margin)
            elif not np.all(self.value(margin, past) >= -self.rounding(margin, past)):
                return False
        if not later:
            return True
        try:
            first = self.solve(start, np.zeros(1), 1e-7, 1e-30, 5).values
        except ModelError:
            return False
        # The past of an integral is not known, so the margins see its first value throughout.
        throughout = {**first, **{x: past[x] for x in space.free}}
        states = ((margin, first if margin in limits else throughout) for margin in later)
        return all(np.all(self.value(margin, at) >= -self.rounding(margin, at)) for margin, at in states)

    def rounding(self, margin: Expr, state: Mapping[Symbol, Any]) -> Any:
        """How far below zero a margin may be by rounding alone."""
        return 1e-12 * sum(abs(self.value(term, state)) for term in sp.Add.make_args(margin))

    def draw(self, shape: str, rng: np.random.Generator) -> Start:
        """A start of this shape, which need not be feasible."""
        decades = (1, 2) if shape == "large" else (-2, 0.3)
        size = {x: self.scale[x] * 10 ** rng.uniform(*decades) for x in self.drawn}
        if shape == "small":
            size |= {x: 1e-5 * size[x] for x in size if x in self.infected or not self.infected}
        if self.space.signed:
            size = {x: value * rng.choice([-1, 1]) for x, value in size.items()}
        sudden = frozenset(x for x in self.space.free if x in self.infected and shape == "sudden")
        return Start(
            shape, dict.fromkeys(size, 0.0), size, {x: rng.uniform() for x in size}, self.span, sudden
        )

    def _anchor(self, margins: Sequence[Expr], rng: np.random.Generator) -> State | None:
        """A constant state that is admitted, towards which other starts are drawn in."""
        zero = dict.fromkeys(self.drawn, 0.0)
        known = [*self.rests, self.own_start, zero]
        guesses = (self.draw(rng.choice(["constant", "small", "large"]), rng).size for _ in range(60))
        for state in (*known, *guesses):
            state = {x: state.get(x, 0.0) for x in self.drawn}
            if self.admits(Start("constant", state, zero, zero, self.span), margins):
                return state
        return None

    def starts(
        self, shapes: Sequence[str], margins: Sequence[Expr], rng: np.random.Generator
    ) -> Iterator[Start]:
        """An admitted start of each shape, where one is found."""
        anchor = self._anchor(margins, rng)
        for shape in shapes if anchor is not None else ():
            for _ in range(4):
                start = self._drawn_in(self.draw(shape, rng), anchor or {}, margins)
                if start is not None:
                    yield start
                    break

    def _drawn_in(self, start: Start, anchor: State, margins: Sequence[Expr]) -> Start | None:
        def admitted(share: float) -> bool:
            return self.admits(start.towards(anchor, share), margins)

        edge = start.shape == "near the boundary"
        shares = 4.0 ** -np.arange(-2 if edge else 0, 7)
        inside = next((share for share in shares if admitted(share)), None)
        if inside is None:
            return None
        outside = 4 * inside
        for _ in range(0 if inside == shares[0] else 9 if edge else 1):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if admitted(middle) else (inside, middle)
        return start.towards(anchor, inside)
