"""Solve the equilibrium equations for non-negative states, by exact elimination.

First each variable is taken as zero or positive, which gives the faces of the orthant that can hold an
equilibrium. On a face, factors that cannot vanish are divided out, and a variable in which an equation is
linear is eliminated. Where the pivot might vanish, that case is followed too, so no solution is lost.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy import Expr, Symbol

from ..model.balls import sign_at
from .algebra import Field, Poly, Ratio, coefficients, factors, parameter_sums, rational, substitute
from .flows import vanishing
from .positivity import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO, Positivity, Sign


@dataclass(frozen=True)
class Branch:
    """The equilibria with ``zeros`` at zero and every other variable positive, in triangular form.

    Solve ``equations`` for ``unknowns``, then take ``steps`` in order; each uses only what is known by
    then. With no unknowns this is a closed form. With fewer equations than unknowns it is a family.
    """

    zeros: frozenset[Symbol]
    steps: tuple[tuple[Symbol, Expr], ...] = ()
    unknowns: tuple[Symbol, ...] = ()
    equations: tuple[Expr, ...] = ()

    @cached_property
    def formulas(self) -> dict[Symbol, Expr]:
        """Every variable in terms of the parameters and the unknowns."""
        known = {**dict.fromkeys(self.zeros, sp.S.Zero), **{unknown: unknown for unknown in self.unknowns}}
        for variable, formula in self.steps:
            known[variable] = formula.xreplace(known)
        return known


@dataclass(frozen=True)
class Solutions:
    """All non-negative equilibria lie on the branches, provided that no formula in ``generic`` is zero."""

    branches: tuple[Branch, ...]
    generic: tuple[Expr, ...]


def faces(
    steady: Mapping[Symbol, Expr], signs: Positivity, zeros: Sequence[Symbol] = ()
) -> Iterator[frozenset[Symbol]]:
    """The sets of variables that may be zero at an equilibrium while the others are positive."""
    variables = [x for x in steady if x not in zeros]
    touching = {x: [formula for formula in steady.values() if formula.has(x)] for x in steady}

    def possible(assigned: dict[Symbol, Sign], formulas: Sequence[Expr]) -> bool:
        empty = [x for x, sign in assigned.items() if sign == ZERO]
        known = signs.given({**dict.fromkeys(variables, NONNEGATIVE), **assigned})
        for formula in formulas:
            rest = vanishing(formula, empty, signs)
            if rest.has(sp.nan, sp.zoo):
                return False
            sign = known.evident(rest) or (
                known.sign(rest) if rest != formula and len(rest.args) < 4 else None
            )
            if sign is not None and sign.strict:
                return False
        return True

    def extend(assigned: dict[Symbol, Sign]) -> Iterator[frozenset[Symbol]]:
        variable = next((x for x in variables if x not in assigned), None)
        if variable is None:
            yield frozenset(x for x, sign in assigned.items() if sign == ZERO)
            return
        for sign in (POSITIVE, ZERO):
            if possible({**assigned, variable: sign}, touching[variable]):
                yield from extend({**assigned, variable: sign})

    start = dict.fromkeys(zeros, ZERO)
    if possible(start, list(steady.values())):
        yield from extend(start)


def solve(
    steady: Mapping[Symbol, Expr],
    signs: Positivity,
    zeros: Sequence[Symbol] = (),
    keep_last: Sequence[Symbol] = (),
    abbreviate: bool = False,
) -> Solutions:
    """The branches on every face that has ``zeros`` at zero.

    ``keep_last`` are the variables to state a scalar equation in. With ``abbreviate``, sums of
    parameters stay unexpanded, which keeps large models small and may hide a cancellation.
    """
    generic: list[Expr] = []
    branches: list[Branch] = []
    for face in faces(steady, signs, zeros):
        positive = tuple(x for x in steady if x not in face)
        solver = _Solver(signs.given(dict.fromkeys(positive, POSITIVE)), keep_last, generic, abbreviate)
        equations = tuple(vanishing(formula, face, signs) for formula in steady.values())
        branches += [
            branch for branch in solver.start(Branch(face, (), positive, equations)) if branch not in branches
        ]
    return Solutions(tuple(branches), tuple(dict.fromkeys(generic)))


class _Solver:
    """Elimination on one face, in one field; a substitution into exp(...) starts another solver."""

    def __init__(
        self, signs: Positivity, keep_last: Sequence[Symbol], generic: list[Expr], abbreviate: bool
    ) -> None:
        self.signs, self.keep_last, self.generic, self.abbreviate = signs, keep_last, generic, abbreviate
        self.field = Field([])
        self.known: dict[str, Sign | None] = {}

    def start(self, branch: Branch, nonzero: Sequence[Expr] = ()) -> Iterator[Branch]:
        formulas = [*branch.equations, *nonzero, *branch.unknowns]
        atoms = parameter_sums(formulas, branch.unknowns) if self.abbreviate else ()
        self.field = self.signs.field(formulas, atoms)
        self.holds = [
            generator.free_symbols & set(branch.unknowns) for generator in self.field.generators
        ] or [set()]
        try:
            ratios = [self.field.of(equation) for equation in branch.equations]
            divisors = [self.field.of(formula).numerator for formula in nonzero]
        except ZeroDivisionError:
            return
        yield from self.reduce(
            branch, [ratio.numerator for ratio in ratios], divisors + [ratio.denominator for ratio in ratios]
        )

    def variables(self, poly: Poly) -> set[Symbol]:
        return set().union(*(self.holds[number] for number in self.field.used(poly)))

    def sign(self, poly: Poly) -> Sign | None:
        key = poly.str()
        if key not in self.known:
            self.known[key] = self.signs.of_poly(self.field, poly) or self.numeric_sign(poly)
        return self.known[key]

    def numeric_sign(self, poly: Poly) -> Sign | None:
        """With no parameters left, the sign from enclosures of the coefficients of the variables."""
        generators, used = self.field.generators, self.field.used(poly)
        constants = [n for n in used if not self.holds[n]]
        if not constants or any(generators[n].free_symbols for n in constants):
            return None
        if any(self.signs.evident(generators[n]) != POSITIVE for n in used if self.holds[n]):
            return None
        grouped: dict[tuple[int, ...], list[Expr]] = {}
        for powers, weight in poly.terms():
            constant = self.field.monomial([k * (n in constants) for n, k in enumerate(powers)])
            grouped.setdefault(tuple(k for n, k in enumerate(powers) if self.holds[n]), []).append(
                rational(weight) * constant
            )
        found = {sign_at(sp.Add(*terms), {}) for terms in grouped.values()} - {0}
        return POSITIVE if found == {1} else NEGATIVE if found == {-1} else None if found else ZERO

    def may_vanish(self, poly: Poly, nonzero: Sequence[Poly]) -> list[Poly] | None:
        """The factors that can be zero at a positive state; None if the polynomial always is."""
        if poly.is_zero():
            return None
        if (whole := self.sign(poly)) is not None and whole.strict:
            return []
        found = []
        for factor, _ in factors(poly)[1]:
            sign = self.sign(factor)
            if sign == ZERO:
                return None
            if (sign is not None and sign.strict) or factor in nonzero:
                continue
            if self.variables(factor) and sign is None:
                found.append(factor)
            else:
                self.generic.append(self.field.expr(factor))
        return found

    def reduce(self, branch: Branch, equations: Sequence[Poly], divisors: Sequence[Poly]) -> Iterator[Branch]:
        if any(divisor.is_zero() for divisor in divisors):
            return
        nonzero: list[Poly] = []
        for factor in (
            factor for divisor in divisors if self.sign(divisor) is None for factor, _ in factors(divisor)[1]
        ):
            if factor not in nonzero and self.variables(factor) and self.sign(factor) is None:
                nonzero.append(factor)
        noted = len(self.generic)
        choices = []
        for equation in equations:
            before = len(self.generic)
            options = self.may_vanish(equation, nonzero)
            if options == []:  # only this equation's conditions matter, as it alone rules the case out
                del self.generic[noted:before]
                return
            if options is not None and options not in choices:
                choices.append(options)
        split = next((options for options in choices if len(options) > 1), None)
        if split is None:
            yield from self.eliminate(branch, [options[0] for options in choices], nonzero)
            return
        others = [sp.prod(options, self.field.one) for options in choices if options is not split]
        for number, factor in enumerate(split):
            yield from self.reduce(branch, [factor, *others], [*nonzero, *split[:number]])

    def pivots(
        self, branch: Branch, equations: Sequence[Poly]
    ) -> Iterator[tuple[tuple[int, ...], Poly, Symbol]]:
        """Each equation with each variable that it is linear in, and how poor a choice that is."""
        ranks = {x: rank for rank, x in enumerate(dict.fromkeys([*self.keep_last, *branch.unknowns]))}
        last = next((x for x in self.keep_last if x in branch.unknowns), None)
        for equation in equations:
            used, degrees, present = self.field.used(equation), equation.degrees(), self.variables(equation)
            hidden = set().union(*(self.holds[n] for n in used if not self.field.generators[n].is_Symbol))
            for variable in present - hidden:
                number = self.field.index[variable]
                if degrees[number] == 1:
                    rest, slope = coefficients(equation, number)
                    in_slope = len(self.variables(slope))
                    risky = bool(in_slope) and self.sign(slope) is None and self.sign(rest) is None
                    cost = (len(present) > 1, variable == last, in_slope, risky, len(present), len(equation))
                    yield (*cost, -ranks[variable]), equation, variable

    def eliminate(self, branch: Branch, equations: list[Poly], nonzero: list[Poly]) -> Iterator[Branch]:
        field = self.field
        pivot = min(self.pivots(branch, equations), key=lambda found: found[0], default=None)
        if pivot is None:
            yield from self.invert(branch, equations, nonzero)
            return
        _, equation, variable = pivot
        number = field.index[variable]
        rest, slope = coefficients(equation, number)
        others = [other for other in equations if other is not equation]
        if self.may_vanish(slope, nonzero) and self.may_vanish(rest, nonzero):
            yield from self.reduce(branch, [slope, rest, *others], nonzero)
        value = field.factored(Ratio(-rest, slope))
        if any(
            variable in self.holds[n] and n != number
            for poly in [*others, *nonzero]
            for n in field.used(poly)
        ):
            yield from self.restart(branch, variable, value, others, [*nonzero, slope, rest])
            return
        others, nonzero = (
            [substitute(poly, number, -rest, slope) for poly in polys] for polys in (others, nonzero)
        )
        yield from self.reduce(_solved(branch, variable, value), others, [*nonzero, slope, rest])

    def invert(self, branch: Branch, equations: list[Poly], nonzero: list[Poly]) -> Iterator[Branch]:
        """Solve an equation in one x^p or exp(a*x) that has one positive root, or end the elimination."""
        field = self.field
        for equation in equations:
            varying = [number for number in field.used(equation) if self.holds[number]]
            if len(varying) > 1 or len(self.holds[varying[0]]) > 1:
                continue
            generator, (variable,) = field.generators[varying[0]], self.holds[varying[0]]
            rest, *middle, slope = coefficients(equation, varying[0])
            target = self.positive_root(rest, middle, slope)
            if target is None or self.signs.evident(generator) != POSITIVE:
                continue
            base, exponent = generator.as_base_exp()
            if base == variable and not exponent.has(variable):
                value = target ** (1 / exponent)
            elif base is sp.E and not (exponent / variable).has(variable):
                value = sp.log(1 / target) / (-exponent / variable)
            else:
                continue
            yield from self.restart(
                branch, variable, value, [other for other in equations if other is not equation], nonzero
            )
            return
        ended = replace(branch, equations=tuple(map(field.expr, equations)))
        if not any(self.signs.sign(formula) in (NEGATIVE, ZERO) for formula in _composed(ended)):
            yield ended

    def positive_root(self, constant: Poly, middle: Sequence[Poly], leading: Poly) -> Expr | None:
        """The one root that can be positive, of a x^n + c or of a symbolic quadratic with a*c < 0."""
        ratio = self.field.factored(Ratio(-constant, leading))
        if all(coefficient.is_zero() for coefficient in middle):
            return ratio ** sp.Rational(1, len(middle) + 1)
        if len(middle) > 1 or not ratio.free_symbols or self.sign(constant * leading) != NEGATIVE:
            return None
        direction = -1 if self.sign(leading) == NEGATIVE else 1
        c, b, a = (
            self.field.factored(self.field.ratio(direction * part)) for part in (constant, middle[0], leading)
        )
        return (sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a)

    def restart(
        self, branch: Branch, variable: Symbol, value: Expr, equations: list[Poly], nonzero: list[Poly]
    ) -> Iterator[Branch]:
        formulas, divisors = (
            [self.field.expr(poly).xreplace({variable: value}) for poly in polys]
            for polys in (equations, nonzero)
        )
        solver = _Solver(self.signs, self.keep_last, self.generic, self.abbreviate)
        yield from solver.start(
            replace(_solved(branch, variable, value), equations=tuple(formulas)), divisors
        )


def _solved(branch: Branch, variable: Symbol, value: Expr) -> Branch:
    return Branch(
        branch.zeros, ((variable, value), *branch.steps), tuple(x for x in branch.unknowns if x != variable)
    )


def _composed(branch: Branch) -> list[Expr]:
    """The formulas worth a sign check: all of a small model, and the first step of a large one."""
    return [branch.formulas[x] for x, _ in branch.steps] if len(branch.steps) <= 6 else [branch.steps[0][1]]
