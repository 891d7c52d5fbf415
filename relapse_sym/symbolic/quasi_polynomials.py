"""The characteristic function as a formula: factored, and as polynomials times exponentials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp
from sympy import Expr, Symbol

from .algebra import Field, Poly, Ratio, coefficients, determinant, factors, is_zero
from .graphs import irreducible_blocks
from .linearisation import slope

Shorten = Callable[[Expr], Expr]


@dataclass(frozen=True)
class Expansion:
    """``expr = scale * prod(factor**multiplicity) / denominator``.

    ``terms`` maps each delay to its polynomial in the product of the factors; it is None where a
    transform is not rational in z and exponentials.
    """

    expr: Expr
    factors: tuple[tuple[Expr, int], ...] = ()
    denominator: Expr = sp.S.One
    terms: dict[Expr, Expr] | None = None
    introduced_roots: tuple[Expr, ...] = ()


def delay_of(wave: Expr, z: Symbol) -> Expr | None:
    """tau for exp(-z*tau), 0 for 1, and None for anything else."""
    delay = sp.S.Zero
    for factor in sp.Mul.make_args(wave) if wave != 1 else ():
        if not isinstance(factor, sp.exp) or (factor.exp / z).has(z):
            return None
        delay -= factor.exp / z
    return delay


def by_waves(field: Field, poly: Poly, z: Symbol) -> dict[Expr, Poly]:
    """The polynomial in z that multiplies each product of the other generators that hold z."""
    waving = [generator != z and generator.has(z) for generator in field.generators]
    groups: dict[tuple[int, ...], dict[tuple[int, ...], object]] = {}
    for powers, weight in poly.terms():
        wave, rest = (
            tuple(k * (flag == wanted) for k, flag in zip(powers, waving, strict=True))
            for wanted in (True, False)
        )
        groups.setdefault(wave, {})[rest] = weight
    return {field.monomial(wave): field.context.from_dict(groups[wave]) for wave in sorted(groups)}


class _Writer:
    def __init__(self, field: Field, z: Symbol, shorten: Shorten) -> None:
        self.field, self.z, self.shorten, self.number = field, z, shorten, field.index[z]

    def holds_z(self, poly: Poly) -> bool:
        return any(self.field.generators[number].has(self.z) for number in self.field.used(poly))

    def leading(self, poly: Poly) -> Poly:
        """The coefficient of the highest power of z, in the term without delay if there is one."""
        return coefficients(next(iter(by_waves(self.field, poly, self.z).values())), self.number)[-1]

    def constant(self, value: Ratio) -> Expr:
        return self.shorten(self.field.factored(value)) if value else sp.S.Zero

    def polynomial(self, poly: Poly, divisor: Poly) -> Expr:
        """``poly / divisor`` as a constant times monic factors."""
        parts = []
        for factor, multiplicity in factors(poly)[1]:
            if factor.degrees()[self.number] > 0:
                *lower, top = coefficients(factor, self.number)
                terms = (self.constant(Ratio(part, top)) * self.z**k for k, part in enumerate(lower))
                parts.append(sp.Add(self.z ** len(lower), *terms) ** int(multiplicity))
        return sp.Mul(self.constant(Ratio(coefficients(poly, self.number)[-1], divisor)), *parts)

    def waves(self, poly: Poly) -> dict[Expr, Expr]:
        leading = self.leading(poly)
        return {
            wave: self.polynomial(part, leading) for wave, part in by_waves(self.field, poly, self.z).items()
        }

    def formula(self, poly: Poly) -> Expr:
        return sp.Add(*(part * wave for wave, part in self.waves(poly).items()))


def expand(rows: Sequence[Sequence[Expr]], z: Symbol, shorten: Shorten) -> Expansion:
    """The determinant of a matrix of formulas in z. ``shorten`` rewrites each coefficient."""
    field = Field([z, *(entry for row in rows for entry in row)])
    ratios = [[field.of(entry) for entry in row] for row in rows]
    writer, whole = _Writer(field, z, shorten), field.of(1)
    above: list[Poly] = []
    for block in irreducible_blocks(ratios):
        part = determinant(field, [[ratios[i][j] for j in block] for i in block])
        if not part:
            return Expansion(sp.S.Zero)
        above += [
            factor for factor, k in factors(part.numerator)[1] if writer.holds_z(factor) for _ in range(k)
        ]
        whole *= Ratio(writer.leading(part.numerator), part.denominator)
    below = [
        factor for factor, k in factors(whole.denominator)[1] if writer.holds_z(factor) for _ in range(k)
    ]
    scale = writer.constant(Ratio(whole.numerator, writer.leading(whole.denominator)))
    for factor in list(below):
        if factor in above:
            above.remove(factor)
            below.remove(factor)
    distinct = [factor for number, factor in enumerate(above) if factor not in above[:number]]
    written = tuple((writer.formula(factor), above.count(factor)) for factor in sorted(distinct, key=len))
    denominator = sp.Mul(*map(writer.formula, below))
    expr = sp.Mul(scale, *(factor**k for factor, k in written)) / denominator
    terms = _terms([writer.waves(factor) for factor in above], scale, z)
    polynomial = all(list(by_waves(field, factor, z)) == [1] for factor in below)
    if terms is None or not polynomial:
        return Expansion(expr, written, denominator)
    return Expansion(expr, written, denominator, terms, _introduced(writer, above, below))


def _terms(parts: Sequence[dict[Expr, Expr]], scale: Expr, z: Symbol) -> dict[Expr, Expr] | None:
    terms = {sp.S.Zero: scale}
    for waves in parts:
        previous, terms = terms, {}
        for wave, polynomial in waves.items():
            delay = delay_of(wave, z)
            if delay is None:
                return None
            for other_delay, other in previous.items():
                terms[delay + other_delay] = terms.get(delay + other_delay, 0) + polynomial * other
    return terms


def _introduced(writer: _Writer, above: Sequence[Poly], below: Sequence[Poly]) -> tuple[Expr, ...]:
    """The zeros of the denominator at which the numerator vanishes too, as often as both do."""
    field, z = writer.field, writer.z
    candidates: list[Expr] = []
    for factor in below:
        parts = coefficients(factor, writer.number)
        if len(parts) == 2:
            candidates.append(writer.constant(Ratio(-parts[0], parts[1])))
        elif len(parts) == 3:
            c, b, a = map(field.ratio, parts)
            spread = sp.sqrt(field.factored((b * b - field.of(4) * a * c) / (field.of(4) * a * a)))
            spread = sp.powdenest(spread, force=True)
            candidates += [
                -field.factored(b / a) / 2 + sign * spread if b else sign * spread for sign in (1, -1)
            ]
    found = []
    for root in dict.fromkeys(candidates):
        order = 0
        for factor in map(field.expr, above):
            while order < candidates.count(root) and _vanishes(factor.xreplace({z: root})):
                order += 1
                factor = slope(factor, z) if order < candidates.count(root) else factor
        found += [root] * order
    return tuple(found)


def _vanishes(value: Expr) -> bool:
    return is_zero(sp.expand(value.rewrite(sp.exp)) if value.has(sp.I) else value)
