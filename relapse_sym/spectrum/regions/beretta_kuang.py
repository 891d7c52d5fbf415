"""The geometric criterion for ``P + Q*exp(-z*tau)`` (Beretta and Kuang, SIAM J. Math. Anal. 33, 2002)."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ...model.deadline import attempt
from ...model.errors import ModelError
from ...symbolic.characteristic import characteristic
from ...symbolic.linearisation import Z
from ...symbolic.next_generation import r0_abbreviates
from ..system import _monomials
from .families import Family
from .scanning import batch_at

_LARGEST = 8


@dataclass(frozen=True, eq=False)
class BerettaKuang:
    """A root lies at ``i*frequency`` exactly where some ``S(n)`` vanishes.

    Attributes
    ----------
    values, delays : ndarray
        The parameter's values, and the delay at each.
    frequencies, angles : ndarray
        A row for each positive solution of ``|P(i*omega)| = |Q(i*omega)|``, the largest first, with the angle
        theta in [0, 2*pi) at which ``exp(-i*theta) = -P/Q``. NaN where there is no such solution.
    """

    values: np.ndarray
    delays: np.ndarray
    frequencies: np.ndarray
    angles: np.ndarray

    def S(self, n: int) -> np.ndarray:
        """``tau - (theta + 2*pi*n)/omega``, with a row for each frequency."""
        return self.delays - (self.angles + 2 * np.pi * n) / self.frequencies


def _view(family: Family) -> tuple[Expr, list[list[Expr]]] | None:
    """The delay, and the coefficients of P and Q from the constant one up."""
    sheet, *others = family.sheets
    pieces = [piece for _, kernel in sheet.matrix.transforms for piece in kernel.pieces]
    if others or len(sheet.matrix.degrees) > _LARGEST or not sheet.matrix.transforms:
        return None
    ages = {age for piece in pieces for age in (piece.start, piece.end)} - {0, sp.oo}
    if len(ages) > 1 or not all(piece.is_exponential_polynomial for piece in pieces):
        return None
    chi = family.chi if sheet.equilibrium is None else characteristic(sheet.equilibrium).reduced
    terms = attempt(3, lambda: chi.terms)
    if not terms or len(terms) != 2 or 0 not in terms:
        return None
    r0 = None if sheet.equilibrium is None else r0_abbreviates(sheet.equilibrium.model)
    swaps = {chi.z: Z} | ({} if r0 is None else {Symbol("R0"): r0})
    (delay,) = terms.keys() - {0}
    parts = [_monomials(sp.S.One * terms[key].xreplace(swaps), frozenset({Z})) for key in (0, delay)]
    degree = max(power for part in parts for power, _ in part)
    return delay, [[part.get((power, None), sp.S.Zero) for power in range(degree + 1)] for part in parts]


def criterion(family: Family, values: np.ndarray) -> BerettaKuang | None:
    """The curves at these values; None unless the function has one delay and polynomial coefficients."""
    view = _view(family)
    if view is None:
        return None
    batch = batch_at(family, values)
    if len(batch.present) < len(values) // 1000 + 1 or len(batch.parts[0][1]) < len(values):
        return None
    at, known = batch.parts[0][2].at, np.isin(np.arange(len(values)), batch.present)
    try:
        P, Q = (np.array([at(c) + np.zeros(len(values)) for c in part]) for part in view[1])
        delays = at(view[0]) + np.zeros(len(values))
    except ModelError:
        return None
    degree = len(P) - 1
    # The coefficients of |P|^2 - |Q|^2 in omega^2; those that cancel to rounding are zero.
    gap, size = np.zeros((2, degree + 1, len(values)))
    for j in range(degree + 1):
        for k in range(j % 2, degree + 1, 2):
            gap[(j + k) // 2] += (-1) ** ((j - k) // 2 % 2) * (P[j] * P[k] - Q[j] * Q[k])
            size[(j + k) // 2] += abs(P[j] * P[k]) + abs(Q[j] * Q[k])
    gap = np.where(abs(gap) > 1e-12 * size, gap, 0.0)
    monic = (gap[:-1] / gap[-1]).T
    known &= np.isfinite(monic).all(axis=1)
    companions = np.tile(np.eye(degree, k=-1), (len(values), 1, 1))
    companions[known, :, -1] = -monic[known]
    squares = np.linalg.eigvals(companions)
    squares = np.where((squares.imag == 0) & (squares.real > 0) & known[:, None], squares.real, np.nan)
    frequencies = -np.sort(-np.sqrt(squares), axis=1).T
    frequencies = frequencies[np.isfinite(frequencies).any(axis=1)]
    above, below = (
        np.polynomial.polynomial.polyval(1j * frequencies, c[:, None], tensor=False) for c in (Q, P)
    )
    return BerettaKuang(values, delays, frequencies, np.angle(-above / below) % (2 * np.pi))


def telling_values(curves: BerettaKuang) -> np.ndarray:
    """The turning points of the phase ``omega*tau - theta``: two close zeros of an S(n) lie round one."""
    phase = np.exp(1j * (curves.frequencies * curves.delays - curves.angles))
    slopes = np.angle(phase[:, 1:] / phase[:, :-1]) / np.diff(curves.values)
    middles = (curves.values[1:] + curves.values[:-1]) / 2
    row, k = np.nonzero(slopes[:, 1:] * slopes[:, :-1] < 0)
    return middles[k] + (middles[k + 1] - middles[k]) * slopes[row, k] / (slopes[row, k] - slopes[row, k + 1])
