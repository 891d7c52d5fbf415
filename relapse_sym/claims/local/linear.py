"""The linearisation on one face of the orthant, as rational functions of coordinates that are positive."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from ...model.core import Form
from ...model.symbols import star, unused_name
from ...symbolic.algebra import Field
from ...symbolic.disease_free_state import free_symbol
from ...symbolic.graphs import irreducible_blocks
from ...symbolic.linearisation import Z, at_state, slope
from ...symbolic.positivity import POSITIVE, Positivity
from .coordinates import Constraint, Coordinates, Range, cover
from .transforms import NotShown, Transforms, View, transforms

# When the hypotheses beyond plain bounds are used: not at all, or after or before the equilibrium equations.
Use = Literal["ignored", "last", "first"]


@dataclass(frozen=True)
class Face:
    """The equilibria of ``form`` with ``zeros`` at zero and the other variables positive, under hypotheses.

    ``formulas`` are values that are known besides. With ``pinned`` they replace the equilibrium equations.
    """

    form: Form
    hypotheses: tuple[Boolean, ...]
    infected: tuple[Symbol, ...]
    zeros: frozenset[Symbol] = frozenset()
    formulas: tuple[tuple[Symbol, Expr], ...] = ()
    pinned: bool = False
    unsigned: tuple[Symbol, ...] = ()  # variables that are not known to be positive
    balance: tuple[Symbol, Expr] | None = None  # a variable that a linear relation gives, and a rate of loss

    @cached_property
    def z(self) -> Symbol:
        free = (name for name in ("z", "lambda", "zeta") if name not in self.form.names)
        return Symbol(next(free, unused_name("z", self.form.names)))

    @cached_property
    def signs(self) -> Positivity:
        short = [h for h in self.hypotheses if isinstance(h, Relational) and sp.count_ops(h) <= 6]
        return Positivity.of_form(self.form, relations=short)

    @cached_property
    def state(self) -> dict[Symbol, Expr]:
        # A hypothesis may speak of the endemic stars, so a disease-free state has symbols of its own.
        infection = not set(self.infected) <= self.zeros
        names = {x: star(x) if infection else free_symbol(self.form, x) for x in self.form.variables}
        if any(name.name in self.form.names for name in names.values()):
            raise NotShown("a name of the model is also that of an equilibrium value")
        return {**names, **dict(self.formulas if self.pinned else ()), **dict.fromkeys(self.zeros, sp.S.Zero)}


class Linearisation:
    """The characteristic matrix and the equilibrium equations on a face, under one view of the kernels."""

    def __init__(self, face: Face, view: View) -> None:
        self.face, self.form = face, face.form
        taken = (x.name for hypothesis in face.hypotheses for x in hypothesis.free_symbols)
        self.transforms: Transforms = transforms(face.form, face.signs, view, face.z, taken)
        masses = {k: self.transforms.at_zero(formula) for k, formula in self.transforms.formulas.items()}
        self._rest = {m.symbol: masses[m.kernel] * m.integrand for m in face.form.memories}
        free = set().union(*(value.free_symbols for value in face.state.values())) - face.form.signs.keys()
        free -= {face.state[x] for x in face.unsigned}
        self.signs = face.signs.given({**dict.fromkeys(free, POSITIVE), **self.transforms.masses})
        self._covers: dict[tuple[Use, int], list[Coordinates]] = {}

    def at_rest(self, expr: Expr) -> Expr:
        return expr.xreplace(self._rest)

    def on_face(self, expr: Expr) -> Expr:
        """A formula in variables and memories at the equilibrium, where it must be smooth."""
        value = at_state(self.at_rest(expr), self.face.state)
        powers = [part for part in value.atoms(sp.Pow) if part.base == 0]
        if value.has(sp.nan, sp.zoo) or any(self.signs.sign(part.exp) != POSITIVE for part in powers):
            raise NotShown("the equations have no derivative at the equilibrium")
        return sp.S.One * value.xreplace(dict.fromkeys(powers, sp.S.Zero))

    def response(self, expr: Expr, variable: Symbol) -> Expr:
        """What ``variable * exp(Z*t)`` adds to ``expr``."""
        memories = [m for m in self.form.memories if m.integrand.has(variable) and expr.has(m.symbol)]
        if not memories and not expr.has(variable):
            return sp.S.Zero
        parts = (
            slope(expr, m.symbol) * slope(m.integrand, variable) * self.transforms.formulas[m.kernel]
            for m in memories
        )
        return self.on_face(sp.Add(slope(expr, variable), *parts))

    @cached_property
    def steady(self) -> dict[Symbol, Expr]:
        """The equilibrium equations in the plain variables, with this view's masses."""
        return {
            e.variable: self.at_rest(e.rhs) - (0 if e.differential else e.variable)
            for e in self.form.equations
        }

    @cached_property
    def matrix(self) -> list[list[Expr]]:
        form = self.form
        active = [*form.variables, *(memory.symbol for memory in form.memories)]
        for formula in (*(e.rhs for e in form.equations), *(memory.integrand for memory in form.memories)):
            kinks = formula.atoms(sp.Piecewise, sp.Abs, sp.Min, sp.Max, sp.Heaviside)
            if any(kink.has(*active) for kink in kinks):
                raise NotShown("the equations distinguish cases, so they are not known to be smooth")
        rows = [
            [
                (0 if x != e.variable else Z if e.differential else 1) - self.response(e.rhs, x)
                for x in form.variables
            ]
            for e in form.equations
        ]
        if self.face.balance is not None:
            # Adding other rows changes no determinant, and the factor adds only a root at -rate.
            variable, rate = self.face.balance
            place = form.variables.index(variable)
            weights = [
                0 if e.variable == variable else entry * (1 if e.differential else Z + rate)
                for entry, e in zip(rows[place], form.equations, strict=True)
            ]
            rows[place] = [
                (Z + rate) * column[place] - sp.Add(*map(sp.Mul, weights, column))
                for column in zip(*rows, strict=True)
            ]
        return rows

    @cached_property
    def blocks(self) -> list[list[int]]:
        return irreducible_blocks([[bool(self.field.of(entry)) for entry in row] for row in self.matrix])

    @cached_property
    def _relations(self) -> list[tuple[Expr, str, str]]:
        """Each constraint as a formula, its relation to 0, and its origin."""
        face, found = self.face, []
        if not face.pinned:
            found += [(self.on_face(formula), "=", "equilibrium") for formula in self.steady.values()]
            found += [(face.state[x] - formula, "=", "hypothesis") for x, formula in face.formulas]
        found += [
            (mass - formula, "=", "hypothesis") for mass, formula in self.transforms.definitions.items()
        ]
        absent = {star(x): 0 for x in face.zeros} if not set(face.infected) <= face.zeros else {}
        plain = (*self.form.assumptions, *self.form.conditions, *self.transforms.facts)
        for condition in dict.fromkeys((*plain, *face.hypotheses)):
            for formula, relation in _comparisons(condition):
                formula = sp.S.One * formula.xreplace(absent)
                bound = condition in plain or (relation != "=" and sp.count_ops(formula) <= 2)
                found.append((formula, relation, "bound" if bound else "hypothesis"))
        return [entry for entry in found if not entry[0].has(sp.nan, sp.zoo, sp.oo, -sp.oo)]

    @cached_property
    def field(self) -> Field:
        formulas = [entry for row in self.matrix for entry in row if entry != 0]
        formulas += [formula for formula, _, _ in self._relations]
        formulas += [self.on_face(formula) for formula in self.steady.values()]
        decays = set().union(*(formula.atoms(sp.exp) for formula in formulas))
        formulas += [
            decay**k for decay in decays for k in (-3, -2, -1, 2, 3)
        ]  # products of formulas hold these
        return Field(
            [Z, SQUARE, *self.transforms.shown, *self.face.state.values(), *self.form.signs, *formulas]
        )

    @cached_property
    def units(self) -> list[int]:
        return [self.field.index[unit] for unit in self.transforms.shown]

    def cover(self, use: Use, shuffle: int = 0) -> list[Coordinates]:
        """Coordinates that cover the face. Each ``shuffle`` eliminates other quantities."""
        if (use, shuffle) not in self._covers:
            field, draw = self.field, random.Random(shuffle)
            in_matrix = set().union(*(entry.free_symbols for row in self.matrix for entry in row))
            main = {
                star(x) for x in self.face.infected if x.name.startswith("I")
            }  # authors write the rest in these
            cost = {
                number: (
                    5
                    if not generator.is_Symbol
                    else 1 + 5 * (generator in main)
                    if generator in in_matrix
                    else 0.1
                )
                * (10 ** draw.uniform(-1, 1) if shuffle else 1)
                for generator, number in field.index.items()
            }
            stages = {"bound": 0, "equilibrium": 2, "hypothesis": {"first": 1, "last": 3}.get(use)}
            ranges, relations = ranges_of(field, self.signs)
            constraints = tuple(
                Constraint(field.of(formula), relation, stage)  # type: ignore[arg-type]
                for formula, relation, origin in (*relations, *self._relations)
                if (stage := stages[origin]) is not None
            )
            start = Coordinates(field, {**ranges, field.index[SQUARE]: "positive"}, (), constraints)
            self._covers[use, shuffle] = cover(start, cost)
        return self._covers[use, shuffle]


