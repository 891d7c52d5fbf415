"""One spelling for logarithms, powers, waves and integrals, so that equal things become one generator.

Every rule is an identity wherever the formula is defined and the known signs hold.
"""

from collections.abc import Callable
from math import lcm

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from ...model.kernels import terms_of
from ...model.symbols import AGE, BOUND_AGE
from ..algebra import Field, Ratio, cancelled, factors, rational
from ..positivity import NEGATIVE, NONNEGATIVE, POSITIVE, Sign

_LARGEST_MULTIPLE = 12  # of an angle, to expand
_LARGEST_FACTORED = 10**12


class Speller:
    """Rewrites formulas, given a way to find signs."""

    def __init__(self, sign: Callable[[Expr], Sign | None]) -> None:
        self._sign = sign
        self._known: dict[Expr, Expr] = {}
        self.logs: dict[Expr, Expr] = {}  # each argument whose logarithm was split up, with the result

    def __call__(self, expr: Expr) -> Expr:
        if not expr.args:
            return expr
        if expr not in self._known:
            self._known[expr] = self._spelt(expr)
        return self._known[expr]

    def _spelt(self, expr: Expr) -> Expr:
        if isinstance(expr, sp.Integral):
            return _integral(expr)
        if isinstance(expr, sp.Derivative | sp.Subs):
            return self._derivative(expr)
        if isinstance(expr, sp.Piecewise | sp.Max | sp.Min | sp.Abs) or not all(
            isinstance(part, Expr) for part in expr.args
        ):
            return expr
        parts = [self(part) for part in expr.args]
        if isinstance(expr, sp.log):
            self.logs[parts[0]] = self._log(parts[0])
            return self.logs[parts[0]]
        if isinstance(expr, sp.exp):
            return self._exp(parts[0])
        if isinstance(expr, sp.tanh):
            return 2 / (1 + self._exp(-2 * parts[0])) - 1
        if isinstance(expr, sp.erfc):
            return expr if self._sign(parts[0]) is None else sp.erfc(cancelled(parts[0]))
        if isinstance(expr, sp.gamma):
            shift, rest = sp.expand(parts[0]).as_coeff_Add()
            whole = shift.is_Integer and 0 < shift <= 30 and self._sign(rest) == POSITIVE
            return sp.rf(rest, shift) * sp.gamma(rest) if whole else sp.gamma(shift + rest)
        if expr.is_Pow and not expr.exp.is_Integer:
            return self._power(*parts)
        if isinstance(expr, AppliedUndef):
            return expr.func(*map(cancelled, parts))
        return expr if parts == list(expr.args) else expr.func(*parts)

    def _derivative(self, expr: Expr) -> Expr:
        """f'(x) as a Subs, whether x is a symbol or a formula."""
        inner, point = (expr.expr, expr.point) if isinstance(expr, sp.Subs) else (expr, None)
        if not (isinstance(inner, sp.Derivative) and isinstance(inner.expr, AppliedUndef)):
            return expr
        arguments = inner.expr.args
        if len(arguments) > 1 or not arguments[0].is_Symbol or (point and tuple(expr.variables) != arguments):
            return expr
        bound = sp.Symbol("_x")
        slope = sp.Derivative(inner.expr.func(bound), (bound, inner.derivative_count))
        return sp.Subs(slope, bound, cancelled(self(point[0] if point else arguments[0])))

    def _split(self, expr: Expr) -> tuple[list[tuple[Expr, int]], Expr]:
        """The factors known to be positive, with their powers, and the product of the others."""
        field = Field([expr])
        ratio = field.of(expr)
        if not ratio:
            return [], sp.S.Zero
        positive, rest = [], sp.S.One
        for poly, side in ((ratio.numerator, 1), (ratio.denominator, -1)):
            content, parts = factors(poly)
            rest *= rational(content) ** side
            for part, multiplicity in parts:
                factor, count = field.expr(part), side * int(multiplicity)
                factor = factor.doit(deep=False) if isinstance(factor, sp.exp | sp.Pow) else factor
                sign = self._sign(factor)
                if sign in (POSITIVE, NEGATIVE):
                    positive.append((factor * sign.direction, count))
                    rest *= sp.Integer(sign.direction) ** count
                else:
                    rest *= factor**count
        number, shape = rest.as_coeff_Mul()
        if max(abs(number.p), number.q) <= _LARGEST_FACTORED:
            positive += [(sp.Integer(prime), count) for prime, count in sp.factorrat(abs(number)).items()]
            rest = sp.sign(number) * shape
        return positive, rest

    def _log(self, argument: Expr) -> Expr:
        positive, rest = self._split(argument)
        total = sp.log(rest)
        for factor, count in positive:
            if isinstance(factor, sp.exp):
                total += count * factor.exp
            elif factor.is_Pow and self._sign(factor.base) == POSITIVE:
                total += count * factor.exp * self._log(factor.base)
            else:
                total += count * sp.log(factor)
        return total

    def without_logs(self, formula: Expr) -> Expr | None:
        """A formula of the same sign, if this one is c*log(a) + b with c of known sign: c*(a - exp(-b/c))."""
        if not formula.has(sp.log):
            return None
        field = Field([formula])
        ratio = field.of(formula)
        logs = [n for n in field.used(ratio.numerator) if isinstance(field.generators[n], sp.log)]
        if not logs or set(logs) & set(field.used(ratio.denominator)):
            return None
        slopes = [Ratio(ratio.numerator.derivative(n), ratio.denominator) for n in logs]
        if any(set(logs) & set(field.used(slope.numerator)) for slope in slopes):
            return None
        powers = [field.expr(slope / slopes[0]) for slope in slopes]
        if not all(power.is_Rational and max(abs(power.p), power.q) <= 8 for power in powers):
            return None
        multiple = lcm(*(int(power.q) for power in powers))
        scale = slopes[0] / field.of(multiple)
        sign = self._sign(field.factored(scale))
        if sign is None or not sign.strict:
            return None
        rest = Ratio(ratio.numerator.subs(dict.fromkeys(logs, 0)), ratio.denominator)
        bases = (field.generators[n].args[0] for n in logs)
        product = sp.Mul(*(base ** (power * multiple) for base, power in zip(bases, powers, strict=True)))
        return sign.direction * (product - self._exp(field.expr(-rest / scale)))

    def _exp(self, argument: Expr) -> Expr:
        if not argument.has(sp.log) and not any(part.exp.is_negative for part in argument.atoms(sp.Pow)):
            return sp.exp(argument)
        product = sp.S.One
        for term in _terms(argument):
            logs = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
            product *= sp.Pow(logs[0].args[0], term / logs[0]) if len(logs) == 1 else sp.exp(term)
        return product

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        positive, rest = self._split(base)
        pieces = _terms(exponent)
        product = sp.S.One
        for factor, count in positive:
            inner, scale = factor.as_base_exp()
            if inner is not sp.E and scale != 1 and self._sign(inner) != POSITIVE:
                inner, scale = factor, sp.S.One
            product *= sp.Mul(*(inner ** (scale * count * piece) for piece in pieces))
        root = rest.base if rest.is_Pow and rest.exp.is_Integer else None
        if root is not None and exponent.is_Rational and self._sign(root) == NONNEGATIVE:
            return product * root ** (rest.exp * exponent)
        if root is not None and rest.exp % 2 == 0 and (rest.exp * exponent).is_Integer:
            return product * sp.Abs(root, evaluate=False) ** (rest.exp * exponent)
        return product * rest**exponent


