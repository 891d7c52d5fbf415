"""The witness's transform of a kernel with no closed form, or with very many pieces."""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy.special import spherical_jn

from ..model.fitting import summands
from ..model.kernels import Piece
from ..model.sampling import NoEstimate, sample
from ..model.symbols import AGE
from .contours import Blocked, Budget


def filon_transform(pieces: list[Piece], left: float, budget: Budget) -> Callable[[Any], Any]:
    """The transform on the line ``Re z = left``, to about 10 digits of the mass at any frequency.

    Filon's idea: expand the density in Legendre polynomials, whose transforms are spherical Bessel functions.
    """
    damping = sp.exp(-sp.Rational(left) * AGE)
    try:
        cells = [
            cell
            for piece in pieces
            for part in ([piece.density] if piece.is_exponential_polynomial else summands(piece.density))
            for cell in sample(part * damping, piece.start, piece.end, 2e-12, budget.check)[0]
        ]
    except NoEstimate:
        raise Blocked from None
    middles = np.array([float((cell.start + cell.end) / 2) for cell in cells])
    lengths = np.array([cell.length for cell in cells])
    orders = np.arange(len(cells[0].series))
    series = np.array([cell.series for cell in cells]) * (-1j) ** orders * lengths[:, None]

    def transform(z: Any) -> Any:
        frequency = float(z.imag)
        waves = spherical_jn(orders, np.maximum(frequency * lengths[:, None] / 2, 1e-18))
        return mpmath.mpc((series * waves).sum(axis=1) @ np.exp(-1j * frequency * middles))

    return transform
