"""Stability and instability of one block of the characteristic matrix, from its expanded determinant."""

from collections.abc import Sequence
from functools import reduce

import sympy as sp
from sympy import Expr

from ...symbolic.algebra import Poly, Ratio, coefficients, determinant, times
from ...symbolic.steps import Step
from .cases import Case
from .polynomials import (
    direction,
    hurwitz_minor,
    irreducible,
    is_hurwitz,
    is_positive,
    modulus_squared,
    on_axis,
)
from .transforms import NotShown

_LARGEST_BLOCK = 7
_HURWITZ = "Routh-Hurwitz criterion, in the form of Lienard and Chipart"


def names(case: Case, block: Sequence[int]) -> str:
    variables = [case.linear.form.variables[i].name for i in block]
    return ", ".join(variables if len(variables) <= 8 else [*variables[:6], "...", variables[-1]])


def _equalities(**formulas: Expr | None) -> tuple[Expr, ...]:
    return tuple(sp.Eq(sp.Symbol(name), f, evaluate=False) for name, f in formulas.items() if f is not None)


def stable_by_determinant(case: Case, block: Sequence[int]) -> list[Step]:
    """Steps that show that the block has no root with Re z >= 0. Raises NotShown."""
    if len(block) > _LARGEST_BLOCK:
        raise NotShown(f"the block of {names(case, block)} is too large for its determinant")
    chi = determinant(case.field, case.rows(block))
    # The constant factors of the numerator are those of the denominator, since chi grows like a power of z.
    if not chi or not direction(case, coefficients(chi.denominator, case.z)[-1]):
        raise NotShown(f"the determinant of the block of {names(case, block)} may be undefined")
    origin = f"The block of {names(case, block)} has the factor"
    found = [(factor, _stable_factor(case, factor)) for factor in irreducible(case, chi.numerator)]
    return [step for factor, reason in found for step in _described(case, factor, reason, origin)]


def _stable_factor(case: Case, factor: Poly) -> tuple[str, Poly | None]:
    """Which argument applies, and the polynomial in y^2 that it shows to be positive."""
    delayed = case.by_units(factor)
    plain = delayed.pop((), case.field.one * 0)
    if not delayed:
        if not is_hurwitz(case, plain):
            degree = plain.degrees()[case.z]
            raise NotShown(f"the Routh-Hurwitz conditions of a factor of degree {degree} are not shown")
        return "polynomial", None
    if not direction(case, case.at_zero(factor)):
        raise NotShown("a root at zero is not excluded")
    if plain.is_zero() or not direction(case, coefficients(plain, case.z)[-1]):
        raise NotShown("a root from infinity is not excluded")
    reason = _dominance(case, plain, list(delayed.values()))
    if is_hurwitz(case, plain):
        return reason
    lower = all(part.degrees()[case.z] < plain.degrees()[case.z] for part in delayed.values())
    if lower and len(delayed) == 1 and is_hurwitz(case, plain + sum(delayed.values())):
        return "zero delay", reason[1]
    raise NotShown("the Routh-Hurwitz conditions of the part without delay are not shown")


def _dominance(case: Case, plain: Poly, delayed: Sequence[Poly]) -> tuple[str, Poly]:
    """Show that |P(iy)| exceeds the sum of the |Q(iy)| for y > 0."""
    own, others = modulus_squared(case, plain), [modulus_squared(case, part) for part in delayed]
    gap = own - sum(others)
    if len(delayed) == 1:
        if case.coordinates.sign(gap) is None:
            for way in (1, -1):  # the square of Re(P + Q) or Re(P - Q) often holds every negative term
                real, _ = on_axis(case, plain + way * delayed[0])
                if is_positive(case.patient(0), gap - times(real, real)):
                    return ("sum" if way == 1 else "difference"), gap
        if is_positive(case, gap):
            return "one", gap
        raise NotShown(
            "|P(iy)|^2 - |Q(iy)|^2 is not shown to be positive, so roots may cross the imaginary axis"
        )
    weights = [direction(case, case.at_zero(part)) * case.at_zero(part) for part in delayed]
    if not any(weight.is_zero() for weight in weights):
        spread = reduce(Ratio.__add__, map(Ratio, others, weights))
        if is_positive(case, case.field.ratio(own) - case.field.ratio(sum(weights)) * spread):
            return "weighted", gap
    if is_positive(case, own - len(others) * sum(others)):
        return "equal", gap
    if (
        len(others) == 2
        and is_positive(case, gap)
        and is_positive(case, times(gap, gap) - 4 * times(*others))
    ):
        return "two", gap
    raise NotShown("|P(iy)| is not shown to exceed the delayed terms, so roots may cross the imaginary axis")


