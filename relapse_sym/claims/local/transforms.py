"""Laplace transforms of kernels, written in *units*: functions u(z) with u(0) = 1 and |u| <= 1 for Re z >= 0.

The transform of a non-negative measure, divided by its mass, is a unit; ``exp(-z*tau)`` is the simplest.
A proof that uses nothing else of a unit holds for every delay and for every shape of kernel.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import permutations
from typing import Literal

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from ...model.core import Form
from ...model.kernels import Kernel, Piece, PointMass, integrate
from ...model.symbols import AGE, BOUND_AGE, unused_name
from ...symbolic.algebra import Field, cancelled, is_zero
from ...symbolic.linearisation import Z
from ...symbolic.positivity import NONNEGATIVE, POSITIVE, Positivity, Sign
from ...symbolic.printing import text
from ...symbolic.steps import Step

# "related" integrates by parts wherever that ties two kernels together; "separate" gives each its own unit;
# "folded" writes exp(-z*tau) by the transform of the window [0, tau], as a fixed period in a class needs.
View = Literal["related", "separate", "folded"]


class NotShown(Exception):
    """A hypothesis of the method at hand could not be shown; the message says which."""


@dataclass
class Transforms:
    """Each kernel's transform as a rational function of Z, units and masses."""

    formulas: dict[Kernel, Expr] = field(default_factory=dict)
    shown: dict[Symbol, Expr] = field(default_factory=dict)  # each unit as a reader sees it
    masses: dict[Symbol, Sign] = field(default_factory=dict)
    facts: list[Expr] = field(default_factory=list)  # inequalities that the masses satisfy
    definitions: dict[Symbol, Expr] = field(default_factory=dict)  # a mass in the model's own terms
    steps: list[Step] = field(default_factory=list)

    def at_zero(self, expr: Expr) -> Expr:
        return sp.S.One * expr.xreplace({Z: 0, **dict.fromkeys(self.shown, 1)})


def survival_functions(form: Form) -> set[type]:
    """The unspecified functions that stand under a Stieltjes integral."""
    densities = (piece.density for memory in form.memories for piece in memory.kernel.pieces)
    slopes = {slope for density in densities for slope in density.atoms(sp.Derivative)}
    return {slope.expr.func for slope in slopes if _is_survival_slope(slope)}


def _is_survival_slope(slope: Expr) -> bool:
    return isinstance(slope.expr, AppliedUndef) and slope.expr.args == (AGE,) and slope.variables == (AGE,)


def views(form: Form) -> Iterator[View]:
    kernels = {memory.kernel for memory in form.memories}
    yield "related"
    if any(kernel.pieces for kernel in kernels):
        yield "separate"
    if any(kernel.points or kernel.is_unspecified for kernel in kernels):
        yield "folded"


def transforms(form: Form, signs: Positivity, view: View, z: Symbol, taken: Iterable[str] = ()) -> Transforms:
    """Raises NotShown for a kernel that may change sign, diverge or reach into the future."""
    writer = _Writer(form, signs, view, z)
    writer.names.update(taken)
    for memory in form.memories:
        writer.transform(memory.kernel)
    return writer.found


