"""A linearisation in one set of coordinates, and its formulas as a reader sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy import Expr, Symbol

from ...model.symbols import unused_name
from ...symbolic.algebra import Field, Poly, Ratio, TooLarge, coefficients, factors, rational
from ...symbolic.linearisation import Z
from ...symbolic.printing import text
from ...symbolic.specialising import typed_sums
from ...symbolic.steps import Step
from ...symbolic.tidy import tidy
from .coordinates import Constraint, Coordinates, cover
from .linear import SQUARE, Linearisation
from .transforms import NotShown

_MOST_TERMS_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Case:
    """With ``seconds``, signs may also go to the general prover."""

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
        return self.field.index[SQUARE]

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
            SQUARE: self.y**2,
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
                f"Multiply the row of this relation by {text(face.z + rate, face.z)} and subtract the "
                "rows of the "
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