_REASONS = {
    "one": "|P(iy)|^2 - |Q(iy)|^2 is positive for y > 0",
    "zero delay": "|P(iy)|^2 - |Q(iy)|^2 is positive for y > 0",
    "sum": "|P(iy)|^2 - |Q(iy)|^2 is the square of Re(P + Q)(iy) plus a part that is positive for y > 0",
    "difference": (
        "|P(iy)|^2 - |Q(iy)|^2 is the square of Re(P - Q)(iy) plus a part that is positive for y > 0"
    ),
    "weighted": "|P(iy)|^2 > sum(w_k) * sum(|Q_k(iy)|^2/w_k) for y > 0, where w_k = |Q_k(0)|; by the "
    "Cauchy-Schwarz inequality |P(iy)| exceeds the sum of the |Q_k(iy)|",
    "equal": "|P(iy)|^2 > n * sum(|Q_k(iy)|^2) for y > 0 and the n delayed terms; by the Cauchy-Schwarz "
    "inequality |P(iy)| exceeds the sum of the |Q_k(iy)|",
    "two": "H = |P(iy)|^2 - |Q1(iy)|^2 - |Q2(iy)|^2 and H^2 - 4*|Q1(iy)*Q2(iy)|^2 are positive for y > 0, "
    "so |P(iy)| > |Q1(iy)| + |Q2(iy)|",
}


def _described(case: Case, factor: Poly, reason: tuple[str, Poly | None], origin: str) -> list[Step]:
    z, (argument, gap) = case.linear.face.z, reason
    delayed = case.by_units(factor)
    plain = delayed.pop(())
    leading = coefficients(plain, case.z)[-1]
    shown = case.polynomial(plain, leading)
    if gap is None:
        if plain.degrees()[case.z] == 1 and shown is not None:
            return [Step(f"{origin} below, whose root is negative.", (shown,))]
        sentence = (
            f"{origin} P, of degree {plain.degrees()[case.z]}. Its coefficients and Hurwitz "
            f"determinants are positive, so its roots have Re {z} < 0."
        )
        return [Step(sentence, _equalities(P=shown), _HURWITZ)]
    labels = ["Q"] if len(delayed) == 1 else [f"Q{number}" for number in range(1, len(delayed) + 1)]
    units = [
        sp.Mul(*(case.linear.transforms.shown[case.field.generators[k]] for k in key)) for key in delayed
    ]
    whole = sp.Symbol("P") + sp.Add(
        *(sp.Symbol(label) * unit for label, unit in zip(labels, units, strict=True))
    )
    parts = {
        label: case.polynomial(part, leading) for label, part in zip(labels, delayed.values(), strict=True)
    }
    difference = case.polynomial(gap, leading**2, case.square) if len(delayed) == 1 else None
    if argument == "zero delay":
        start = (
            "With the coefficients held fixed and the delayed factor put to 1, P + Q has its roots "
            f"in Re {z} < 0. As |Q| < |P| on the axis and deg Q < deg P, so has P."
        )
    else:
        start = (
            f"The polynomial P has all its roots in Re {z} < 0: its coefficients and Hurwitz "
            "determinants are positive."
        )
    return [
        Step(
            f"{origin} below, once denominators with roots in Re {z} < 0 are cleared.",
            (whole, *_equalities(P=shown, **parts)),
        ),
        Step(start, (), _HURWITZ + (", and Rouche's theorem" if argument == "zero delay" else "")),
        Step(f"On the imaginary axis, {_REASONS[argument]}.", () if difference is None else (difference,)),
        Step(
            f"So P outweighs the rest wherever Re {z} >= 0 and {z} != 0, since each delayed factor has "
            "modulus at most 1 there. "
            f"At {z} = 0 the factor is not zero. No root lies on the axis, right of it or at infinity, "
            "whatever the delays.",
            _equalities(**{"value_at_0": case.expr(Ratio(case.at_zero(factor), leading))}),
            "maximum modulus principle",
        ),
    ]


def unstable_by_determinant(case: Case, block: Sequence[int]) -> list[Step]:
    """Steps that show that the block has a root with Re z > 0. Raises NotShown."""
    if len(block) > _LARGEST_BLOCK:
        raise NotShown(f"the block of {names(case, block)} is too large for its determinant")
    z, rows = case.linear.face.z, case.rows(block)
    start = determinant(case.field, [[case.at_zero(entry) for entry in row] for row in rows])
    if is_positive(case, -start):
        sentence = (
            f"The determinant of the block of {names(case, block)} is negative at {z} = 0, "
            f"and positive for large real {z}. So it has a positive root."
        )
        return [Step(sentence, _equalities(value_at_0=case.expr(start)), "intermediate value theorem")]
    chi = determinant(case.field, rows)
    if direction(case, coefficients(chi.denominator, case.z)[-1]):
        for factor in irreducible(case, chi.numerator):
            if set(case.by_units(factor)) == {()} and _violates_hurwitz(case, factor):
                shown = case.polynomial(factor, coefficients(factor, case.z)[-1])
                sentence = (
                    f"The block of {names(case, block)} has the polynomial factor P. A coefficient or a "
                    "Hurwitz "
                    f"determinant of P is negative, which needs a root with Re {z} > 0."
                )
                return [Step(sentence, _equalities(P=shown), "Routh-Hurwitz criterion")]
    raise NotShown("no block of the characteristic matrix is shown to have a positive root")


def _violates_hurwitz(case: Case, factor: Poly) -> bool:
    parts = coefficients(factor, case.z)
    way = direction(case, parts[-1])
    parts = [way * part for part in parts]
    minors = (hurwitz_minor(case, parts, order) for order in range(2, len(parts) - 1))
    return bool(way) and (
        any(is_positive(case, -part) for part in parts) or any(is_positive(case, -minor) for minor in minors)
    )