class _Writer:
    def __init__(self, form: Form, signs: Positivity, view: View, z: Symbol) -> None:
        self.form, self.signs, self.view, self.z = form, signs, view, z
        self.kernels = list(dict.fromkeys(memory.kernel for memory in form.memories))
        self.survival = survival_functions(form)
        self.found, self.names = Transforms(), {*form.names, z.name}
        self.waves: dict[Expr, Expr] = {}
        self.windows: dict[tuple[Expr, Expr], Expr] = {}
        self.busy: set[Kernel] = set()

    def transform(self, kernel: Kernel) -> Expr:
        if kernel not in self.found.formulas:
            self.busy.add(kernel)
            self.found.formulas[kernel] = self.write(kernel)
            self.busy.remove(kernel)
        return self.found.formulas[kernel]

    def write(self, kernel: Kernel) -> Expr:
        for age in (*(point.age for point in kernel.points), *(piece.start for piece in kernel.pieces)):
            if not self.signs.is_nonnegative(age):
                raise NotShown(f"the delay {text(age)} is not known to be non-negative")
        first = kernel.pieces[0] if len(kernel.pieces) == 1 else None
        if not kernel.pieces:
            if len(kernel.points) > 2 and self.sign(kernel):
                return self.opaque(kernel)
            return self.of_points(kernel)
        if first and first.is_exponential_polynomial and first.end is sp.oo:
            self.require_decay(first)
            shifted = Piece(sp.S.Zero, sp.oo, first.density.xreplace({AGE: AGE + first.start}))
            return self.of_points(kernel) + self.wave(first.start) * integrate(shifted, Z)
        if first and first.start == 0 and len(first.terms) == 1 and first.is_exponential_polynomial:
            (term,) = first.terms
            if term.power == 0 and not (self.view == "related" and self.is_outflow(kernel)):
                return self.of_points(kernel) + term.coefficient * self.window(first.end, term.rate)
        related = None if self.view == "separate" else self.by_parts(kernel)
        return self.opaque(kernel) if related is None else related

    def is_outflow(self, kernel: Kernel) -> bool:
        """Whether another kernel is tied to this one by parts, so that only the sign of this one matters."""
        others = (other for other in self.kernels if other != kernel and other.pieces and not other.points)
        found = (self.outflow(other, rate) for other in others for rate in self.rates(other))
        return any(parts is not None and _ratio(parts[1], kernel) is not None for parts in found)

    def of_points(self, kernel: Kernel) -> Expr:
        return sp.Add(*(point.weight * self.wave(point.age) for point in kernel.points))

    def name(self, letter: str) -> str:
        name = unused_name(f"{letter}{len(self.found.shown) + 1}", self.names)
        self.names.add(name)
        return name

    def unit(self, shown: Expr | None = None) -> Symbol:
        symbol = Symbol(f"_u{len(self.found.shown)}")
        self.found.shown[symbol] = sp.Function(self.name("u"))(self.z) if shown is None else shown
        return symbol

    def wave(self, age: Expr) -> Expr:
        """``exp(-Z*age)``."""
        if age == 0:
            return sp.S.One
        if age.is_Add and all(self.signs.is_nonnegative(part) for part in age.args):
            return sp.Mul(*map(self.wave, age.args))
        if age not in self.waves:
            if self.view == "folded":
                rate = self.loss_rate(age)
                self.waves[age] = (1 - (Z + rate) * self.window(age, rate)) * sp.exp(rate * age)
            else:
                self.waves[age] = self.unit(sp.exp(-self.z * age))
        return self.waves[age]

    def loss_rate(self, age: Expr) -> Expr:
        """The rate d of a survival factor exp(-d*age) in the equations, or 0."""
        formulas = [equation.rhs for equation in self.form.equations]
        formulas += [point.weight for kernel in self.kernels for point in kernel.points]
        for factor in sp.ordered(set().union(*(formula.atoms(sp.exp) for formula in formulas))):
            rate = cancelled(-factor.exp / age)
            free = not rate.free_symbols & age.free_symbols and rate.free_symbols <= self.form.signs.keys()
            if free and self.signs.sign(rate) == POSITIVE:
                return rate
        return sp.S.Zero

    def window(self, age: Expr, rate: Expr) -> Expr:
        """The integral of ``exp(-(Z + rate)*s)`` over [0, age]."""
        if not self.signs.is_nonnegative(age):
            raise NotShown(f"the delay {text(age)} is not known to be non-negative")
        decays = self.signs.sign(rate) == POSITIVE
        if decays and self.view == "related":
            return (1 - sp.exp(-rate * age) * self.wave(age)) / (Z + rate)
        key = (age, sp.expand(rate))
        if key not in self.windows:
            kernel = Kernel((), (Piece(sp.S.Zero, age, sp.exp(-rate * AGE)),), sp.exp(-rate * AGE))
            self.windows[key] = self.opaque(kernel, kernel.mass if decays or rate == 0 else None)
        return self.windows[key]

    def decays(self, piece: Piece) -> bool:
        """Whether no term grows exponentially, and each power times an exponential falls."""
        signs = ((term, self.signs.sign(term.rate)) for term in (piece.terms if piece.end is sp.oo else ()))
        return all(s is not None and s.direction >= 0 and (s.strict or term.rest != 1) for term, s in signs)

    def require_decay(self, piece: Piece) -> None:
        if not self.decays(piece):
            raise NotShown(f"the kernel {text(piece.density):.200} is not known to decay")

    def sign_of(self, expr: Expr) -> Sign | None:
        """The sign at every age, factor by factor."""
        total = POSITIVE
        for factor in sp.Mul.make_args(expr):
            base = factor.base if factor.is_Pow and factor.exp == -1 else factor
            for first, second in permutations(base.args) if base.is_Add and len(base.args) == 2 else ():
                if isinstance(first, sp.exp) and isinstance(-second, sp.exp):
                    base = first.exp - (-second).exp  # the same sign, as exp is increasing
            known = self.signs.sign(base)
            if known is None:
                return self.signs.sign(expr)
            total *= known
        return total

    def sign(self, kernel: Kernel) -> Sign | None:
        """The sign of a kernel as a measure; strict if its mass cannot be zero."""
        parts = [self.signs.sign(point.weight) for point in kernel.points]
        parts += [self.piece_sign(piece) for piece in kernel.pieces]
        known = [sign for sign in parts if sign is not None]
        directions = {sign.direction for sign in known} - {0}
        if len(known) < len(parts) or len(directions) != 1:
            return None
        return Sign(directions.pop(), any(sign.strict for sign in known))

    def piece_sign(self, piece: Piece) -> Sign | None:
        fall, along = sp.Dummy(nonnegative=True), sp.Dummy(positive=True)
        slopes = filter(_is_survival_slope, piece.density.atoms(sp.Derivative))
        density = piece.density.xreplace(dict.fromkeys(slopes, -fall))
        sign = self.sign_of(density)
        if piece.end is sp.oo:
            return sign or self.signs.sign(density.xreplace({AGE: piece.start + along}))
        inside = (piece.start + piece.end * along) / (1 + along)
        sign = sign or self.signs.sign(density.xreplace({AGE: inside}))
        length = self.sign_of(piece.end - piece.start)
        return sign * length if sign and length and length.direction >= 0 else None

    def opaque(self, kernel: Kernel, mass: Expr | None = None) -> Expr:
        """The transform as mass times unit."""
        sign = self.sign(kernel)
        if sign is None:
            raise NotShown(f"the kernel {text(kernel.density):.200} is not known to keep one sign")
        for piece in kernel.pieces:
            self.require_decay(piece)
        named = mass is None
        if mass is None:
            mass = Symbol(self.name("m"))
            self.found.masses[mass] = POSITIVE if sign.strict else NONNEGATIVE
            if self.is_defined(kernel.mass):
                self.found.definitions[mass] = sign.direction * kernel.mass
        unit = self.unit()
        sentence = f"This kernel keeps one sign. So for Re {self.z} >= 0"
        shown = self.found.shown[unit]
        equality = sp.Eq(self.displayed(kernel), sign.direction * mass * shown, evaluate=False)
        self.found.steps.append(
            Step(
                f"{sentence}, |{text(shown)}| <= 1 and {shown.func}(0) = 1 in",
                (equality,),
                "bound on the Laplace transform of a positive measure",
            )
        )
        if named:
            self.bound_mass(kernel, mass, sign.direction)
        return sign.direction * mass * unit

    def is_defined(self, formula: Expr) -> bool:
        """Whether a closed form holds at all admissible values: it divides by nothing that may vanish."""
        divisors = (part.base for part in formula.atoms(sp.Pow) if part.exp.is_negative)
        signs = (self.signs.sign(base) for base in divisors if not base.has(BOUND_AGE))
        return all(sign is not None and sign.strict for sign in signs)

    def bound_mass(self, kernel: Kernel, mass: Symbol, way: int) -> None:
        """A measure that is discounted by exp(-d*s) has a smaller mass than the measure itself."""
        for rate in self.rates(kernel):
            whole = self.undiscounted_mass(kernel, rate)
            if whole is not None:
                relation = sp.Le if kernel.points else sp.Lt
                self.found.facts.append(fact := relation(mass, way * whole))
                sentence = f"Without its factor exp({text(-rate * AGE)}) the kernel has a known mass, so"
                self.found.steps.append(Step(sentence, (fact,)))
                return

    def undiscounted_mass(self, kernel: Kernel, rate: Expr) -> Expr | None:
        """A rational bound on the mass of the kernel times exp(rate*s), as for a probability density."""
        pieces = [Piece(p.start, p.end, sp.powsimp(p.density * sp.exp(rate * AGE))) for p in kernel.pieces]
        if not all(map(self.decays, pieces)):
            return None
        whole = sp.Add(*(p.weight * sp.exp(rate * p.age) for p in kernel.points), *map(self.integral, pieces))
        if whole.has(sp.nan, sp.zoo, sp.Integral) or not self.is_defined(whole):
            return None
        whole = cancelled(whole)
        return whole if all(generator.is_Symbol for generator in Field([whole]).generators) else None

    def integral(self, piece: Piece) -> Expr:
        """The integral of a piece, or a bound on it where its density is -c times the slope of exp(g(s))."""
        if len(piece.terms) == 1 and isinstance(rest := piece.terms[0].rest, sp.exp) and piece.end is sp.oo:
            multiple = cancelled(-piece.density / rest.diff(AGE))
            start = self.value(rest, piece.start)
            signs = (self.piece_sign(piece), self.signs.sign(multiple))
            if not multiple.has(AGE) and start is not None and signs == (POSITIVE, POSITIVE):
                return multiple * start
        return integrate(piece)

    def rates(self, kernel: Kernel) -> list[Expr]:
        """The positive rates d for which exp(-d*s) may be a factor of the kernel."""
        wholes = [term.rate for piece in kernel.pieces[:3] for term in piece.terms]
        parts = [part for rate in wholes for part in sp.Add.make_args(rate)]
        return [rate for rate in dict.fromkeys([*wholes, *parts]) if self.signs.sign(rate) == POSITIVE]

    def displayed(self, kernel: Kernel) -> Expr:
        density = (
            kernel.density if kernel.density != 0 or len(kernel.pieces) != 1 else kernel.pieces[0].density
        )
        if not kernel.pieces:
            return kernel.transform(self.z)
        ages = (BOUND_AGE, kernel.pieces[0].start, kernel.pieces[-1].end)
        if len(kernel.pieces) > 1 or kernel.points:
            ages = (BOUND_AGE, 0, sp.oo) if kernel.points else ages
        else:
            density = kernel.pieces[0].density
        return sp.Integral((density * sp.exp(-self.z * AGE)).xreplace({AGE: BOUND_AGE}), ages)

    def by_parts(self, kernel: Kernel) -> Expr | None:
        """For a density k, (Z + d) L[k] = k(0) - L[outflow], where the outflow is -(k' + d*k)."""
        if self.view == "folded" and (survival := self.survival_of(kernel)):
            companion, rate, start = survival
            formula = start - (Z + rate) * self.transform(companion)
            if sign := self.sign(kernel):
                self.found.facts.append(sp.Ge(sign.direction * self.found.at_zero(formula), 0))
            self.note_parts(kernel, formula)
            return formula
        if kernel.points or self.view == "folded":
            return None
        for rate in self.rates(kernel):
            parts = self.outflow(kernel, rate)
            if parts is None:
                continue
            start, outflow = parts
            others = (other for other in self.kernels if other not in self.busy)
            match = next(((k, ratio) for k in others if (ratio := _ratio(outflow, k)) is not None), None)
            if match is None or not self.is_defined(match[1]) or (sign := self.sign(kernel)) is None:
                continue
            formula = (start - match[1] * self.transform(match[0])) / (Z + rate)
            mass = sign.direction * self.found.at_zero(formula)
            self.found.facts.append(sp.Gt(mass, 0) if sign.strict else sp.Ge(mass, 0))
            self.note_parts(kernel, formula)
            return formula
        return None

    def note_parts(self, kernel: Kernel, formula: Expr) -> None:
        shown = formula.xreplace({Z: self.z, **self.found.shown})
        equality = sp.Eq(self.displayed(kernel), shown, evaluate=False)
        self.found.steps.append(Step("Integration by parts gives", (equality,)))

    def survival_of(self, kernel: Kernel) -> tuple[Kernel, Expr, Expr] | None:
        """For the kernel c*exp(-d*s)*(-P'(s)) on all ages: the kernel c*exp(-d*s)*P(s), d and c."""
        if kernel.points or len(kernel.pieces) != 1 or len(kernel.pieces[0].terms) != 1:
            return None
        piece, (term,) = kernel.pieces[0], kernel.pieces[0].terms
        whole = piece.start == 0 and piece.end is sp.oo and term.power == 0
        if not (whole and isinstance(term.rest, sp.Derivative) and _is_survival_slope(term.rest)):
            return None
        density = -term.coefficient * sp.exp(-term.rate * AGE) * term.rest.expr
        pieces = (Piece(sp.S.Zero, sp.oo, density),)
        companion = next((k for k in self.kernels if k.pieces == pieces and not k.points), None)
        if self.signs.sign(term.rate) != POSITIVE:
            return None
        return companion or Kernel((), pieces, density), term.rate, -term.coefficient

    def outflow(self, kernel: Kernel, rate: Expr) -> tuple[Expr, Kernel] | None:
        calls = set().union(*(piece.density.atoms(AppliedUndef) for piece in kernel.pieces))
        if any(call.func not in self.survival or call.args != (AGE,) for call in calls):
            return None
        if any(piece.density.has(sp.Derivative) for piece in kernel.pieces):
            return None
        drops: dict[Expr, Expr] = {}
        for piece in kernel.pieces:
            for age, direction in ((piece.start, -1), (piece.end, 1)):
                if age is not sp.oo:
                    value = self.value(piece.density, age)
                    if value is None:
                        return None
                    drops[age] = drops.get(age, sp.S.Zero) + direction * value
        start = -drops.pop(sp.S.Zero, sp.S.Zero)
        pieces = (Piece(p.start, p.end, -(p.density.diff(AGE) + rate * p.density)) for p in kernel.pieces)
        return start, Kernel(
            tuple(PointMass(age, drop) for age, drop in drops.items() if not is_zero(drop)),
            tuple(piece for piece in pieces if not is_zero(piece.density)),
        )

    def value(self, density: Expr, age: Expr) -> Expr | None:
        """The limit of a piece's formula at one of its ends, where that is plain to see."""
        if density.has(AppliedUndef):
            if age != 0:
                return None
            density = density.xreplace(dict.fromkeys(density.atoms(AppliedUndef), 1))
        positive = {
            x: sp.Dummy(positive=True) for x in density.free_symbols - {AGE} if self.signs.sign(x) == POSITIVE
        }
        density = density.xreplace(positive)
        if age == 0:
            for call in density.atoms(sp.erfc):
                if _falls_to_minus_infinity(call.args[0]):
                    density = density.xreplace({call: sp.Integer(2)})
        value = sp.S.One * density.xreplace({AGE: age}).xreplace({v: k for k, v in positive.items()})
        unclear = value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or any(p.base == 0 for p in value.atoms(sp.Pow))
        return None if unclear else value


def _falls_to_minus_infinity(argument: Expr) -> bool:
    """Whether this is a + b*log(s) with b > 0."""
    logarithm = sp.Dummy()
    line = argument.xreplace({sp.log(AGE): logarithm})
    slope = line.diff(logarithm)
    return not line.has(AGE) and not slope.has(logarithm) and bool(slope.is_positive)


def _ratio(kernel: Kernel, other: Kernel) -> Expr | None:
    """The constant c with ``kernel = c * other``."""

    def parts(k: Kernel) -> dict[object, Expr]:
        return {**{p.age: p.weight for p in k.points}, **{(p.start, p.end): p.density for p in k.pieces}}

    own, others = parts(kernel), parts(other)
    if not own or own.keys() != others.keys():
        return None
    first = next(iter(own))
    ratio = cancelled(own[first] / others[first])
    return ratio if not ratio.has(AGE) and all(is_zero(own[k] - ratio * others[k]) for k in own) else None
