"""Stability of a block of any size, from bounds on the gain of each path between its variables.

Row i of the block reads x_i = sum of g(z)*u(z)*x_j, over rational functions g and products u of units.
Where each g is bounded by a constant on Re z >= 0, the matrix of those constants decides.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import sympy as sp
from sympy import Expr, Symbol

from ...symbolic.algebra import Poly, Ratio, coefficients, times
from ...symbolic.graphs import irreducible_blocks, reachable
from ...symbolic.linearisation import Z
from ...symbolic.next_generation import Split
from ...symbolic.printing import text
from ...symbolic.steps import Step
from .cases import Case
from .determinants import names
from .polynomials import is_hurwitz, is_nonnegative, is_positive, modulus_squared, sign
from .transforms import NotShown

Key = tuple[int, tuple[int, ...]]  # a column, and a product of units


@dataclass(frozen=True)
class Gain:
    """``|value(z)| <= bound`` wherever Re z >= 0; with ``strict``, less."""

    column: int
    units: tuple[int, ...]
    value: Ratio
    bound: Ratio
    strict: bool


def terms_in(expr: Expr, active: Sequence[Symbol]) -> list[Expr]:
    """The terms, multiplied out over sums that hold variables only, so that 1 - p stays whole."""
    if expr.is_Add and expr.has(*active):
        return [term for part in expr.args for term in terms_in(part, active)]
    if expr.is_Mul and any(factor.is_Add for factor in expr.args):
        return [
            sp.Mul(*choice)
            for choice in product(*(terms_in(f, active) if f.is_Add else [f] for f in expr.args))
        ]
    return [expr]


def _diagonals(case: Case, row: int) -> Iterator[Ratio]:
    """What to divide the row by: z plus the rate at which its variable is lost, in several readings."""
    linear = case.linear
    equation = linear.form.equations[row]
    if not equation.differential:
        yield case.field.of(1)
        return
    x, active = equation.variable, [*linear.form.variables, *(m.symbol for m in linear.form.memories)]
    rates = [
        -term / x for term in terms_in(equation.rhs, active) if term.as_powers_dict().get(x, 0) in (1, 2, 3)
    ]
    losses = [rate for rate in rates if is_nonnegative(case.patient(0), case.of(linear.on_face(rate)))]
    choices = ([rate for rate in losses if not rate.has(*active)], losses)
    found = [case.of(linear.on_face(sp.Add(*choice))) for choice in choices]
    present = linear.matrix[row][row].xreplace({**dict.fromkeys(linear.transforms.shown, 0), Z: 0})
    seen: list[Ratio] = []
    for loss in (*found, case.of(present)):
        if all(loss - other for other in seen) and is_positive(case, loss):
            seen.append(loss)
            yield case.of(Z) + loss


def _paths(case: Case, row: int, entries: dict[int, Ratio], diagonal: Ratio) -> dict[Key, Ratio]:
    paths: dict[Key, Ratio] = {}
    for column, entry in entries.items():
        gain = ((diagonal if column == row else case.field.of(0)) - entry) / diagonal
        if gain:
            paths |= {
                (column, k): Ratio(part, gain.denominator)
                for k, part in case.by_units(gain.numerator).items()
            }
    return paths


def _size(case: Case, value: Ratio | None) -> Ratio | None:
    """The modulus at z = 0."""
    start = None if value is None else case.at_zero(value)
    known = None if start is None else sign(case, start)
    return None if start is None or known is None else -start if known.direction < 0 else start


def _bounded(case: Case, key: Key, value: Ratio, other: Ratio | None = None) -> Gain | None:
    """Bound a gain by its modulus at z = 0, or else by that of ``other``."""
    if not is_hurwitz(case, value.denominator):
        return None
    for bound in (_size(case, value), _size(case, other)):
        if bound and is_hurwitz(case, (ratio := value / bound).denominator):
            gap = modulus_squared(case, ratio.denominator) - modulus_squared(case, ratio.numerator)
            if is_nonnegative(case, gap):
                strict = is_positive(case, gap) and is_positive(case, gap.subs({case.square: 0}))
                return Gain(*key, value, bound, strict and is_positive(case, bound))
    return None


def _eliminated(case: Case, block: Sequence[int], dropped: Sequence[int]) -> dict[int, dict[int, Ratio]]:
    """The Schur complement. Each pivot has no zero with Re z >= 0, so no such root is lost."""
    rows = {
        i: {j: e for j, e in zip(block, row, strict=True) if e}
        for i, row in zip(block, case.rows(block), strict=True)
    }
    for k in dropped:
        own = rows.pop(k)
        pivot = own.pop(k, None)
        if (
            pivot is None
            or set(case.by_units(pivot.numerator)) != {()}
            or not is_hurwitz(case, pivot.numerator)
        ):
            raise NotShown("the uninfected variables are not shown to be stable by themselves")
        for row in rows.values():
            if (entry := row.pop(k, None)) is not None:
                for j, other in own.items():
                    row[j] = row.get(j, case.field.of(0)) - entry * other / pivot
    return rows


def _rows_of_gains(case: Case, row: int, entries: dict[int, Ratio]) -> Iterator[list[Gain]]:
    direct = {j: case.of(case.linear.matrix[row][j]) for j in entries}
    for diagonal in _diagonals(case, row):
        frozen = _paths(case, row, direct, diagonal)
        gains = []
        for key, value in _paths(case, row, {row: case.field.of(0), **entries}, diagonal).items():
            if (gain := _bounded(case, key, value, frozen.get(key))) is None:
                break
            gains.append(gain)
        else:
            yield gains


def _total(case: Case, values: Iterator[Ratio]) -> Ratio:
    return reduce(Ratio.__add__, values, case.field.of(0))


def _shown(case: Case, gains: dict[int, list[Gain]]) -> tuple[Expr, ...]:
    """Each row as an equation, then the same row with the bounds; nothing if that is too long."""
    if sum(map(len, gains.values())) > 10:
        return ()
    variables, found = case.linear.form.variables, []
    for i, row in gains.items():
        values, bounds = [case.expr(gain.value) for gain in row], [case.expr(gain.bound) for gain in row]
        if None in values or None in bounds:
            return ()
        units = [
            sp.Mul(*(case.linear.transforms.shown[case.field.generators[k]] for k in g.units)) for g in row
        ]
        columns = [variables[gain.column] for gain in row]
        size = [sp.Abs(x, evaluate=False) for x in (variables[i], *columns)]
        found.append(sp.Eq(variables[i], sp.Add(*map(sp.Mul, values, units, columns)), evaluate=False))
        found.append(sp.Le(size[0], sp.Add(*map(sp.Mul, bounds, size[1:])), evaluate=False))
    return tuple(found)


def stable_by_gains(case: Case, block: Sequence[int]) -> list[Step]:
    """Steps that show that the block has no root with Re z >= 0. Raises NotShown."""
    face, variables = case.linear.face, case.linear.form.variables
    uninfected = [i for i in block if variables[i] not in face.infected]
    dropped = uninfected if len(uninfected) < len(block) else []
    rows = _eliminated(case, block, dropped)
    origin = f"Take a solution exp({face.z}*t) of the block of {names(case, block)} with Re {face.z} >= 0."
    if dropped:
        origin += f" Eliminate {names(case, dropped)}, whose own rows have no such root."
    origin += (
        " Each coefficient in the other rows has no pole there, and is bounded by its bound on the "
        "imaginary axis."
    )
    weighted = not any(variables[i] in face.zeros for i in rows)
    gains, conclusion = (_weighted if weighted else _by_pivots)(case, rows)
    return [Step(origin, _shown(case, gains), "maximum modulus principle"), conclusion]


def _weighted(case: Case, rows: dict[int, dict[int, Ratio]]) -> tuple[dict[int, list[Gain]], Step]:
    weights = {i: case.of(case.linear.face.state[case.linear.form.variables[i]]) for i in rows}
    gains, strict = {}, set()
    for i, entries in rows.items():
        if not is_positive(case, weights[i]):
            raise NotShown("an equilibrium value is not shown to be positive")
        for row in _rows_of_gains(case, i, entries):
            slack = weights[i] - _total(case, (gain.bound * weights[gain.column] for gain in row))
            if is_nonnegative(case, slack):
                gains[i] = row
                if is_positive(case, slack) or any(gain.strict for gain in row):
                    strict.add(i)
                break
        else:
            raise NotShown(f"the row of {names(case, [i])} is not shown to be dominated by its diagonal")
    edges = {i: [gain.column for gain in row if is_positive(case, gain.bound)] for i, row in gains.items()}
    if not all(reachable(edges, [i]) & strict for i in rows):
        raise NotShown("the bounds on the rows are not shown to be strict")
    sentence = (
        "Measure each variable in units of its equilibrium value. By the equilibrium equations the "
        "bounds in a row "
        f"then add up to at most 1. The inequality is strict for {names(case, sorted(strict))}, which "
        "every row "
        "leads to. So the largest variable is smaller than itself unless all are zero: there is no such root."
    )
    return gains, Step(sentence, (), "weakly chained diagonal dominance")


def _by_pivots(case: Case, rows: dict[int, dict[int, Ratio]]) -> tuple[dict[int, list[Gain]], Step]:
    gains = {i: next(_rows_of_gains(case, i, entries), None) for i, entries in rows.items()}
    found = {i: row for i, row in gains.items() if row is not None}
    if len(found) < len(gains):
        raise NotShown("a coefficient is not shown to be largest at z = 0")
    matrix = [
        [case.field.of(int(i == j)) - _total(case, (g.bound for g in row if g.column == j)) for j in found]
        for i, row in found.items()
    ]
    if not _is_m_matrix(case, matrix):
        raise NotShown("the matrix of the bounds is not shown to have spectral radius below 1")
    sentence = (
        "For the matrix C of these bounds, I - C has positive leading principal minors. "
        "So C has spectral radius below 1, and there is no such root."
    )
    return found, Step(sentence, (), "M-matrix criterion, and Wielandt's bound on the spectral radius")


def _is_m_matrix(case: Case, matrix: list[list[Ratio]]) -> bool:
    """Whether no entry off the diagonal is positive, and the inverse exists and is non-negative."""
    if not all(
        is_nonnegative(case, -e) for i, row in enumerate(matrix) for j, e in enumerate(row) if i != j and e
    ):
        return False
    for block in irreducible_blocks(matrix):
        rows = [[matrix[i][j] for j in block] for i in block]
        while rows:
            pivot, *top = rows.pop(0)
            if not is_positive(case, pivot):
                return False
            rows = [
                [e - row[0] * t / pivot for e, t in zip(row[1:], top, strict=True)] if row[0] else row[1:]
                for row in rows
            ]
    return True


def regular_splitting(case: Case, split: Split) -> tuple[list[list[Ratio]], list[list[Ratio]], Step]:
    """F and V, with the hypotheses checked under which R0 - 1 has the sign of the abscissa of F - V."""
    linear = case.linear
    own, theirs = ({e.variable: e for e in form.equations} for form in (linear.form, split.form))
    if any(own[x] != theirs[x] for x in split.infected):
        raise NotShown("a conservation law replaces an equation that R0 is derived from")
    places = [linear.form.variables.index(x) for x in split.infected]
    at_zero = linear.transforms.at_zero
    F = [
        [case.of(at_zero(linear.response(split.new_infections[x], y))) for y in split.infected]
        for x in split.infected
    ]
    V = [
        [f + case.of(at_zero(linear.matrix[i][j])) for f, j in zip(row, places, strict=True)]
        for row, i in zip(F, places, strict=True)
    ]
    if not all(is_nonnegative(case, entry) for row in F for entry in row):
        raise NotShown("the matrix F of new infections is not shown to be non-negative")
    if not _is_m_matrix(case, V):
        raise NotShown("the matrix V of transitions is not shown to be an M-matrix")
    sentence = (
        f"On {names(case, places)} the characteristic matrix at {linear.face.z} = 0 is V - F. F is "
        "non-negative. V has no "
        "positive entry off its diagonal and has positive leading principal minors. So V - F is a "
        "non-singular "
        "M-matrix if R0 < 1, and has a negative eigenvalue if R0 > 1."
    )
    shown = (sp.Eq(Symbol("R0"), split.R0, evaluate=False),) if len(text(split.R0)) < 400 else ()
    return F, V, Step(sentence, shown, "van den Driessche and Watmough, 2002, Theorem 2")


def threshold(case: Case, split: Split, blocks: Sequence[Sequence[int]], stable: bool) -> list[Step]:
    """From R0 < 1 to the stability of all infected blocks, or from R0 > 1 to a positive root of one."""
    first, z = regular_splitting(case, split)[2], case.linear.face.z
    gains = {}
    for block in blocks:
        for i, entries in _eliminated(case, block, ()).items():
            row = next(
                (r for r in _rows_of_gains(case, i, entries) if all(_is_kernel(case, g) for g in r)), None
            )
            if row is None:
                raise NotShown(
                    f"the linearised equation of {names(case, [i])} is not shown to be cooperative"
                )
            gains[i] = row
    form = (
        f"Within each irreducible block, a solution exp({z}*t) of the infected satisfies x = G({z})*x. "
        "Every entry of G is "
        f"non-negative for real {z} >= 0, and for Re {z} >= 0 its modulus is at most its value at 0. I - "
        "G(0) is that "
        "block of V - F with its rows divided by positive numbers."
    )
    if stable:
        last = (
            f"As R0 < 1, G(0) has spectral radius below 1. So has G({z}) for Re {z} >= 0, and these "
            "blocks have no root there."
        )
    else:
        last = (
            "As R0 > 1, G(0) has spectral radius above 1 in one block. The radius is an eigenvalue of "
            f"G({z}) for real {z}, "
            f"and falls to 0 as {z} grows. Where it passes 1 there is a positive root."
        )
    return [first, Step(form, _shown(case, gains)[::2]), Step(last, (), "Perron-Frobenius theorem")]


def _is_kernel(case: Case, gain: Gain) -> bool:
    """Whether the gain is non-negative on the positive real axis, with its bound attained at 0."""

    def keeps_sign(poly: Poly) -> bool:
        return all(
            is_nonnegative(case, times(part, case.at_zero(gain.value.denominator)))
            for part in coefficients(poly, case.z)
        )

    return not gain.bound - case.at_zero(gain.value) and keeps_sign(gain.value.numerator)
