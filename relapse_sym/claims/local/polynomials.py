"""Signs, and the place of the roots, of polynomials whose coefficients are polynomials in the coordinates."""

from collections.abc import Sequence

import sympy as sp

from ...symbolic.algebra import Poly, Ratio, coefficients, determinant, factors, times
from ...symbolic.positivity import POSITIVE, Sign
from ...symbolic.signs.prover import Region, prove
from ...symbolic.steps import Step
from .cases import Case

_MOST_TERMS_FOR_THE_PROVER = 400


def sign(case: Case, value: Poly | Ratio) -> Sign | None:
    """The sign at every point of the case."""
    found = case.coordinates.sign(value)
    if found is not None:
        return found
    if isinstance(value, Ratio):
        above, below = sign(case, value.numerator), sign(case, value.denominator)
        return above * below if above and below and below.strict else None
    if len(value) > _MOST_TERMS_FOR_THE_PROVER:
        return None
    content, parts = factors(value)
    total = Sign(1 if content > 0 else -1, True)
    for factor, multiplicity in parts:
        known = case.coordinates.sign(factor) or (_proved(case, factor) if case.seconds else None)
        if known is None and multiplicity % 2:
            return None
        total *= known if known and multiplicity % 2 else Sign(1, known is not None and known.strict)
    return total


def is_positive(case: Case, value: Poly | Ratio) -> bool:
    return sign(case, value) == POSITIVE


def is_nonnegative(case: Case, value: Poly | Ratio) -> bool:
    found = sign(case, value)
    return found is not None and found.direction >= 0


def direction(case: Case, value: Poly | Ratio) -> int:
    """1 or -1 for what is never zero; 0 if that is not shown."""
    found = sign(case, value)
    return found.direction if found and found.strict else 0


def _proved(case: Case, poly: Poly) -> Sign | None:
    """Ask the general prover, with the constraints that the coordinates left over."""
    field, coordinates = case.field, case.coordinates
    names = {generator: sp.Symbol(f"x{number}") for generator, number in field.index.items()}

    def formula(part: Poly) -> sp.Expr:
        monomials = (
            sp.Rational(int(weight.p), int(weight.q))
            * sp.Mul(*(name ** int(k) for name, k in zip(names.values(), powers, strict=True) if k))
            for powers, weight in part.terms()
        )
        return sp.Add(*monomials)

    relations = {"=": sp.Eq, ">": sp.Gt, ">=": sp.Ge}
    left = tuple(relations[c.relation](formula(c.value.numerator), 0) for c in coordinates.left)
    target = formula(poly)
    used = target.free_symbols.union(*(condition.free_symbols for condition in left))
    ranges = {names[g]: coordinates.ranges[number] for g, number in field.index.items() if names[g] in used}
    region = Region(ranges, left)
    for way in (1, -1):
        if prove(way * target > 0, region, seconds=case.seconds):
            case.helped.append(
                Step("Where coefficients of both signs occur, the sign prover decided the sign exactly.")
            )
            return Sign(way, True)
    return None


def irreducible(case: Case, poly: Poly) -> list[Poly]:
    """The distinct factors that depend on z; the polynomial itself if it is too large to factor."""
    if len(poly) > 3000:
        return [poly]
    varying = [case.z, *case.linear.units]
    return [factor for factor, _ in factors(poly)[1] if any(factor.degrees()[k] > 0 for k in varying)]


def hurwitz_minor(case: Case, parts: Sequence[Poly], order: int) -> Poly:
    """A leading minor of the Hurwitz matrix; ``parts`` are the coefficients, lowest power first."""
    field, degree = case.field, len(parts) - 1

    def entry(k: int) -> Ratio:
        return field.ratio(parts[degree - k]) if 0 <= k <= degree else field.of(0)

    return determinant(field, [[entry(2 * j - i + 1) for j in range(order)] for i in range(order)]).numerator


def is_hurwitz(case: Case, poly: Poly) -> bool:
    """Whether every root in z has Re z < 0, by the Lienard-Chipart form of the Routh-Hurwitz criterion."""
    if poly.is_zero() or not direction(case, coefficients(poly, case.z)[-1]):
        return False
    for factor in irreducible(case, poly) if poly.degrees()[case.z] > 2 else [poly]:
        parts = coefficients(factor, case.z)
        way = direction(case, parts[-1])
        parts = [way * part for part in parts]
        if not way or not all(is_positive(case, part) for part in parts):
            return False
        if not all(
            is_positive(case, hurwitz_minor(case, parts, k)) for k in range(len(parts) - 2, 1, -2)[::-1]
        ):
            return False
    return True


def on_axis(case: Case, poly: Poly) -> tuple[Poly, Poly]:
    """A and B, polynomials in y^2, with ``poly(i*y) = A + i*y*B``."""
    square, halves = case.field.context.gen(case.square), [case.field.one * 0, case.field.one * 0]
    for k, part in enumerate(coefficients(poly, case.z)):
        halves[k % 2] += part * (-square) ** (k // 2)
    return halves[0], halves[1]


def modulus_squared(case: Case, poly: Poly) -> Poly:
    """``|poly(i*y)|^2``."""
    real, imaginary = on_axis(case, poly)
    return times(real, real) + case.field.context.gen(case.square) * times(imaginary, imaginary)