# The square of the imaginary part, on the imaginary axis.
SQUARE = Symbol("_y2")


def ranges_of(field: Field, signs: Positivity) -> tuple[dict[int, Range], list[tuple[Expr, str, str]]]:
    """The range of each generator, and what is known of exponentials and roots."""
    ranges: dict[int, Range] = {}
    relations = []
    for generator, number in field.index.items():
        sign = signs.evident(generator)
        is_root = generator.is_Pow and generator.exp.is_Rational
        positive = sign == POSITIVE or (is_root and generator.exp < 0)
        nonnegative = is_root or (sign is not None and sign.direction >= 0)
        ranges[number] = "positive" if positive else "nonnegative" if nonnegative else "real"
        if isinstance(generator, sp.exp) and (exponent := signs.sign(generator.exp)) and exponent.direction:
            relations.append(
                (exponent.direction * (generator - 1), ">" if exponent.strict else ">=", "bound")
            )
        if is_root and not generator.base.has(sp.exp):
            power = sp.Pow(generator, generator.exp.q, evaluate=False)
            relations.append(
                (sp.Add(power, -(generator.base**generator.exp.p), evaluate=False), "=", "hypothesis")
            )
    return ranges, relations


def _comparisons(condition: Boolean) -> Iterator[tuple[Expr, str]]:
    """Comparisons with 0 that follow from a condition. What is no conjunction is dropped."""
    for part in sp.And.make_args(condition):
        if isinstance(part, sp.Eq):
            yield part.lhs - part.rhs, "="
        elif hasattr(part, "gts"):
            lows = part.lts.args if isinstance(part.lts, sp.Max) else (part.lts,)
            yield from ((part.gts - low, ">" if part.rel_op in ("<", ">") else ">=") for low in lows)
