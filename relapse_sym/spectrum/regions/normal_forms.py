"""The leading nonlinear coefficient where a simple root lies on the imaginary axis.

A small solution is expanded as a sum of ``h[j, k] * u**j * conj(u)**k`` with ``u = exp(i*omega*t)``. A memory
term multiplies each of these by its kernel's transform at ``i*(j - k)*omega``, so differential and renewal
equations with any kernels are treated alike. This is the projection method of Kuznetsov, Elements of Applied
Bifurcation Theory, with the characteristic matrix in place of ``z - A``.
"""

import math
from functools import lru_cache, reduce

import numpy as np
import sympy as sp
from sympy import Expr

from ...model.functions import branches
from .arrays import Arrays, symbols_in
from .families import Batch

# The coefficients of u**j * conj(u)**k for j <= 2 and k <= 1.
Series = np.ndarray
_HARMONICS = np.subtract.outer(np.arange(3), np.arange(2))
_ARGUMENT = sp.Dummy(real=True)


def _constant(value: float) -> Series:
    series = np.zeros((3, 2), complex)
    series[0, 0] = value
    return series


def _product(first: Series, second: Series) -> Series:
    total = np.zeros((3, 2), complex)
    for j, k in zip(*np.nonzero(first), strict=True):
        total[j:, k:] += first[j, k] * second[: 3 - j, : 2 - k]
    return total


def _composed(derivatives: list[float], inner: Series) -> Series:
    small, power, total = inner - _constant(inner[0, 0]), _constant(1.0), _constant(0.0)
    for order, derivative in enumerate(derivatives):
        total += np.where(power == 0, 0, derivative * power) / math.factorial(order)
        power = _product(power, small)
    return total


@lru_cache(maxsize=256)
def _derivatives(function: Expr) -> list[Expr]:
    return [function.diff(_ARGUMENT, order) for order in range(4)]


class _Expansion:
    """Formulas along a series for each variable and memory term."""

    def __init__(self, at: Arrays, place: int, known: dict[Expr, Series]) -> None:
        self.active, self.known, self.place = frozenset(known), dict(known), place
        self.at = at.given({symbol: series[0, 0].real for symbol, series in known.items()})

    def number(self, values: np.ndarray) -> np.float64:
        return np.float64(values[self.place] if np.ndim(values) else values)

    def __call__(self, expr: Expr) -> Series:
        if expr not in self.known:
            self.known[expr] = self.expanded(expr)
        return self.known[expr]

    def expanded(self, expr: Expr) -> Series:
        if self.active.isdisjoint(symbols_in(expr)):
            return _constant(self.number(self.at(expr)))
        if expr.is_Add or expr.is_Mul:
            return reduce(np.add if expr.is_Add else _product, map(self, expr.args))
        if isinstance(expr, sp.Piecewise):
            cases = (self(value) for value, test in expr.args if self.number(self.at.truth(test)))
            return next(cases, _constant(np.nan))
        varying = [part for part in expr.args if not self.active.isdisjoint(symbols_in(part))]
        if expr.is_Pow and expr.exp in varying:
            return self(sp.exp(expr.exp * sp.log(expr.base), evaluate=False))
        if len(varying) > 1 or not isinstance(expr, sp.Pow | sp.Function):
            return np.full((3, 2), np.nan, complex)
        inner = self(varying[0])
        if expr.is_Pow:
            exponent, base = self.number(self.at(expr.exp)), inner[0, 0].real
            factors = np.cumprod([1, exponent, exponent - 1, exponent - 2])
            return _composed([f and f * base ** (exponent - k) for k, f in enumerate(factors)], inner)
        here = self.at.given({_ARGUMENT: inner[0, 0].real})
        function = expr.func(*(_ARGUMENT if part == varying[0] else part for part in expr.args))
        return _composed([self.number(here(formula)) for formula in _derivatives(function)], inner)


class Critical:
    """The equilibrium at one point of a batch, where ``i*frequency`` is a simple root.

    ``mode`` is the root's eigenvector, of length 1.
    """

    def __init__(self, batch: Batch, row: int, frequency: float) -> None:
        self.sheet, states, self.functions, self.place = batch.locate(row)
        assert self.sheet.form is not None
        self.form = self.sheet.form
        self.at, self.frequency, self.state = states.at, frequency, batch.state(row)
        root, reach = 1j * frequency, batch.reach[row]
        unit = min(frequency or 1e-3, 1 / reach if reach else np.inf)
        slope = (self.matrix(root + 1e-5 * unit) - self.matrix(root - 1e-5 * unit)) / (2e-5 * unit)
        inverse = np.linalg.inv(self.matrix(root + 1e-11 * unit))
        # Inverse iteration, which unlike a singular value decomposition does not mind the variables' units.
        mode = dual = np.cos(np.arange(len(inverse)))
        for _ in range(3):
            mode, dual = inverse @ slope @ mode, dual @ slope @ inverse
            mode, dual = (vector / vector[abs(vector).argmax()] for vector in (mode, dual))
        self.mode = mode / np.linalg.norm(mode)
        self.dual = dual / (dual @ slope @ self.mode)

    def matrix(self, z: complex) -> np.ndarray:
        return self.functions.matrix(self.place, z)

    def _response(self, terms: dict[tuple[int, int], np.ndarray]) -> np.ndarray:
        """The series of each right-hand side along the equilibrium plus these terms."""
        form = self.form
        series = {x: _constant(self.state[x.name]) for x in form.variables}
        for power, vector in terms.items():
            for x, entry in zip(form.variables, vector, strict=True):
                series[x][power] = entry
        gains = self.functions.transforms(np.full(6, self.place), 1j * self.frequency * _HARMONICS.ravel())
        column = {kernel: k for k, (_, kernel) in enumerate(self.sheet.matrix.transforms)}
        present = _Expansion(self.at, self.place, series)
        for memory in form.memories:
            series[memory.symbol] = present(branches(memory.integrand)) * gains[
                :, column[memory.kernel]
            ].reshape(3, 2)
        whole = _Expansion(self.at, self.place, series)
        return np.array([whole(branches(equation.rhs)) for equation in form.equations])

    def cubic(self) -> complex:
        """``c`` in the normal form ``u' = i*omega*u + c*u*|u|**2``, where ``x = x* + 2*Re(u*mode)``."""
        terms = {(1, 0): self.mode, (0, 1): self.mode.conj()}
        second = self._response(terms)
        terms[2, 0] = np.linalg.solve(self.matrix(2j * self.frequency), second[:, 2, 0])
        terms[1, 1] = np.linalg.solve(self.matrix(0j), second[:, 1, 1])
        return complex(self.dual @ self._response(terms)[:, 2, 1])

    def quadratic(self) -> float:
        """``a`` in ``u' = a*u**2`` at a root 0, where ``x = x* + u*mode``; 0 if it cannot be told from that.

        Its sign gives the bifurcation's direction (Castillo-Chavez and Song, Math. Biosci. Eng. 1, 2004).
        """
        shares = (self.dual * self._response({(1, 0): self.mode})[:, 2, 0]).real
        return float(shares.sum()) if abs(shares.sum()) > 1e-7 * abs(shares).sum() else 0.0

    def invasion(self) -> int:
        """The sign that the mode has on the variables that are zero; 0 if it has none, or both."""
        entries = self.mode.real[[x in self.sheet.zeros for x in self.form.variables]]
        signs = set(np.sign(entries[abs(entries) > 1e-10]))
        return int(signs.pop()) if len(signs) == 1 else 0
