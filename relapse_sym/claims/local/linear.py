"""The linearisation on one face of the orthant, as rational functions of coordinates that are positive."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from ...model.core import Form
from ...model.symbols import star, unused_name
from ...symbolic.algebra import Field, Poly, Ratio, TooLarge, coefficients, factors, rational
from ...symbolic.disease_free_state import free_symbol
from ...symbolic.graphs import irreducible_blocks
from ...symbolic.linearisation import Z, at_state, slope
from ...symbolic.positivity import POSITIVE, Positivity
from ...symbolic.printing import text
from ...symbolic.specialising import typed_sums
from ...symbolic.steps import Step
from ...symbolic.tidy import tidy
from .coordinates import Constraint, Coordinates, Range, cover
from .transforms import NotShown, Transforms, View, transforms

# When the hypotheses beyond plain bounds are used: not at all, or after or before the equilibrium equations.
Use = Literal["ignored", "last", "first"]

_MOST_TERMS_SHOWN = 60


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
        self.transforms: Transforms = transforms(face.form, face.signs, view, face.z)
        masses = {k: self.transforms.at_zero(formula) for k, formula in self.transforms.formulas.items()}
        self._rest = {m.symbol: masses[m.kernel] * m.integrand for m in face.form.memories}
        free = set().union(*(value.free_symbols for value in face.state.values())) - face.form.signs.keys()
        free -= {face.state[x] for x in face.unsigned}
        self.signs = face.signs.given({**dict.fromkeys(free, POSITIVE), **self.transforms.masses})
        self._covers: dict[tuple[Use, int], list[Case]] = {}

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
        formulas += [decay**k for decay in decays for k in (-3, -2, -1, 2, 3)]  # products of formulas hold these
        return Field(
            [Z, _SQUARE, *self.transforms.shown, *self.face.state.values(), *self.form.signs, *formulas]
        )

    @cached_property
    def units(self) -> list[int]:
        return [self.field.index[unit] for unit in self.transforms.shown]

    def cases(self, use: Use, shuffle: int = 0) -> list["Case"]:
        """Coordinates that cover the face. Each ``shuffle`` eliminates other quantities."""
        if (use, shuffle) not in self._covers:
            field, draw = self.field, random.Random(shuffle)
            in_matrix = set().union(*(entry.free_symbols for row in self.matrix for entry in row))
            main = {star(x) for x in self.face.infected if x.name.startswith("I")}  # authors write the rest in these
            cost = {
                number: (5 if not generator.is_Symbol else 1 + 5 * (generator in main) if generator in in_matrix else 0.1)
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
            start = Coordinates(field, {**ranges, field.index[_SQUARE]: "positive"}, (), constraints)
            self._covers[use, shuffle] = [Case(self, found) for found in cover(start, cost)]
        return self._covers[use, shuffle]


# The square of the imaginary part, on the imaginary axis.
_SQUARE = Symbol("_y2")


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
        if is_root:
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


@dataclass(frozen=True, eq=False)
class Case:
    """A linearisation in one set of coordinates. With ``seconds``, signs may also go to the general prover."""

    linear: Linearisation
    coordinates: Coordinates
    seconds: float = 0.0

    @property
    def field(self) -> Field:
        return self.linear.field

    @cached_property
    def z(self) -> int:
        return self.field.index[Z]

    @cached_property
    def square(self) -> int:
        return self.field.index[_SQUARE]

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for coordinates that came about in the same way."""
        moves = self.coordinates.moves
        return tuple(
            (m.index, len(m.value.numerator), len(m.value.denominator), m.inverse is None) for m in moves
        )

    @cached_property
    def _values(self) -> dict[Expr, Ratio]:
        return {}

    @cached_property
    def helped(self) -> list[Step]:
        """Not empty once a sign has needed more than the coefficients."""
        return []

    def of(self, expr: Expr) -> Ratio:
        if expr not in self._values:
            try:
                self._values[expr] = self.coordinates.of(self.field.of(expr))
            except KeyError:
                raise NotShown(f"{text(expr)} is outside the formulas at hand") from None
        return self._values[expr]

    def rows(self, block: Sequence[int]) -> list[list[Ratio]]:
        return [[self.of(self.linear.matrix[i][j]) for j in block] for i in block]

    def at_zero(self, value: Any) -> Any:
        """A polynomial or a ratio at z = 0, where every unit is 1."""
        if isinstance(value, Ratio):
            return Ratio(self.at_zero(value.numerator), self.at_zero(value.denominator))
        return value.subs({self.z: 0, **dict.fromkeys(self.linear.units, 1)})

    def by_units(self, poly: Poly) -> dict[tuple[int, ...], Poly]:
        """The coefficient of each product of units; that of 1 has the key ``()``."""
        parts: dict[tuple[int, ...], Poly] = {(): poly}
        for unit in self.linear.units:
            parts = {
                (*key, *[unit] * power): part
                for key, whole in parts.items()
                for power, part in enumerate(coefficients(whole, unit))
                if not part.is_zero()
            }
        return parts

    def assuming(self, positive: Ratio) -> list["Case"]:
        """The cases of the part in which a formula in these coordinates is positive."""
        start = self.coordinates.leaving((*self.coordinates.left, Constraint(positive, ">", 0)))
        return [replace(self, coordinates=found) for found in cover(start, {})]

    def patient(self, seconds: float) -> "Case":
        return self if seconds == self.seconds else replace(self, seconds=seconds)

    def expr(self, value: Ratio, moves: int | None = None) -> Expr | None:
        """A formula as a reader sees it; None if it is too long to read."""
        try:
            value = self.coordinates.original(value, moves)
            if len(value.numerator) + len(value.denominator) > _MOST_TERMS_SHOWN:
                return None
            formula = self._product(value.numerator) / self._product(value.denominator)
        except (TooLarge, ZeroDivisionError):
            return None
        names: Mapping[Symbol, Expr] = {
            Z: self.linear.face.z,
            _SQUARE: self.y**2,
            **self.linear.transforms.shown,
        }
        return formula.xreplace(names)

    def _product(self, poly: Poly) -> Expr:
        """Factored, with each factor whose sign is known made positive."""
        if poly.is_zero():
            return sp.S.Zero
        content, parts = factors(poly)
        found = [rational(content)]
        for factor, multiplicity in parts:
            sign = self.coordinates.sign(self.coordinates.of(self.field.ratio(factor)))
            way = -1 if sign and sign.direction < 0 else 1
            shown = tidy(self.field.expr(way * factor), typed_sums(self.linear.form))
            found += [sp.Integer(way) ** int(multiplicity), shown ** int(multiplicity)]
        return sp.Mul(*found)

    @cached_property
    def y(self) -> Symbol:
        return Symbol(unused_name("y", self.linear.form.names))

    def polynomial(self, poly: Poly, divisor: Poly, index: int | None = None) -> Expr | None:
        """``poly/divisor`` by powers of z, or of another generator."""
        index = self.z if index is None else index
        parts = [self.expr(Ratio(part, divisor)) for part in coefficients(poly, index)]
        variable = self.linear.face.z if index == self.z else self.y**2
        return None if None in parts else sp.Add(*(part * variable**k for k, part in enumerate(parts)))

    def steps(self) -> list[Step]:
        """How the coordinates came about."""
        solved, positive, face = [], [], self.linear.face
        for number, move in enumerate(self.coordinates.moves[:12]):
            generator = self.field.ratio(self.field.context.gen(move.index))
            if move.inverse is None:
                sides = self.expr(generator, number), self.expr(move.value, number)
                solved += [sp.Eq(*sides, evaluate=False)] if None not in sides else []
            elif (distance := self.expr(move.inverse, number)) is not None:
                positive.append(tidy(distance))
        more = len(self.coordinates.moves) - len(solved) - len(positive)
        steps = list(self.linear.transforms.steps)
        if face.balance is not None:
            variable, rate = face.balance
            rhs = face.form.equations[face.form.variables.index(variable)].rhs
            sentence = (
                f"Multiply the row of this relation by {text(face.z + rate, face.z)} and subtract the rows of the "
                f"other variables, to get a balance for {variable}. That adds only the root {text(-rate)}."
            )
            steps.append(Step(sentence, (sp.Eq(variable, rhs, evaluate=False),)))
        if solved:
            rest = f", and {more} more that are not shown" if more else ""
            steps.append(
                Step(f"The equilibrium equations and the hypotheses give these{rest}:", tuple(solved))
            )
        if positive:
            sentence = (
                "These are not negative by the hypotheses, and each replaces one quantity as a coordinate:"
            )
            steps.append(Step(sentence, tuple(positive)))
        return steps