def _terms(expr: Expr) -> list[Expr]:
    """A formula as a sum, one term for each monomial of its numerator."""
    field = Field([expr])
    ratio = field.of(expr)
    if not ratio:
        return []
    whole, remainder = divmod(ratio.numerator, ratio.denominator)
    below = field.expr(ratio.denominator)
    terms = (
        *sp.Add.make_args(field.expr(whole)),
        *(x / below for x in sp.Add.make_args(field.expr(remainder))),
    )
    return [term for term in terms if term != 0]


def _integral(integral: sp.Integral) -> Expr:
    """By linearity, with constants outside and one bound variable."""
    if len(integral.limits) > 1 or len(integral.limits[0]) != 3 or integral.function.has(sp.Integral):
        return integral
    variable, start, end = integral.limits[0]
    if integral.free_symbols & {AGE, BOUND_AGE}:
        return integral
    terms = terms_of(integral.function.subs(variable, AGE))
    if len(terms) > 1 and end is sp.oo and not all(term.rest.has(AppliedUndef) for term in terms):
        return integral  # the terms might diverge one by one
    total = sp.S.Zero
    for term in terms:
        body = AGE**term.power * sp.exp(-sp.expand(term.rate) * AGE) * term.rest
        body = body.replace(lambda part: isinstance(part, sp.sin | sp.cos), lambda wave: wave.expand())
        total += term.coefficient * sp.Integral(body.xreplace({AGE: BOUND_AGE}), (BOUND_AGE, start, end))
    return total


def common_angles(formulas: list[Expr]) -> dict[Expr, Expr]:
    """Each sine and cosine in terms of those of a few angles, by the addition theorems."""
    waves = {wave for formula in formulas for wave in _waves(formula)}
    angles = {wave: [term.as_coeff_Mul(rational=True) for term in _terms(wave.args[0])] for wave in waves}
    multiples: dict[Expr, list[sp.Rational]] = {}
    for terms in angles.values():
        for multiple, shape in terms:
            multiples.setdefault(shape, []).append(multiple)
    units = {}
    for shape, found in multiples.items():
        unit = sp.Rational(1, lcm(*(int(multiple.q) for multiple in found)))
        unit *= sp.igcd(0, *(int(multiple / unit) for multiple in found))
        if shape != sp.pi and max(map(abs, found)) <= _LARGEST_MULTIPLE * unit:
            units[shape] = unit
    swaps = {}
    for wave, terms in angles.items():
        cosine, sine = sp.S.One, sp.S.Zero
        for multiple, shape in terms:
            unit = units.get(shape, abs(multiple))
            c, s = sp.cos(unit * shape), sp.sign(multiple) * sp.sin(unit * shape)
            for _ in range(int(abs(multiple) / unit)):
                cosine, sine = cosine * c - sine * s, sine * c + cosine * s
        swaps[wave] = sine if isinstance(wave, sp.sin) else cosine
    return swaps


def _waves(expr: Expr) -> set[Expr]:
    if isinstance(expr, sp.sin | sp.cos):
        return {expr}
    return set() if isinstance(expr, sp.Integral) else set().union(*map(_waves, expr.args))
