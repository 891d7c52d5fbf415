"""Discs round the roots of a large block, from approximate null vectors.

Let V be the identity in m rows, and let G(h) be D(c + h) with the m matching columns replaced by
``D(c + h) V / h``. Then ``det D = h**m * det G``. If on the circle ``|h| = r`` G stays in a convex set of
regular matrices, det G does not wind, and the disc holds exactly m roots.
"""

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, ctx
from scipy.linalg import qr

from .blocks import Block, Disc
from .isolation import Accuracy
from .matrices import MatrixBlock, contracts
from .taylor import UNIT, Region, float_above


def _assembled(block: MatrixBlock, values: list[acb]) -> acb_mat:
    entries = [acb(0)] * block.size**2
    for value, cells in zip(values, block.cells, strict=True):
        if not value.is_zero():
            for i, j, coefficient in cells:
                entries[i * block.size + j] += value * coefficient
    return acb_mat(block.size, block.size, entries)


def _with_columns(matrix: acb_mat, places: list[int], columns: acb_mat) -> acb_mat:
    for k, j in enumerate(places):
        for i in range(matrix.nrows()):
            matrix[i, j] = columns[i, k]
    return matrix


def _null_vectors(block: MatrixBlock, point: complex, real: bool) -> tuple[acb_mat, list[int]] | None:
    """A basis for the roots that are nearest to the point, and the rows in which it is the identity."""
    nudge = 1e-11 * (abs(point) + 1e-3 * block.scale)
    with np.errstate(all="ignore"):
        matrix, derivative = (stack[0] for stack in block.matrices(np.array([point + nudge])))
        try:
            gain = np.linalg.solve(matrix, derivative)
            sizes = abs(np.linalg.eigvals(gain))
        except np.linalg.LinAlgError:
            return None
        count = int((sizes > 0.3 * sizes.max()).sum())
        gain = (gain.real if real else gain) / sizes.max()
        basis = qr(gain @ gain, pivoting=True, check_finite=False)[0][:, :count]
    if not count or not np.isfinite(basis).all():
        return None
    rows = qr(basis.T, pivoting=True)[2][:count].tolist()
    basis = basis @ np.linalg.inv(basis[rows])
    basis[rows] = np.eye(count)
    return acb_mat(basis.astype(complex).tolist()), rows


def _holds(block: MatrixBlock, center: acb, radius: arb, basis: acb_mat, rows: list[int]) -> bool:
    offset = UNIT * radius
    models: list[acb_poly] = block.models(Region(center, radius), 2)
    at_center = _assembled(block, [model[0] for model in models])
    slope = _assembled(block, [model.right_shift(1)(offset) for model in models])
    columns = slope * basis + at_center * basis * (UNIT / radius)
    regular = _with_columns(at_center + slope * offset, rows, columns)
    identity = acb_mat(np.eye(block.size).tolist())
    try:
        residual = regular.mid().solve(identity, algorithm="approx") * regular - identity
    except ZeroDivisionError:
        return False
    bounds = np.array([float_above(abs(entry)) for entry in residual.entries()])
    return contracts(bounds.reshape(block.size, block.size), 0.99)


def _refined(
    block: MatrixBlock, center: acb, basis: acb_mat, rows: list[int], largest: float
) -> tuple[acb, acb_mat, arb] | None:
    """Newton's method for the root and its null vectors, and the size of its last step."""
    real, error = center.imag.is_zero(), arb(largest)
    for _ in range(3 + ctx.prec.bit_length()):
        models = block.models(Region(center, arb(0)), 2)
        matrix = _assembled(block, [model[0].mid() for model in models])
        residual = (matrix * basis).mid()
        bordered = _with_columns(
            matrix, rows, _assembled(block, [model[1].mid() for model in models]) * basis
        )
        try:
            step = bordered.mid().solve(residual, algorithm="approx")
        except ZeroDivisionError:
            return None
        shift = sum((step[j, k] for k, j in enumerate(rows)), acb(0)) / len(rows)
        last, error = error, sum((abs(step[j, k]) for k in range(len(rows)) for j in rows), arb(0)).mid()
        if not abs(shift) < largest:
            return None
        for j in rows:
            for k in range(len(rows)):
                step[j, k] = 0
        center, basis = (center - (shift.real if real else shift)).mid(), (basis - step).mid()
        if not 4 * error < last or error < (abs(center) + block.scale) * arb(2) ** (-3 * ctx.prec // 4):
            break
    return center, basis, error


def disc_by_null_vectors(block: Block, center: acb, largest: float) -> Disc | None:
    """A small disc round the roots near ``center``; None where they form a Jordan chain."""
    assert isinstance(block, MatrixBlock)
    if abs(center.imag) < 1e-9 * abs(center):
        center = acb(center.real)
    found = _null_vectors(block, complex(center), center.imag.is_zero())
    refined = found and _refined(block, center, *found, largest)
    if not found or not refined:
        return None
    center, basis, error = refined
    size = abs(center) + 1e-6 * block.scale
    radius = (4 * error + size * arb(2) ** (-2 * ctx.prec // 3 if block.exact else -44)).mid()
    for _ in range(6):
        fits = radius < largest and (center.imag.is_zero() or center.imag > radius)
        if fits and _holds(block, center, radius, basis, found[1]):
            return Disc(center, radius, len(found[1]))
        radius = (radius * 64).mid()
    return None


def sharpened_by_null_vectors(block: Block, disc: Disc, accuracy: Accuracy) -> list[Disc]:
    for precision in accuracy.precisions(block, 2):
        with ctx.workprec(precision):
            reach = max(2 * float(disc.radius), 1e-9 * block.scale)
            smaller = disc_by_null_vectors(block.at(precision), disc.center, reach)
            if smaller is None or smaller.multiplicity != disc.multiplicity:
                break
            disc = smaller if disc.holds(smaller) else disc
            if accuracy.is_met(block, disc):
                break
    return [disc]
