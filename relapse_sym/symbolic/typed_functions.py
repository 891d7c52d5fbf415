"""A characteristic function that the user typed, as the 1 x 1 matrix that root finding takes."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy import Expr, Symbol

from ..model.balls import sign_at
from ..model.deadline import TimeLimit, within
from ..model.errors import ModelError, Place
from ..model.kernels import Kernel
from .algebra import Field, coefficients
from .linearisation import CharacteristicMatrix, Z
from .printing import text
from .quasi_polynomials import by_waves, delay_of


def typed_matrix(expr: Expr, z: Symbol, values: Mapping[Symbol, Expr]) -> CharacteristicMatrix:
    """The matrix of a typed function, valid at these values. Refuses neutral and advanced equations."""
    try:
        matrix = within(10, lambda: generic_matrix(expr, z), "reading the function")
    except (TimeLimit, ZeroDivisionError) as error:
        raise ModelError(str(error), "Simplify the function.") from None
    if any(
        (sp.S.One * part.xreplace(values)).has(sp.nan, sp.zoo) for part in (matrix.matrix[0], matrix.divisor)
    ):
        special = sp.S.One * expr.xreplace(values)  # the leading coefficient vanishes here
        if special.has(sp.nan, sp.zoo):
            raise ModelError("the function divides by zero at these values", "Change the values.")
        return typed_matrix(special, z, {})
    for _, kernel in matrix.transforms:
        delay = kernel.points[0].age
        if delay.free_symbols <= values.keys() and sign_at(delay, values) == -1:
            problem = f"the delay {text(delay)} is negative; advanced equations are not supported"
            raise ModelError(
                problem, f"Write exp(-{z}*tau) with tau >= 0, and no delay on the highest power."
            )
    return matrix


@lru_cache(maxsize=128)
def generic_matrix(expr: Expr, z: Symbol) -> CharacteristicMatrix:
    place = Place("characteristic function")
    field = Field([expr, z])
    ratio, number = field.of(expr), field.index[z]
    above, below = (by_waves(field, part, z) for part in (ratio.numerator, ratio.denominator))
    delays: dict[Expr, Any] = {wave: delay_of(wave, z) for wave in [*above, *below]}
    if None in delays.values() or len(below) > 1 or not above:
        remedy = f"Use polynomials in {z} and exp(-{z}*tau), over a polynomial; or type the model instead."
        raise ModelError("this is not a ratio of a quasi-polynomial and a polynomial", remedy, place)
    first = max(above, key=lambda wave: above[wave].degrees()[number])
    *lower, leading = coefficients(above[first], number)
    if any(wave != first and part.degrees()[number] >= len(lower) for wave, part in above.items()):
        remedy = f"The highest power of {z} must stand in the term without delay, and only there."
        raise ModelError("this is the function of a neutral equation, which is not supported", remedy, place)
    if not lower:
        raise ModelError(f"this function has no zeros in {z}", f"Write it in the variable {z}.", place)

    def monic(poly: Any, top: Any) -> Expr:
        parts = enumerate(coefficients(poly, number))
        return sp.Add(
            *(
                field.factored(field.ratio(part) / field.ratio(top)) * Z**k
                for k, part in parts
                if not part.is_zero()
            )
        )

    symbols = {wave: Symbol(f"_L{k}") for k, wave in enumerate(wave for wave in above if wave != first)}
    entry = sp.Add(*(monic(part, leading) * symbols.get(wave, 1) for wave, part in above.items()))
    (divisor,) = below.values()
    return CharacteristicMatrix(
        sp.ImmutableMatrix([[entry]]),
        tuple((symbol, Kernel.delay(delays[wave] - delays[first])) for wave, symbol in symbols.items()),
        (len(lower),),
        monic(divisor, coefficients(divisor, number)[-1]),
    )
