"""Stability on one face: block by block, trying each view of the kernels and several coordinates."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp
from sympy import Symbol

from ...model.core import Equation
from ...model.deadline import TimeLimit, within
from ...model.symbols import unused_name
from ...symbolic.linearisation import slope
from ...symbolic.next_generation import Split
from ...symbolic.positivity import POSITIVE
from ...symbolic.steps import Step
from .cases import Case
from .determinants import stable_by_determinant, unstable_by_determinant
from .gains import stable_by_gains, threshold
from .linear import Face, Linearisation, Use
from .transforms import NotShown, View, views

Method = Callable[[Case], list[Step]]

_SECONDS_FOR_A_METHOD = 3.0
_COORDINATES: tuple[tuple[Use, int], ...] = (
    ("ignored", 0),
    ("last", 0),
    ("first", 0),
    ("ignored", 1),
    ("last", 2),
    ("last", 3),
)


class Attempts:
    """Tries methods on a face. ``patience`` is the time for a sign that the coefficients do not show."""

    def __init__(self, face: Face, patience: float = 0.0) -> None:
        self.face, self.patience = face, patience
        self._linear: dict[View, Linearisation | NotShown] = {}

    def linearisations(self) -> Iterator[Linearisation]:
        for view in views(self.face.form):
            if view not in self._linear:
                try:
                    self._linear[view] = found = Linearisation(self.face, view)
                    _ = found.field
                except NotShown as reason:
                    self._linear[view] = reason
            if isinstance(linear := self._linear[view], Linearisation):
                yield linear
        if all(isinstance(linear, NotShown) for linear in self._linear.values()):
            raise NotShown(str(self._linear["related"]))

    def first(self, *methods: Method, once: bool = False) -> list[Step]:
        """The steps of the first coordinates in whose every case some method succeeds. Raises NotShown."""
        reasons: list[str] = []
        tried: set[object] = set()
        for use, shuffle in _COORDINATES[1:2] if self.patience else _COORDINATES[: 1 if once else None]:
            for linear in self.linearisations():
                try:
                    found = within(_SECONDS_FOR_A_METHOD, partial(linear.cover, use, shuffle))
                    cases = [Case(linear, coordinates, self.patience) for coordinates in found]
                    key = (id(linear), *(case.key for case in cases))
                    if key not in tried:
                        tried.add(key)
                        return self._in_each(cases, methods)
                except (NotShown, TimeLimit, ZeroDivisionError) as reason:
                    reasons.append(str(reason))
        raise NotShown(reasons[0])

    def _in_each(self, cases: Sequence[Case], methods: Sequence[Method]) -> list[Step]:
        found = [self._in_one(case, methods) for case in cases]
        steps = []
        for number, (case, own) in enumerate(zip(cases, found, strict=True), 1):
            steps += [Step(f"Case {number} of {len(cases)}.")] * (len(cases) > 1)
            steps += [*case.steps(), *own, *case.helped[:1]]
        return steps

    def _in_one(self, case: Case, methods: Sequence[Method]) -> list[Step]:
        reasons = []
        for method in methods:
            try:
                return within(_SECONDS_FOR_A_METHOD + 2 * self.patience, partial(method, case))
            except (NotShown, TimeLimit) as reason:
                reasons.append(str(reason))
        raise NotShown(reasons[0])

    def is_empty(self) -> bool:
        """Whether the hypotheses rule the face out."""
        try:
            return any(not within(1, partial(linear.cover, "last")) for linear in self.linearisations())
        except (NotShown, TimeLimit, ZeroDivisionError):
            return False

    def blocks(self) -> list[list[int]]:
        """The diagonal blocks. They are those of the true matrix, whichever view finds them."""
        return next(self.linearisations()).blocks

    def infected_blocks(self, split: Split) -> list[list[int]]:
        variables, infected = self.face.form.variables, set(split.infected)
        blocks = [block for block in self.blocks() if any(variables[i] in infected for i in block)]
        if any(variables[i] not in infected for block in blocks for i in block):
            raise NotShown("the infected are fed by the uninfected at the disease-free state")
        return blocks

    def by_threshold(self, split: Split, stable: bool) -> list[Step]:
        return self.first(partial(threshold, split=split, blocks=self.infected_blocks(split), stable=stable))

    def stable(self, split: Split | None = None) -> list[Step]:
        """With a ``split``, R0 < 1 is known and the face is the disease-free state."""
        blocks, steps = self.blocks(), list[Step]()
        if split is not None:
            try:
                steps = self.by_threshold(split, True)
                blocks = [block for block in blocks if block not in self.infected_blocks(split)]
            except NotShown:
                pass
        for block in sorted(blocks, key=len, reverse=True):
            methods = [partial(method, block=block) for method in (stable_by_determinant, stable_by_gains)]
            large = len(block) > 4
            steps += self.first(*(methods[::-1] if large else methods))
        return steps

    def stable_endemic(self) -> list[Step]:
        try:
            return self.stable()
        except NotShown:
            for face in () if self.patience else _with_balance(self.face):
                with suppress(NotShown):
                    return Attempts(face).stable()
            raise

    def unstable(self, split: Split | None = None) -> list[Step]:
        """With a ``split``, R0 > 1 is known and the face is the disease-free state."""
        if split is not None:
            with suppress(NotShown):
                return self.by_threshold(split, False)
        return self.first(*(partial(unstable_by_determinant, block=block) for block in self.blocks()))


def _with_balance(face: Face) -> Iterator[Face]:
    """The face with a differential row for a class that is given as the rest of the population.

    Models in proportions write the susceptibles as 1 - I - R. With their balance equation restored, the
    susceptibles can be eliminated, which leaves a cooperative system.
    """
    form = face.form
    active = [*form.variables, *(memory.symbol for memory in form.memories)]

    def is_rest(expr: sp.Expr) -> bool:
        held = [x for x in active if expr.has(x)]
        return bool(held) and set(held) <= set(form.variables) and all(slope(expr, x) == -1 for x in held)

    variable = next((e.variable for e in form.equations if not e.differential and is_rest(e.rhs)), None)
    if variable is None:
        formulas = [*(e.rhs for e in form.equations), *(memory.integrand for memory in form.memories)]
        rest = next(filter(is_rest, sp.ordered(set().union(*(f.atoms(sp.Add) for f in formulas)))), None)
        if rest is None:
            return
        variable = Symbol(unused_name("S", form.names))
        equations = (replace(e, rhs=e.rhs.xreplace({rest: variable})) for e in form.equations)
        memories = (replace(m, integrand=m.integrand.xreplace({rest: variable})) for m in form.memories)
        form = replace(
            form, equations=(Equation(variable, rest, False), *equations), memories=tuple(memories)
        )
        face = replace(face, form=form, unsigned=(variable,))
    else:  # the total, where it is written out as in S*I/(S + I + R), is constant
        total = variable - form.equations[form.variables.index(variable)].rhs
        constant, varying = total.as_independent(*form.variables)
        equations = (
            e if e.variable == variable else replace(e, rhs=e.rhs.xreplace({varying: -constant}))
            for e in form.equations
        )
        face = replace(face, form=replace(form, equations=tuple(equations)))
    rows = [e.rhs for e in form.equations if e.differential]
    rates = [x for x in form.signs if face.signs.sign(x) == POSITIVE and all(row.has(x) for row in rows)]
    for rate in sorted(rates, key=lambda x: -sum(m.kernel.density.has(x) for m in form.memories))[:3]:
        yield replace(face, balance=(variable, rate))
