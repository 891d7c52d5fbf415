"""The spectral radius of a non-negative matrix, in closed form where there is a readable one."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, arb_mat, ctx
from sympy import Expr

from ..model.balls import Ball, NoEnclosure
from ..model.deadline import attempt
from .algebra import Field, coefficients, determinant, factors, is_zero, parameter_sums
from .graphs import irreducible_blocks
from .positivity import Positivity
from .tidy import tidy


class SpectralRadius(sp.Function):
    """The spectral radius of a non-negative square matrix, whose entries are the arguments, row by row."""

    is_commutative = True

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        size = round(len(self.args) ** 0.5)
        return sp.ImmutableMatrix(size, size, self.args)

    def _sympystr(self, printer: Any) -> str:
        return f"spectral_radius({printer.doprint(self.matrix.tolist())})"

    def _eval_evalf(self, precision: int) -> Expr | None:
        if self.free_symbols:
            return None
        return sp.Float(np.abs(np.linalg.eigvals(np.array(self.matrix.evalf(), dtype=float))).max(), 15)

    def enclosure(self, ball_of: Callable[[Expr], Ball]) -> Ball:
        rows = [[ball_of(entry) for entry in row] for row in self.matrix.tolist()]
        if not all(entry >= 0 for row in rows for entry in row):
            raise NoEnclosure("the next-generation matrix is not known to be non-negative")
        blocks = irreducible_blocks([[not entry.is_zero() for entry in row] for row in rows])
        return reduce(
            arb.max, (_perron_root([[rows[i][j] for j in block] for i in block]) for block in blocks)
        )


def _perron_root(rows: list[list[Ball]]) -> Ball:
    """Collatz-Wielandt: for x > 0 the radius lies between the least and the greatest (Kx)_i / x_i."""
    size, matrix = len(rows), arb_mat(rows)
    if size == 1:
        return rows[0][0]
    roots, vectors = np.linalg.eig(np.array([[float(entry.mid()) for entry in row] for row in rows]))
    vector = arb_mat([[max(abs(entry), 1e-300)] for entry in vectors[:, roots.real.argmax()].real.tolist()])
    for _ in range(ctx.prec.bit_length()):
        quotients = [
            image / entry for image, entry in zip((matrix * vector).entries(), vector.entries(), strict=True)
        ]
        bounds = reduce(arb.union, quotients)
        shift = bounds.upper() * (1 + arb(2) ** (16 - ctx.prec))
        if bounds.rel_accuracy_bits() > ctx.prec - 24:
            break
        shifted = arb_mat([[shift * (i == j) - rows[i][j] for j in range(size)] for i in range(size)])
        vector = arb_mat(
            [[abs(entry.mid())] for entry in shifted.mid().solve(vector, algorithm="approx").entries()]
        )
    return bounds


def spectral_radius(rows: Sequence[Sequence[Expr]], signs: Positivity, sums: Sequence[Expr]) -> Expr:
    """The largest of the radii of the irreducible blocks."""
    radii = []
    for block in irreducible_blocks([[entry != 0 for entry in row] for row in rows]):
        part = [[rows[i][j] for j in block] for i in block]
        closed = attempt(5, lambda: _closed_forms(part, signs, sums))  # noqa: B023
        radii += closed or [SpectralRadius(*(entry for row in part for entry in row))]
    radii = list(dict.fromkeys(radii))
    for radius in list(radii):
        if radius == 0 or any(
            other != radius and other != 0 and signs.is_nonnegative(other - radius) for other in radii
        ):
            radii.remove(radius)
    return sp.Max(*radii, evaluate=False) if len(radii) > 1 else radii[0] if radii else sp.S.Zero


def _closed_forms(rows: list[list[Expr]], signs: Positivity, sums: Sequence[Expr]) -> list[Expr] | None:
    """Formulas whose largest is the Perron root of an irreducible matrix."""
    size = len(rows)
    trace = sp.Add(*(rows[i][i] for i in range(size)))
    if size == 1:
        return [trace]
    if all(sum(entry != 0 for entry in row) == 1 for row in rows):  # one cycle through all types
        return [sp.Pow(tidy(sp.Mul(*(sp.Add(*row) for row in rows)), sums), sp.Rational(1, size))]
    minors = (
        rows[0][0] * rows[i][j] - rows[i][0] * rows[0][j] for i in range(1, size) for j in range(1, size)
    )
    if rows[0][0] != 0 and all(map(is_zero, minors)):  # rank one
        return [tidy(trace, sums)]
    if size > 4:
        return None
    root = sp.Dummy("root")
    entries = [entry for row in rows for entry in row]
    field = Field([root, *entries], parameter_sums(entries))
    polynomial = determinant(
        field, [[field.of(root * int(i == j) - rows[i][j]) for j in range(size)] for i in range(size)]
    )
    found = []
    for factor, _ in factors(polynomial.numerator)[1]:
        *lower, leading = map(field.ratio, coefficients(factor, field.index[root]))
        terms = [tidy(field.factored(-part / leading), sums) if part else sp.S.Zero for part in lower]
        if len(terms) == 2 and size == 2:
            (a, b), (c, d) = rows
            gap = sp.Pow(tidy(a - d, sums) if 0 in (a, d) else a - d, 2)
            found.append(sp.Mul(sp.S.Half, trace + sp.sqrt(gap + tidy(4 * b * c, sums)), evaluate=False))
        elif (
            terms
            and all(term == 0 for term in terms[1:])
            and (len(terms) == 1 or signs.is_nonnegative(terms[0]))
        ):
            found.append(sp.Pow(terms[0], sp.Rational(1, len(terms))))
        elif len(terms) == 2 and signs.is_nonnegative(terms[0]):
            found.append(sp.Mul(sp.S.Half, terms[1] + sp.sqrt(terms[1] ** 2 + 4 * terms[0]), evaluate=False))
        elif terms:
            return None
    return found
