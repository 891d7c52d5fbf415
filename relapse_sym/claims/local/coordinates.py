"""Coordinates in which the admissible parameters and equilibria fill an orthant.

Each equilibrium equation is solved for a quantity in which it is linear, with a solution free of
subtraction where there is one. Each inequality then trades a quantity for its distance from the bound.
A constraint that fits neither way is left over. Ignoring it only widens the set, so a polynomial with no
negative coefficient in the coordinates is non-negative at every admissible point.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ...symbolic.algebra import Field, Poly, Ratio, TooLarge, coefficients, factors
from ...symbolic.positivity import NEGATIVE, POSITIVE, ZERO, Sign

Range = Literal["positive", "nonnegative", "real"]

_MOST_CASES = 24


@dataclass(frozen=True)
class Constraint:
    """``value`` compared with 0. Lower stages are used first."""

    value: Ratio
    relation: Literal["=", ">", ">="]
    stage: int


@dataclass(frozen=True)
class Move:
    """A generator is replaced by ``value``. With an ``inverse`` it lives on, as that function of the old."""

    index: int
    value: Ratio
    inverse: Ratio | None = None


@dataclass(frozen=True)
class Coordinates:
    field: Field
    ranges: Mapping[int, Range]
    moves: tuple[Move, ...] = ()
    left: tuple[Constraint, ...] = ()

    def of(self, value: Ratio) -> Ratio:
        """A formula in these coordinates."""
        for move in self.moves:
            value = _moved(value, move.index, move.value)
        return value

    def original(self, value: Ratio, moves: int | None = None) -> Ratio:
        """A formula in the coordinates after so many moves, written in the model's own quantities."""
        for move in reversed(self.moves[:moves]):
            if move.inverse is not None:
                value = _moved(value, move.index, move.inverse)
        return value

    def sign(self, value: Poly | Ratio) -> Sign | None:
        """The sign that the coefficients show."""
        if isinstance(value, Ratio):
            above, below = self.sign(value.numerator), self.sign(value.denominator)
            return above * below if above and below and below.strict else None
        if value.is_zero():
            return ZERO
        weights, used = value.coeffs(), self.field.used(value)
        if min(weights) < 0 < max(weights):
            return None
        real = [number for number in used if self.ranges[number] == "real"]
        if real and any(powers[number] % 2 for powers in value.monoms() for number in real):
            return None
        closed = {number: 0 for number in used if self.ranges[number] != "positive"}
        return Sign(1 if weights[0] > 0 else -1, not (closed and value.subs(closed).is_zero()))

    def after(self, move: Move, new_range: Range | None = None) -> "Coordinates":
        return Coordinates(
            self.field,
            {**self.ranges, move.index: new_range} if new_range else self.ranges,
            (*self.moves, move),
            tuple(replace(c, value=_moved(c.value, move.index, move.value)) for c in self.left),
        )

    def leaving(self, constraints: Iterable[Constraint]) -> "Coordinates":
        return replace(self, left=tuple(constraints))


def _moved(value: Ratio, index: int, replacement: Ratio) -> Ratio:
    if value.numerator.degrees()[index] > 0 or value.denominator.degrees()[index] > 0:
        return value.replacing(index, replacement)
    return value


def cover(start: Coordinates, cost: Mapping[int, float]) -> list[Coordinates]:
    """Cases that together hold every point that meets the constraints; none if no point does.

    ``cost`` says how reluctantly each generator is eliminated.
    """
    done: list[Coordinates] = []
    pending = [start]
    while pending:
        if len(done) + len(pending) > _MOST_CASES:
            raise TooLarge("the hypotheses split into too many cases")
        case = _simplified(pending.pop())
        if case is None:
            continue
        following = _next(case, cost)
        if following is None:
            done.append(case)
        pending += following or ()
    return done


def _simplified(case: Coordinates) -> Coordinates | None:
    """Without constraints that plainly hold and factors of known sign; None if a constraint plainly fails."""
    left = []
    for constraint in case.left:
        value = constraint.value
        below = case.sign(value.denominator)
        poly = value.numerator
        if constraint.relation != "=":
            poly = poly * (below.direction if below else value.denominator)
        sign = case.sign(poly)
        if sign is None:
            content, parts = factors(poly)
            poly = case.field.one * (1 if content > 0 else -1)
            for factor, multiplicity in parts:
                known = case.sign(factor)
                poly *= known.direction**multiplicity if known and known.strict else factor**multiplicity
            sign = case.sign(poly)
        if sign is not None:
            holds, fails = {
                "=": (sign == ZERO, sign.strict),
                ">": (sign == POSITIVE, sign.direction <= 0),
                ">=": (sign.direction >= 0, sign == NEGATIVE),
            }[constraint.relation]
            if fails:
                return None
            if holds:
                continue
        left.append(replace(constraint, value=case.field.ratio(poly)))
    return case.leaving(left)


