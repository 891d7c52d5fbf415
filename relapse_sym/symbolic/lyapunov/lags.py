"""Memory terms as averages over the past.

Each kernel gets its own copy of the variables. A formula in these copies stands for its average, with
the age drawn from the normalised kernel, so the integral of h(x(t - s)) is ``mass * h(copy)``. An identity
or a sign that holds for all values of the copies then holds for the integrals.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from ...model.kernels import Kernel, Piece, integrate
from ...model.symbols import AGE
from ..algebra import Field, cancelled, is_zero, null_space
from ..flows import additive_terms, vanishing
from ..positivity import NONNEGATIVE, POSITIVE, ZERO, Sign
from ..printing import text
from .facts import Facts, NotShown, never_negative, put


@dataclass(frozen=True)
class Lag:
    """A discrete delay, of mass 1, or a kernel without point masses, whose ``mass`` is a symbol."""

    kernel: Kernel
    mass: Expr

    @property
    def is_delay(self) -> bool:
        return self.kernel.is_delay

    @property
    def reach(self) -> Expr:
        return self.kernel.points[0].age if self.is_delay else self.kernel.pieces[-1].end


@dataclass(frozen=True)
class Flow:
    """The terms of a sum that share one ``shape`` in the variables."""

    rate: Expr
    shape: Expr


class Lags:
    """The kernels met so far, and the copies of the variables that belong to them."""

    def __init__(self, variables: Iterable[Symbol], kernels: Iterable[Kernel]) -> None:
        self.symbols = set(variables)  # with the copies
        self.all: list[Lag] = []
        self.balances: list[Expr] = []  # vanish, as an integral of a constant has the derivative 0
        self.origin: dict[Symbol, tuple[Symbol, Lag]] = {}
        self._copies: dict[tuple[Symbol, Lag], Symbol] = {}
        slopes = (
            part for kernel in kernels for p in kernel.pieces for part in p.density.atoms(sp.Derivative)
        )
        self.survivals = {part.expr.func for part in slopes if isinstance(part.expr, AppliedUndef)}

    def past(self, expr: Expr, lag: Lag | None) -> Expr:
        """A formula in present values, moved into the past."""
        if lag is None:
            return expr
        for variable in sp.ordered(expr.free_symbols & self.symbols):
            if (variable, lag) not in self._copies:
                copy = sp.Dummy(f"{variable.name}[{self.all.index(lag)}]")
                self._copies[variable, lag], self.origin[copy] = copy, (variable, lag)
                self.symbols.add(copy)
        return put(expr, {x: self._copies[x, lag] for x in expr.free_symbols & self.symbols})

    def present(self, expr: Expr) -> Expr:
        """The formula on a constant solution."""
        return put(expr, {x: self.origin[x][0] for x in expr.free_symbols & self.origin.keys()})

    def of(self, expr: Expr) -> set[Lag | None]:
        """The lags at which a formula reads the variables; None is the present."""
        return {self.origin[x][1] if x in self.origin else None for x in expr.free_symbols & self.symbols}

    def is_averaged(self, expr: Expr) -> bool:
        return any(lag is not None and not lag.is_delay for lag in self.of(expr))

    def split(self, expr: Expr) -> tuple[Expr, Expr]:
        """A product as its constant factor and the rest."""
        used = expr.free_symbols & self.symbols
        return expr.as_independent(*used, as_Add=False) if used else (expr, sp.S.One)

    def flows(self, expr: Expr) -> list[Flow]:
        rates: dict[Expr, list[Expr]] = {}
        for term in additive_terms(expr):
            rate, shape = self.split(term)
            if shape.has(sp.Add):
                scale, shape = self.split(cancelled(shape))
                rate *= scale
            rates.setdefault(shape, []).append(rate)
        totals = ((sp.Add(*parts), shape) for shape, parts in rates.items())
        return [
            Flow(rate, shape) for rate, shape in totals if not (rate == 0 or rate.is_Add and is_zero(rate))
        ]

    def _delay(self, age: Expr) -> Lag | None:
        if age == 0:
            return None
        if (lag := Lag(Kernel.delay(age), sp.S.One)) not in self.all:
            self.all.append(lag)
        return lag

    def _spread(self, pieces: Sequence[Piece], combine: bool) -> list[tuple[Expr, Lag]]:
        """Pieces as a multiple of a known kernel, as a combination of several, or as a new one."""
        known = [lag for lag in self.all if not lag.is_delay]
        for chosen in [[lag] for lag in known] + [known] * (combine and len(known) > 1):
            if (weights := _combination(pieces, [lag.kernel.pieces for lag in chosen])) is not None:
                return [(weight, lag) for weight, lag in zip(weights, chosen, strict=True) if weight != 0]
        sign = -1 if combine and pieces[0].terms[0].coefficient.could_extract_minus_sign() else 1
        kernel = Kernel((), tuple(Piece(p.start, p.end, sign * p.density) for p in pieces))
        self.all.append(Lag(kernel, sp.Dummy(f"mass{len(self.all)}")))
        return [(sp.Integer(sign), self.all[-1])]

    def parts(self, kernel: Kernel, combine: bool = False) -> list[tuple[Expr, Lag | None]]:
        """A kernel as multiples of lags."""
        points = [(point.weight, self._delay(point.age)) for point in kernel.points]
        pieces = [piece for piece in kernel.pieces if piece.terms]
        return [*points, *(self._spread(pieces, combine) if pieces else ())]

    def integral(self, parts: Iterable[tuple[Expr, Lag | None]], integrand: Expr) -> Expr:
        return sp.Add(*(c * (lag.mass if lag else 1) * self.past(integrand, lag) for c, lag in parts))

    def slope(self, kernel: Kernel) -> list[tuple[Expr, Lag | None]]:
        """The kernel of the time derivative of an integral against ``kernel``: its slope and jumps."""
        if kernel.points or any(piece.density.has(sp.Derivative) for piece in kernel.pieces):
            raise NotShown("a delayed value has no derivative in terms of the state")
        jumps: dict[Expr, Expr] = {}
        for piece in kernel.pieces:
            for age, sign in ((piece.start, 1), (piece.end, -1)):
                if age is not sp.oo:
                    jumps[age] = jumps.get(age, 0) + sign * self._density_at(piece.density, age)
        inside = Kernel((), tuple(Piece(p.start, p.end, p.density.diff(AGE)) for p in kernel.pieces))
        points = [(jump, self._delay(age)) for age, jump in jumps.items() if not is_zero(jump)]
        return [*points, *self.parts(inside, combine=True)]

    def _density_at(self, density: Expr, age: Expr) -> Expr:
        value = vanishing(density, [AGE]) if age == 0 else put(density, {AGE: age})
        known = {function(0): 1 for function in self.survivals}
        known |= {g: sp.gamma(g.args[0]) for g in value.atoms(sp.uppergamma) if g.args[1] == 0}
        known |= {part: 0 for part in value.atoms(sp.Integral) if part.limits[0][1] == part.limits[0][2]}
        value = put(value, known).replace(lambda part: isinstance(part, sp.Integral), _as_mass)
        if value.has(sp.nan, sp.zoo):
            raise NotShown("a kernel is unbounded, so its integral cannot be differentiated")
        return value

    def with_masses(self, facts: Facts) -> Facts:
        """The facts with the mass of each kernel, and its sign where the kernel has one."""
        new = [lag for lag in self.all if not lag.is_delay and lag.mass not in facts.aliases]
        signs = {lag.mass: sign for lag in new if (sign := _kernel_sign(lag.kernel, facts, self.survivals))}
        if not new:
            return facts
        solved = (
            (lag.mass, -put(balance, {lag.mass: 0}) / slope)
            for balance in self.balances
            for lag in new
            if (slope := balance.diff(lag.mass)).is_Rational and slope != 0
        )
        masses = {lag.mass: lag.kernel.mass for lag in new}
        return replace(facts.knowing(signs, masses), rewrites=(*facts.rewrites, *solved))


def _as_mass(integral: sp.Integral) -> Expr:
    """The integral in the form that the mass of a kernel has."""
    variable, start, end = integral.limits[0]
    if len(integral.limits) > 1 or integral.function.has(sp.Integral, sp.Piecewise):
        return integral
    return integrate(Piece(start, end, put(integral.function, {variable: AGE})))


def _combination(target: Sequence[Piece], basis: Sequence[Sequence[Piece]]) -> list[Expr] | None:
    rows: dict[tuple[Expr, ...], list[Expr]] = {}
    for column, pieces in enumerate([*basis, target]):
        for piece in pieces:
            for term in piece.terms:
                key = (piece.start, piece.end, sp.expand(term.power), sp.expand(term.rate), term.rest)
                rows.setdefault(key, [sp.S.Zero] * (len(basis) + 1))[column] += term.coefficient
    algebra = Field([entry for row in rows.values() for entry in row])
    matrix = [[algebra.of(entry) for entry in row] for row in rows.values()]
    for *weights, last in null_space(algebra, matrix, len(basis) + 1):
        if last:
            return [algebra.factored(-weight / last) if weight else sp.S.Zero for weight in weights]
    return None


def _kernel_sign(kernel: Kernel, facts: Facts, survivals: Collection[type]) -> Sign | None:
    """Positive or non-negative, if each piece is. The slope of an unspecified survival function is <= 0."""
    spread, fall = sp.Dummy(positive=True), sp.Dummy(nonnegative=True)
    found = NONNEGATIVE
    for piece in kernel.pieces:
        endless = piece.end is sp.oo
        slopes = [part for part in piece.density.atoms(sp.Derivative) if part.expr.func in survivals]
        density = put(piece.density, {part: -fall for part in slopes if part.derivative_count == 1})
        age = piece.start + spread if endless else (piece.start + piece.end * spread) / (1 + spread)
        sign = facts.positivity.sign(density) or facts.sign(put(density, {AGE: age}))
        length = POSITIVE if endless else facts.sign(piece.end - piece.start)
        if not all(map(never_negative, (sign, length, facts.sign(piece.start)))):
            return None
        found = POSITIVE if sign == POSITIVE and length == POSITIVE else found
    return found


def first_moment_is_assumed(lag: Lag, facts: Facts) -> bool:
    """False if the kernel's first moment is shown finite, True if only an unspecified function decides it."""
    if lag.reach is not sp.oo:
        return False
    piece = lag.kernel.pieces[-1]
    for term in piece.terms:
        fast = [_decay(factor, facts) for factor in sp.Mul.make_args(term.rest)]
        rate = facts.sign(term.rate)
        if None in fast or not (rate == POSITIVE or (rate in (ZERO, NONNEGATIVE) and True in fast)):
            if lag.kernel.is_unspecified and never_negative(rate):
                return True
            raise NotShown(f"the kernel {text(piece.density)} is not shown to have a finite first moment")
    return lag.kernel.is_unspecified and not piece.density.has(sp.Derivative)


def _decay(factor: Expr, facts: Facts) -> bool | None:
    """True if a factor falls faster than any power of the age, False if it grows no faster than a power."""
    if isinstance(factor, sp.uppergamma):
        return True if facts.sign(factor.args[1] / AGE) == POSITIVE else None
    if isinstance(factor, sp.exp):
        if facts.positivity.sign(-factor.exp) not in (POSITIVE, NONNEGATIVE):
            return None
        scale, power = (-factor.exp).as_independent(AGE, as_Add=False)
        base, exponent = power.as_base_exp()
        signs = [facts.positivity.sign(part) for part in (scale, exponent)]
        return not (base / AGE).has(AGE) and not exponent.has(AGE) and signs == [POSITIVE] * 2
    if isinstance(factor, AppliedUndef | sp.Derivative | sp.erfc) or factor.is_rational_function(AGE):
        return False
    base, exponent = factor.as_base_exp()
    return False if base.is_polynomial(AGE) and not exponent.has(AGE) else None
