"""The transform of a density with no closed form: that of a piecewise polynomial, within the fit's error."""

import math

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb, arb_poly, ctx
from sympy import Expr

from ..model.age_series import real_ball
from ..model.balls import NoEnclosure
from ..model.errors import ModelError
from ..model.fitting import Fit, Patch, expander_for, fit, working_precision
from ..model.kernels import Piece
from ..model.symbols import AGE
from ..model.tails import Beyond
from .splines import Cell, Spline
from .taylor import INFINITY, UNDEFINED, UNIT, Exterior, Region


def _decay(density: Expr) -> tuple[Expr, Expr]:
    """The rate of the factors ``exp(-rate*s)`` as typed, and the density without them."""
    factors = sp.Mul.make_args(density)
    exponents = [part for f in factors if isinstance(f, sp.exp) for part in sp.Add.make_args(f.args[0])]
    linear = [part for part in exponents if (part / AGE).is_number]
    rate = -sp.Add(*linear) / AGE
    rest = sp.exp(sp.Add(*exponents) - sp.Add(*linear))
    return rate, rest * sp.Mul(*(factor for factor in factors if not isinstance(factor, sp.exp)))


class FittedPart:
    """Each fit holds right of a vertical line; one for a line further left is made when it is needed."""

    def __init__(self, piece: Piece) -> None:
        self.start, self.end, self.bits = piece.start, piece.end, 48 if ctx.prec < 160 else 100
        rate, self.density = _decay(piece.density)
        if piece.end is not sp.oo or not rate.is_positive:
            rate, self.density = sp.S.Zero, piece.density
        self.rate, self.rigorous = real_ball(rate), True
        self._fits: dict[float, tuple[Spline, arb] | None] = {}
        self._own, self._useless = self._own_abscissa(), INFINITY
        if not self._own <= float(self.rate) or self._fit(0.0) is None:
            # Without a bound on the tail, nothing is known left of where the rest of the density converges.
            self.rigorous, self._own, self._fits = False, 0.0 if piece.end is sp.oo else -math.inf, {}
        found = self._fit(0.0)
        if found is None:
            raise ModelError(
                f"the integral of the kernel {str(piece.density):.200} does not converge",
                "Check that it is real and has a finite mass.",
            )
        self.abscissa = self._own - float(self.rate)
        masses = np.cumsum(
            [float(c.envelope.moments(found[0].rate.real, 1, True)[0]) for c in found[0].cells]
        )
        self.reach = float(found[0].cells[int(np.searchsorted(masses, 0.9 * masses[-1]))].end)
        self._useless = (1e-5 * arb(masses[-1])).max(100 * found[1])

    def _own_abscissa(self) -> float:
        if self.end is not sp.oo:
            return -math.inf
        with ctx.workprec(working_precision(self.bits)):
            try:
                found = Beyond(arb(2) ** 64, expander_for(self.bits)).abscissa(self.density)
            except NoEnclosure:
                return math.inf
        return found

    def _shift(self, left: float) -> float | None:
        """The weight of the fit that serves ``Re z >= left``: one of a few, so that fits are shared."""
        rate = float(self.rate) * (1 - 1e-15)
        if left >= 0:
            return rate
        if self._own == -math.inf:
            depth = max(-left * self.reach, 1.0)
            grades = 1 if depth < 4 else 8  # far left, a small move makes the weighted tail much heavier
            return rate - 2.0 ** (math.ceil(grades * math.log2(depth) + 1e-9) / grades) / self.reach
        gap, whole = left + rate - self._own, rate - self._own
        return self._own + whole * 8.0 ** math.floor(math.log(gap / whole, 8) - 1e-6) if gap > 0 else None

    def _fit(self, left: float) -> tuple[Spline, arb] | None:
        shift = self._shift(left)
        if shift is None:
            return None
        if shift not in self._fits:
            try:
                if self.rigorous:
                    found = fit(self.density, self.start, self.end, self.bits, shift)
                else:
                    found = _estimated(self.density, self.start, self.end, shift)
                if not found.error < self._useless:
                    raise NoEnclosure
                cells = [Cell(p.start, p.length, acb_poly(p.polynomial)) for p in found.patches]
                self._fits[shift] = (
                    Spline(acb(self.rate if self.rigorous else self.rate - shift), cells),
                    found.error,
                )
            except ArithmeticError:
                self._fits[shift] = None
        return self._fits[shift]

    def _fit_for(self, region: Region | Exterior) -> tuple[Spline, arb] | None:
        left = float(region.left)
        shift = self._shift(left)
        valid = shift is not None and region.left + self.rate >= shift
        return self._fit(left) if valid else None

    def size(self, region: Region | Exterior) -> arb:
        found = self._fit_for(region)
        return INFINITY if found is None else found[0].size(region) + found[1]

    def model(self, region: Region, order: int) -> acb_poly:
        found = self._fit_for(region)
        return UNDEFINED if found is None else found[0].model(region, order) + UNIT * found[1]

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the fit that reaches furthest left while it stays accurate; undefined beyond that."""
        self._fit(max(-1 / self.reach, self.abscissa / 2))
        usable = {shift: found for shift, found in self._fits.items() if found is not None}
        scale = max(1e3 * min(float(error) for _, error in usable.values()), 1e-300)
        shift = min(shift for shift, (_, error) in usable.items() if float(error) <= 1e3 * scale)
        value, slope = usable[shift][0].floats(z)
        return np.where(z.real + float(self.rate) >= shift - 1e-9 / self.reach, value, np.nan), slope


def _estimated(density: Expr, start: Expr, end: Expr, shift: float) -> Fit:
    """A fit of ``density * exp(-shift*s)`` whose error is only an estimate."""
    from ..model.sampling import sample

    cells, error = sample(density * sp.exp(-sp.Rational(shift) * AGE), start, end, 1e-13)
    basis = [arb_poly([1]), arb_poly([-1, 2])]
    for k in range(1, len(cells[0].series) - 1):
        basis.append((basis[1] * basis[k] * (2 * k + 1) - basis[k - 1] * k) * (1 / arb(k + 1)))
    patches = (
        Patch(
            arb(cell.start),
            arb(cell.end) - arb(cell.start),
            sum(map(arb_poly.__mul__, basis, cell.series.tolist())),
        )
        for cell in cells
    )
    return Fit(tuple(patches), arb(error))