def _linear(case: Coordinates, poly: Poly) -> Iterator[tuple[int, Poly, Poly]]:
    """Each generator x with ``poly = slope*x + rest``."""
    for number, degree in enumerate(poly.degrees()):
        if degree == 1:
            rest, slope = coefficients(poly, number)
            yield number, slope, rest


def _next(case: Coordinates, cost: Mapping[int, float]) -> list[Coordinates] | None:
    for stage in sorted({constraint.stage for constraint in case.left}):
        open_ones = [constraint for constraint in case.left if constraint.stage <= stage]
        equations = [constraint for constraint in open_ones if constraint.relation == "="]
        inequalities = [constraint for constraint in open_ones if constraint.relation != "="]
        found = (
            _solve(case, equations, cost, subtracting=False)
            or _bound(case, inequalities, cost)
            or _split(case, [c for c in open_ones if case.sign(c.value.numerator)])
            or _solve(case, equations, cost, subtracting=True)
            or _split(case, open_ones)
        )
        if found:
            return found
    return None


def _solve(
    case: Coordinates, equations: Sequence[Constraint], cost: Mapping[int, float], subtracting: bool
) -> list[Coordinates]:
    options = []
    for equation in equations:
        for number, slope, rest in _linear(case, equation.value.numerator):
            pivot, other, kind = case.sign(slope), case.sign(rest), case.ranges[number]
            if pivot and pivot.strict:
                plain = kind == "real" or (other is not None and other.direction != pivot.direction)
            elif other and other.strict:  # then the slope cannot vanish either
                plain = False
            else:
                continue
            if plain or subtracting:
                size = len(rest) + 3 * len(slope) + 20 * (pivot is None)
                options.append((cost.get(number, 1) * size, number, slope, rest, equation))
    solved = []
    for _, number, slope, rest, equation in sorted(options, key=lambda option: option[:2])[:8]:
        value, kind = Ratio(-rest, slope), case.ranges[number]
        sign = [Constraint(value, ">" if kind == "positive" else ">=", equation.stage)] * (kind != "real")
        others = [constraint for constraint in case.left if constraint is not equation]
        solved.append((case.leaving([*others, *sign]), Move(number, value)))
        # The sign of the solution is a new inequality; prefer one that can be used in turn.
        new = _simplified(case.leaving(sign))
        if new is None or not new.left or _bound(new, new.left, cost):
            del solved[:-1]
            break
    return [before.after(move) for before, move in solved[:1]]


def _bound(
    case: Coordinates, inequalities: Sequence[Constraint], cost: Mapping[int, float]
) -> list[Coordinates]:
    field, options = case.field, []
    for inequality in inequalities:
        strict = inequality.relation == ">"
        for number, slope, rest in _linear(case, inequality.value.numerator):
            pivot, other, kind = case.sign(slope), case.sign(rest), case.ranges[number]
            if pivot is None or not pivot.strict:
                continue
            x, one, edge = field.ratio(field.context.gen(number)), field.of(1), Ratio(-rest, slope)
            distance: Range = "positive" if strict else "nonnegative"
            if pivot == POSITIVE and (kind == "real" or (other and other.direction <= 0)):
                move, new_range, penalty = Move(number, edge + x, x - edge), distance, 1
            elif kind == "real":
                move, new_range, penalty = Move(number, edge - x, edge - x), distance, 1
            elif pivot == NEGATIVE and other == POSITIVE and kind == "positive":
                move, new_range, penalty = Move(number, edge / (one + x), edge / x - one), distance, 3
            elif pivot == NEGATIVE and other == POSITIVE and strict:
                move, new_range, penalty = Move(number, edge * x / (one + x), x / (edge - x)), kind, 3
            else:
                continue
            size = penalty * cost.get(number, 1) * (len(rest) + 3 * len(slope))
            options.append((len(rest) + len(slope) > 2, size, number, move, new_range, inequality))
    if not options:
        return []
    *_, move, new_range, inequality = min(options, key=lambda option: option[:3])
    return [case.leaving(c for c in case.left if c is not inequality).after(move, new_range)]


def _split(case: Coordinates, constraints: Sequence[Constraint]) -> list[Coordinates]:
    """The cases x = 0 and x > 0 for a quantity that may be zero."""
    for constraint in constraints:
        for number in case.field.used(constraint.value.numerator):
            if case.ranges[number] == "nonnegative":
                positive = replace(case, ranges={**case.ranges, number: "positive"})
                return [case.after(Move(number, case.field.of(0))), positive]
    return []
