"""Every non-negative equilibrium at given parameter values, and whether the list is known to be complete."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import sympy as sp
from flint import acb_poly, arb, ctx
from sympy import Expr, Symbol

from ..model.balls import Ball, NoEnclosure, enclose, sign_at, sign_of_ball
from ..model.core import Form
from ..model.deadline import TimeLimit, attempt, within
from ..model.numbers import real_at
from .algebra import Field, coefficients
from .conservation import starting_values
from .elimination import Branch, faces, solve
from .linearisation import slope
from .points import Point, newton, system_on
from .positivity import Positivity
from .specialising import specialised

_SECONDS_TO_ELIMINATE = 4
_SECONDS_TO_SEARCH = 15
_STARTS = 24
_DECADES = 30


@dataclass
class Listing:
    points: list[Point] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)  # why the list may be incomplete; empty if it is complete


def list_equilibria(form: Form, values: Mapping[Symbol, Expr], keep_last: Sequence[Symbol] = ()) -> Listing:
    """Exact elimination at the values, then enclosure of the real roots; a seeded search where that fails."""
    steady, listing = specialised(form, values).steady, Listing()
    solutions = attempt(_SECONDS_TO_ELIMINATE, lambda: solve(steady, Positivity({}), keep_last=keep_last))
    unsolved: list[frozenset[Symbol]] = []
    if solutions is None:
        attempt(_SECONDS_TO_ELIMINATE, lambda: unsolved.extend(islice(faces(steady, Positivity({})), 64)))
    elif solutions.generic:
        listing.gaps.append("a coefficient could not be told from zero")
    for branch in solutions.branches if solutions else ():
        if len(branch.equations) < len(branch.unknowns):
            listing.gaps.append("some equilibria form a continuous family")
            continue
        try:
            within(_SECONDS_TO_SEARCH, lambda: _add_branch(listing, branch, form, values))  # noqa: B023
        except (NoEnclosure, TimeLimit):
            unsolved.append(branch.zeros)
    if unsolved or solutions is None:
        listing.gaps.append(
            f"they were found by Newton's method from {_STARTS} seeded starts, not by elimination"
        )
        attempt(_SECONDS_TO_SEARCH, lambda: _search(listing, list(dict.fromkeys(unsolved)), form, values))
    listing.gaps = list(dict.fromkeys(listing.gaps))
    return listing


def _add(listing: Listing, point: Point) -> None:
    def same(other: Point) -> bool:
        return all(abs(value - other.floats[x]) <= 1e-13 * abs(value) for x, value in point.floats.items())

    if not any(map(same, listing.points)):
        listing.points.append(point)


def _add_branch(listing: Listing, branch: Branch, form: Form, values: Mapping[Symbol, Expr]) -> None:
    system, zeros = system_on(form, branch.zeros), dict.fromkeys(branch.zeros, sp.S.Zero)
    if len(branch.unknowns) > 1 or len(branch.equations) > 1:
        raise NoEnclosure("more than one equation is left")
    if not branch.unknowns:
        signs = [sign_at(branch.formulas[x], {}) for x in system.unknowns]
        if not {0, -1} & set(signs):
            if None in signs:
                raise NoEnclosure("a sign is not decided")
            _add(listing, Point(branch.formulas, {}, system, values))
        return
    with ctx.workprec(200):
        roots = _polynomial_roots(branch)
        for root in _scanned_roots(branch, listing) if roots is None else roots:
            state = _state(branch, root)
            if state is None:
                continue
            if not all(ball > 0 for ball in state.values()):
                raise NoEnclosure("a sign is not decided")
            point = Point(zeros, {x: float(ball.mid()) for x, ball in state.items()}, system, values)
            point.balls()
            _add(listing, point)


def _state(branch: Branch, root: Ball) -> dict[Symbol, Ball] | None:
    """All variables for this value of the unknown; None if one is certainly not positive."""
    state = {branch.unknowns[0]: root}
    for variable, formula in branch.steps:
        state[variable] = enclose(formula, state)
        if state[variable] <= 0:
            return None
    return None if root <= 0 else state


def _polynomial_roots(branch: Branch) -> list[Ball] | None:
    """Enclosures of all roots that may be real, or None if the equation is not a polynomial."""
    (unknown,), (equation,) = branch.unknowns, branch.equations
    ring = Field([equation, unknown])
    if any(generator != unknown and generator.has(unknown) for generator in ring.generators):
        return None
    parts = [
        enclose(ring.expr(part), {})
        for part in coefficients(ring.of(equation).numerator, ring.index[unknown])
    ]
    accuracy = min(120, *(part.rel_accuracy_bits() // 2 for part in parts if not part.is_zero()))
    if parts[-1].contains(0) or accuracy < 10:
        raise NoEnclosure("a coefficient is not decided")
    for tolerance in (2.0**-accuracy, None):
        try:
            return [root.real for root in acb_poly(parts).roots(tol=tolerance) if root.imag.contains(0)]
        except ValueError:
            continue
    raise NoEnclosure("the roots could not be separated")


def _scanned_roots(branch: Branch, listing: Listing) -> Iterator[Ball]:
    """Bisect in ball arithmetic until each part is free of roots or monotone."""
    (unknown,), (equation,) = branch.unknowns, branch.equations
    derivative = slope(equation, unknown)
    listing.gaps.append(
        f"the equation for {unknown} was searched between 1e-{_DECADES} and 1e{_DECADES} only"
    )

    def sign(value: float) -> int | None:
        return sign_of_ball(enclose(equation, {unknown: arb(value)}))

    pending = [
        (1.37 * 10.0 ** (k / 2), 1.37 * 10.0 ** ((k + 1) / 2)) for k in range(-2 * _DECADES - 1, 2 * _DECADES)
    ]
    while pending:
        low, high = pending.pop()
        span, middle = arb(low).union(arb(high)), (low + high) / 2
        if _state(branch, span) is None or sign_of_ball(enclose(equation, {unknown: span})):
            continue
        steepness = enclose(derivative, {unknown: span})
        ends = (sign(low), sign(high))
        if not equation.has(sp.Piecewise) and sign_of_ball(
            enclose(equation, {unknown: arb(middle)}) + steepness * (span - middle)
        ):
            continue
        if sign_of_ball(steepness) and all(ends) and ends[0] == ends[1] and not equation.has(sp.Piecewise):
            continue
        if high - low > 1e-13 * high:
            pending += [(low, middle), (middle, high)]
        elif all(ends) and ends[0] != ends[1] and steepness.is_finite():
            yield span
        elif None not in ends:
            listing.gaps.append(f"the equation for {unknown} could not be resolved near {middle:.6g}")


def _search(
    listing: Listing, unsolved: Sequence[frozenset[Symbol]], form: Form, values: Mapping[Symbol, Expr]
) -> None:
    draw = np.random.default_rng(0)
    given = [formula for formula in starting_values(form).values() if formula.free_symbols <= values.keys()]
    sizes = [abs(real_at(formula, values)) for formula in given]
    for zeros in sorted(unsolved, key=len, reverse=True):
        system, held = system_on(form, zeros), dict.fromkeys(zeros, sp.S.Zero)
        if not system.unknowns:
            _add(listing, Point(held, {}, system, values))
            continue
        evaluate = system.in_floats(values)
        for number in range(_STARTS):
            size = (
                max([*sizes, *(value for point in listing.points for value in point.floats.values()), 0]) or 1
            )
            start = size * 10 ** draw.uniform(-1 - number / 6, 0, len(system.unknowns))
            state = newton(evaluate, start, positive=True, relax=number % 3 == 0)
            known = ([point.floats[x] for x in system.unknowns] for point in listing.points)
            if (
                state is not None
                and state.min() > 1e-60
                and not any(np.allclose(state, other, 1e-7, 0) for other in known)
            ):
                _add(
                    listing,
                    Point(held, dict(zip(system.unknowns, state.tolist(), strict=True)), system, values),
                )
