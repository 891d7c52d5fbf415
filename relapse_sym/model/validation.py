"""Checks that a model is of a kind whose theory holds, at its values where it has them."""

from collections.abc import Callable, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter

import mpmath
import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .assumptions import holds, signed
from .balls import sign_at
from .core import Equation, Form, Memory
from .deadline import attempt
from .errors import ModelError, Place
from .kernels import Piece
from .symbols import AGE


def renewal_order(
    equations: tuple[Equation, ...], memories: tuple[Memory, ...], places: Mapping[str, Place]
) -> tuple[Symbol, ...]:
    """An order in which the renewal variables can be computed. Refuses implicit and neutral equations."""
    renewal = {equation.variable: equation.rhs for equation in equations if not equation.differential}
    lagged = {memory.symbol: memory.integrand for memory in memories if memory.kernel.points}
    for swaps, problem, remedy in (
        ({}, "defines {} in terms of its own present value", "Solve the equation for it."),
        (
            lagged,
            "is a difference equation in {}, a neutral equation, which is not supported",
            "Spread the delay over an interval with integral(...).",
        ),
    ):
        needs = {x: [y for y in renewal if rhs.xreplace(swaps).has(y)] for x, rhs in renewal.items()}
        try:
            order = tuple(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            name = cycle.args[1][0].name
            raise ModelError("this line " + problem.format(name), remedy, places.get(name)) from None
    return order


def check_values(form: Form, values: Mapping[Symbol, Expr], places: Mapping[str, Place]) -> None:
    """Raise a ModelError for a broken assumption, a negative delay or a kernel of infinite mass."""
    for assumption in form.assumptions:
        if holds(assumption, values) is False:
            given = ", ".join(
                f"{symbol} = {values[symbol]}"
                for symbol in sorted(assumption.free_symbols & values.keys(), key=str)
            )
            raise ModelError(
                f"the assumption {assumption} fails at {given}",
                "Change the value or the assumption.",
                Place("assume"),
            )
    twins = signed(form.signs)

    def sign(expr: Expr) -> int | None:
        if expr.free_symbols <= values.keys():
            return sign_at(expr, values)
        twin = expr.xreplace(twins)
        return 0 if expr == 0 else -1 if twin.is_negative else 1 if twin.is_positive else None

    for memory in form.memories:
        user = next((equation for equation in form.equations if equation.rhs.has(memory.symbol)), None)
        place = places.get(user.variable.name) if user else None
        kernel = memory.kernel
        spans = [piece.end - piece.start for piece in kernel.pieces[:8] if piece.end is not sp.oo]
        for age in [
            *(point.age for point in kernel.points),
            *(piece.start for piece in kernel.pieces[:1]),
            *spans,
        ]:
            if sign(age) == -1:
                problem = f"the delay {age} is negative; advanced equations are not supported"
                raise ModelError(problem, "Write X(t - tau) with tau >= 0.", place)
        for piece in {*kernel.pieces[:1], *kernel.pieces[-1:]}:
            is_elementary = all(term.rest == 1 for term in piece.terms)
            if not is_elementary and piece.density.xreplace(values).has(sp.nan, sp.zoo, sp.I):
                problem = f"the kernel {kernel.density} is undefined at these values"
                raise ModelError(problem, "Look for a spread or a scale that is zero or negative.", place)
            if _diverges(piece, values, sign):
                raise ModelError(
                    f"the kernel {kernel.density} has infinite mass on [{piece.start}, {piece.end}]",
                    "Use an integrable kernel or a finite range. Write a running total as X' = ...",
                    place,
                )


def _diverges(piece: Piece, values: Mapping[Symbol, Expr], sign: Callable[[Expr], int | None]) -> bool:
    if all(term.rest == 1 for term in piece.terms):
        live = [term for term in piece.terms if sign(term.coefficient) != 0]
        if piece.start == 0 and any(sign(term.power + 1) in (0, -1) for term in live):
            return True
        rates = [(sign(term.rate), sign(term.power + 1)) for term in live]
        return piece.end is sp.oo and any(
            rate == -1 or (rate == 0 and power in (0, 1)) for rate, power in rates
        )
    density = piece.density.xreplace(values)
    if density.free_symbols != {AGE} or density.has(AppliedUndef, sp.Integral, sp.oo, -sp.oo):
        return False
    ends = [1] * (piece.end is sp.oo) + [-1] * (piece.start == 0)
    return any(attempt(2, partial(_decays_slowly, density, end)) for end in ends)


def _decays_slowly(density: Expr, direction: int) -> bool:
    """Whether s*log(s)*f(s) fails to fall towards s = inf (direction 1) or s = 0 (direction -1).

    This only refuses input. A kernel is known to be integrable when its mass has been enclosed.
    """
    function = sp.lambdify(AGE, density, "mpmath")

    def size(exponent: int) -> mpmath.mpf:
        ages = [k * mpmath.mpf(10) ** (direction * exponent) for k in (1, 2, 3)]
        return max(abs(function(age) * age * mpmath.log(age)) for age in ages)

    try:
        with mpmath.workdps(60):
            return bool(size(40) >= 0.99 * size(20) > 0)
    except (ArithmeticError, ValueError, MemoryError, mpmath.libmp.NoConvergence):
        return False
