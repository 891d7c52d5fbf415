"""A characteristic matrix at given values, split into irreducible diagonal blocks."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, ctx
from sympy import Expr, Symbol
from sympy.utilities.iterables import strongly_connected_components

from ..model.balls import Enclosure, NoEnclosure
from ..model.deadline import attempt
from ..model.errors import ModelError
from ..model.numbers import number_at
from ..symbolic.linearisation import CharacteristicMatrix, Z
from .blocks import PLAIN, Block, Entry, Key
from .expanded import ExpandedBlock, determinant
from .transforms import NumericKernel, numeric_kernel

PRECISION = 104

# The coefficient of Z**power times a transform symbol, or times 1.
Monomials = dict[tuple[int, Symbol | None], Expr]


def _monomials(expr: Expr, symbols: frozenset[Symbol]) -> Monomials:
    """An entry by powers of Z and transforms. The coefficients are not multiplied out."""
    if not expr.has_xfree(set(symbols)):
        return {(0, None): expr}
    if expr.is_Symbol:
        return {(1, None) if expr == Z else (0, expr): sp.S.One}
    gathered: dict[tuple[int, Symbol | None], list[Expr]] = {}
    if expr.is_Add:
        for part in expr.args:
            for key, coefficient in _monomials(part, symbols).items():
                gathered.setdefault(key, []).append(coefficient)
    else:
        first, second = expr.as_two_terms() if expr.is_Mul else (expr.base, expr.base ** (expr.exp - 1))
        others = _monomials(second, symbols)
        for (power, symbol), coefficient in _monomials(first, symbols).items():
            for (more, other), factor in others.items():
                key = (power + more, other if symbol is None else symbol)
                gathered.setdefault(key, []).append(coefficient * factor)
    return {key: sp.Add(*parts) for key, parts in gathered.items()}


@lru_cache(maxsize=256)
def layout(matrix: CharacteristicMatrix) -> dict[tuple[int, int], Monomials]:
    """The entries that are not identically zero."""
    symbols = frozenset({Z, *(symbol for symbol, _ in matrix.transforms)})
    return {place: _monomials(entry, symbols) for place, entry in matrix.matrix.todok().items()}


class System:
    """``det(matrix)`` at exact ``values``; ``balls()`` adds the equilibrium at the working precision."""

    def __init__(
        self,
        matrix: CharacteristicMatrix,
        values: Mapping[Symbol, Expr],
        balls: Callable[[], Mapping[Symbol, Any]],
    ) -> None:
        self.matrix, self.values, self.balls = matrix, dict(values), balls
        self._rigorous = True
        self._entries: dict[int, dict[tuple[int, int], Entry]] = {}
        self._kernels: dict[int, dict[int, NumericKernel]] = {}
        self._blocks: dict[tuple[int, int], Block] = {}
        entries = self.entries(PRECISION)
        size = len(matrix.degrees)
        self.components = (
            [[0]] if size == 1 else strongly_connected_components((list(range(size)), list(entries)))
        )
        used = {k for entry in entries.values() for _, factors in entry for k in factors}
        transforms = [t for k in used if (t := self._kernels[PRECISION][k].transform)]
        self.abscissa = max((transform.abscissa for transform in transforms), default=-math.inf)
        self.rigorous = self._rigorous and all(transform.rigorous for transform in transforms)
        self.blocks = [self.block(number, PRECISION) for number in range(len(self.components))]

    def block(self, number: int, precision: int) -> Block:
        if (number, precision) not in self._blocks:
            entries, members = self.entries(precision), self.components[number]
            rows = [[entries.get((i, j), {}) for j in members] for i in members]
            degrees = [self.matrix.degrees[i] for i in members]
            transforms = {k: v.transform for k, v in self._kernels[precision].items() if v.transform}
            shared = (transforms, precision, partial(self.block, number))
            with ctx.workprec(precision):
                expanded = determinant(rows)
                if expanded is None:
                    from .matrices import MatrixBlock

                    self._blocks[number, precision] = MatrixBlock(rows, degrees, *shared)
                else:
                    self._blocks[number, precision] = ExpandedBlock(expanded, sum(degrees), *shared)
        return self._blocks[number, precision]

    def entries(self, precision: int) -> dict[tuple[int, int], Entry]:
        """The entries that do not vanish at these values."""
        if precision not in self._entries:
            with ctx.workprec(precision):
                self._entries[precision] = self._enclosed(self._kernels.setdefault(precision, {}))
        return self._entries[precision]

    def _enclosed(self, kernels: dict[int, NumericKernel]) -> dict[tuple[int, int], Entry]:
        enclosure = Enclosure(self.balls())
        numbers = {symbol: k for k, (symbol, _) in enumerate(self.matrix.transforms)}
        entries = {}
        for place, monomials in layout(self.matrix).items():
            entry: Entry = {}
            for (power, symbol), formula in monomials.items():
                coefficient = self._coefficient(formula, enclosure)
                if coefficient.is_zero():
                    continue
                shares: list[tuple[Key, Any]] = [(PLAIN, 1)]
                if symbol is not None:
                    k = numbers[symbol]
                    if k not in kernels:
                        kernels[k] = numeric_kernel(self.matrix.transforms[k][1], self.values)
                    shares = [((lag, ()), weight) for lag, weight in kernels[k].points]
                    shares += [((sp.S.Zero, (k,)), 1)] if kernels[k].transform else []
                for key, weight in shares:
                    polynomial = acb_poly([0] * power + [coefficient * weight])
                    entry[key] = entry[key] + polynomial if key in entry else polynomial
            if entry := {key: polynomial for key, polynomial in entry.items() if polynomial.length()}:
                entries[place] = entry
        return entries

    def middle(self, formula: Expr) -> sp.Rational:
        """A number inside the enclosure of a coefficient."""
        return exact_middle(self._coefficient(formula, Enclosure(self.balls())))

    def _coefficient(self, formula: Expr, enclosure: Enclosure) -> arb:
        try:
            ball = enclosure.of(formula)
            if not ball.is_finite():
                ball = enclosure.of(self._continued(formula))
        except NoEnclosure:
            ball, self._rigorous = self._estimate(formula, enclosure), False
        if not ball.is_finite():
            raise ModelError(
                f"the linearisation has no finite value here: it holds {str(formula):.200}",
                "The model is not differentiable at this equilibrium, so roots do not decide its stability. "
                "Change the values, or simulate.",
            )
        if isinstance(ball, acb):
            if not ball.imag.contains(0):
                raise ModelError(
                    f"the coefficient {str(formula):.200} is not real", "Give real coefficients."
                )
            return ball.real
        return ball

    def _continued(self, formula: Expr) -> Expr:
        """The limit as the parameters that are zero fall to it: a kernel's mass is 0/0 at a rate of 0."""

        def limit() -> Expr:
            zeros = sorted((x for x in formula.free_symbols if self.values.get(x) == 0), key=str)
            value = formula.xreplace({x: v for x, v in self.values.items() if v != 0})
            for symbol in zeros:
                value = sp.limit(value, symbol, 0, "+")
            return sp.nan if value.has(sp.Limit, sp.AccumBounds) else value

        found = attempt(10, limit)
        return sp.nan if found is None else found

    def _estimate(self, formula: Expr, enclosure: Enclosure) -> acb:
        values = {x: v if isinstance(v, sp.Basic) else exact_middle(v) for x, v in enclosure.values.items()}
        value = number_at(formula, values)
        return acb(arb(value.real, 1e-12 * abs(value)), arb(value.imag, 1e-12 * abs(value)))


def exact_middle(ball: arb) -> sp.Rational:
    mantissa, exponent = ball.real.mid().man_exp()
    return sp.Integer(int(mantissa)) * sp.Integer(2) ** int(exponent)


def characteristic_of(chi: Any) -> Any:
    """``chi``, or the characteristic function of an equilibrium or a text."""
    if isinstance(getattr(chi, "matrix", None), CharacteristicMatrix):
        return chi
    from ..symbolic.characteristic import characteristic

    return characteristic(chi)


def system_of(chi: Any) -> System:
    """The System of a Characteristic. Where its equilibrium has no enclosure, nothing is rigorous."""
    matrix = chi.matrix
    try:
        return System(matrix, chi.values, chi.balls)
    except NoEnclosure:
        from ..model.symbols import star

        stars = {star(name): arb(x, 1e-12 * abs(x)) for name, x in chi.equilibrium.values.items()}
        system = System(matrix, chi.values, lambda: {**chi.values, **stars})
        system.rigorous = False
        return system
