"""Turn delayed values and integrals over the past into memory terms."""

from collections.abc import Collection, Iterator, Mapping

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .assumptions import Ordering
from .by_parts import with_parts
from .core import Memory
from .errors import ModelError, Place
from .functions import Stieltjes
from .inlining import calls_of
from .kernels import Kernel
from .splitting import closed_integral, kernel_of
from .symbols import AGE, TIME

_TIME_REMEDY = (
    "Only autonomous models are analysed: t may stand in X(t - tau) and in the limits of an integral."
)


class MemoryCollector:
    """Rewrites formulas in functions of time over plain symbols, and gathers the memory terms."""

    def __init__(self, states: Collection[str], sign_of: Ordering, places: Mapping[Expr, Place]) -> None:
        self._states, self._sign_of, self._places = states, sign_of, places
        self._found: dict[tuple[Expr, Kernel, bool], Symbol] = {}
        self._lowered: dict[Expr, Expr] = {}

    @property
    def memories(self) -> tuple[Memory, ...]:
        return tuple(Memory(symbol, *key) for key, symbol in self._found.items())

    def lower(self, expr: Expr, place: Place | None) -> Expr:
        try:
            lowered = self._lower(expr)
            if lowered.has(TIME):
                raise ModelError("explicit time dependence is not supported", _TIME_REMEDY)
            if lowered.has(Stieltjes) and not lowered.has(sp.Integral):
                raise ModelError(
                    "a Stieltjes derivative stands outside an integral", "Put it in integral(...)."
                )
        except ModelError as error:
            raise ModelError(error.problem, error.remedy, error.place or place) from None
        return lowered

    def _lower(self, expr: Expr) -> Expr:
        if expr not in self._lowered:
            self._lowered[expr] = self._rewritten(expr) if expr.args else expr
        return self._lowered[expr]

    def _rewritten(self, expr: Expr) -> Expr:
        if isinstance(expr, AppliedUndef) and expr.name in self._states:
            lag = self._lag(expr)
            if lag.has(TIME):
                problem = f"{expr} has a time-dependent delay; explicit time dependence is not supported"
                raise ModelError(
                    problem, f"Write {expr.name}(t - tau) with a constant tau.", self._places.get(expr)
                )
            return Symbol(expr.name) if lag == 0 else self._symbol(Symbol(expr.name), Kernel.delay(lag))
        if isinstance(expr, sp.Integral) and calls_of(expr, self._states):
            return self._integral(expr)
        if not expr.has(AppliedUndef, sp.Integral):
            return expr
        if isinstance(expr, sp.Integral):
            return self.close_integrals(expr)
        return expr.func(*(self._lower(argument) for argument in expr.args))

    def close_integrals(self, expr: Expr) -> Expr:
        """Integrals of known functions in closed form, the innermost first."""
        return expr.replace(
            lambda part: isinstance(part, sp.Integral) and not part.has(TIME),
            lambda part: closed_integral(part, self._sign_of),
        )

    def _lag(self, call: Expr) -> Expr:
        if len(call.args) != 1:
            raise ModelError(f"{call.name} takes one argument, the time", f"Write {call.name}(t - tau).")
        if calls_of(call.args[0], self._states):
            problem = f"{call} has a state-dependent delay, which is not supported"
            raise ModelError(problem, "A delay may depend on parameters only.", self._places.get(call))
        return sp.expand_mul(TIME - self.close_integrals(call.args[0]))

    def _symbol(self, integrand: Expr, kernel: Kernel, since_start: bool = False) -> Expr:
        if not kernel.points and not kernel.pieces:
            return sp.S.Zero
        return self._found.setdefault((integrand, kernel, since_start), Symbol(f"_m{len(self._found)}"))

    def _integral(self, integral: sp.Integral) -> Expr:
        variable = integral.limits[0][0]
        inner = [part for part in integral.function.atoms(sp.Integral) if calls_of(part, self._states)]
        if len(integral.limits) > 1 or inner:
            remedy = "Name the inner one, as in Y = integral(...), and use Y(t - s)."
            raise ModelError("an integral over the past stands inside another", remedy)
        if len(integral.limits[0]) != 3:
            raise ModelError("an integral has no limits", "Write integral(f, s, a, b).")
        if any(calls_of(limit, self._states) for limit in integral.limits[0][1:]):
            remedy = "The limits of an integral may depend on t and on parameters only."
            raise ModelError("this integral has a state-dependent delay, which is not supported", remedy)
        parts = self._parts(integral.function, variable)
        return sp.Add(*(self._part(part, lag, *integral.limits[0]) for part, lag in parts))

    def _lags(self, expr: Expr, variable: Symbol) -> set[Expr]:
        return {self._lag(call) for call in calls_of(expr, self._states) if call.has(variable)}

    def _parts(self, integrand: Expr, variable: Symbol) -> Iterator[tuple[Expr, Expr]]:
        """The integrand as a sum of parts that each look back by one lag."""
        lags = self._lags(integrand, variable)
        if len(lags) <= 1:
            otherwise = TIME - variable if _in_time(integrand, variable, self._states) else variable
            yield integrand, lags.pop() if lags else otherwise
            return
        terms = sp.Add.make_args(integrand if integrand.is_Add else sp.expand_mul(integrand, deep=False))
        if len(terms) == 1:
            remedy = "Name one of them, as in Y = X(t - tau), and use Y(t - s)."
            raise ModelError("one term of an integral looks back by two different lags", remedy)
        for term in terms:
            yield from self._parts(term, variable)

    def _part(self, integrand: Expr, lag: Expr, variable: Symbol, lower: Expr, upper: Expr) -> Expr:
        slope = lag.diff(variable)
        if slope not in (1, -1):
            raise ModelError(
                f"cannot integrate over the lag {lag}", "Write the integrand with X(t - s) or X(s)."
            )
        ends = [
            limit * slope if limit.is_infinite else sp.expand_mul(lag.xreplace({variable: limit}))
            for limit in (lower, upper)
        ]
        start, end = (self.close_integrals(limit) for limit in (ends if slope == 1 else ends[::-1]))
        since_start = end == TIME
        end = sp.oo if since_start else end
        if start.has(TIME) or end.has(TIME):
            raise ModelError("the limits of this integral give explicit time dependence", _TIME_REMEDY)
        if (
            start.is_infinite
            or self._sign_of(start) < 0
            or (end is not sp.oo and self._sign_of(end - start) < 0)
        ):
            remedy = "Integrate X(t - s) from 0 to w, or X(s) from t - w to t."
            raise ModelError("this integral runs backwards or into the future", remedy)
        past = {name: sp.Dummy(name) for name in self._states}
        calls = calls_of(integrand, self._states)
        swaps = {call: past[call.name] if call.has(variable) else self._lower(call) for call in calls}
        in_age = integrand.xreplace(swaps).xreplace({variable: sp.expand_mul(slope * (AGE - lag) + variable)})
        if in_age.has(TIME):
            in_age = in_age.replace(lambda part: part.is_Add and part.has(TIME), sp.expand_mul)
            in_age = sp.powsimp(in_age, combine="exp")
        if in_age.has(TIME):
            raise ModelError("this integrand has explicit time dependence", _TIME_REMEDY)
        lagged = {dummy: Symbol(name) for name, dummy in past.items()}
        present = {*lagged.values(), *self._found.values()}
        total = sp.S.Zero
        separated = _separate(self.close_integrals(in_age), set(lagged), present)
        for (outside, inside), density in ((key, x) for key in separated for x in _by_slope(separated[key])):
            sign = -1 if density.as_coeff_Mul()[0].is_negative else 1
            kernel = with_parts(
                kernel_of(sign * density, start, end, self._sign_of), start, end, self._sign_of
            )
            if inside == 1 and not since_start:
                total += sign * outside * kernel.mass
            else:
                total += sign * outside * self._symbol(inside.xreplace(lagged), kernel, since_start)
        return total


def _by_slope(density: Expr) -> list[Expr]:
    """The density as terms that each have at most one Stieltjes derivative, as a factor."""
    slopes = list(sp.ordered(density.atoms(Stieltjes)))
    if not slopes or (len(slopes) == 1 and not (density / slopes[0]).has(Stieltjes)):
        return [density]
    marks = {slope: sp.Dummy() for slope in slopes}
    marked = density.xreplace(marks)
    weights = {slope: marked.diff(mark) for slope, mark in marks.items()}
    if any(weight.has(*marks.values()) for weight in weights.values()):
        return [density]
    rest = marked.xreplace(dict.fromkeys(marks.values(), sp.S.Zero))
    return [rest, *(weight * slope for slope, weight in weights.items())]


def _in_time(integrand: Expr, variable: Symbol, states: Collection[str]) -> bool:
    """Whether the integration variable is a time, as in exp(-d*(t - u)), rather than an age."""
    return integrand.xreplace(dict.fromkeys(calls_of(integrand, states), sp.Dummy())).has(TIME)


def _separate(expr: Expr, lagged: set[Symbol], present: set[Symbol]) -> dict[tuple[Expr, Expr], Expr]:
    """``expr`` as a sum of products: {(factor in present values, factor in past values): kernel density}."""
    one = sp.S.One
    symbols = expr.free_symbols
    kinds = (bool(symbols & present), bool(symbols & lagged), AGE in symbols)
    if sum(kinds) <= 1 and not (expr.is_Mul and (kinds[0] or kinds[1])):
        return {(expr, one): one} if kinds[0] else {(one, expr): one} if kinds[1] else {(one, one): expr}
    if isinstance(expr, sp.exp) and expr.exp.is_Add:
        factors = [sp.exp(term) for term in expr.exp.args]
    elif expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and 1 < expr.exp <= 8:
        factors = [expr.base] * int(expr.exp)
    elif expr.is_Mul:
        factors = list(expr.args)
    elif expr.is_Add:
        total: dict[tuple[Expr, Expr], Expr] = {}
        for term in expr.args:
            for key, density in _separate(term, lagged, present).items():
                total[key] = total.get(key, 0) + density
        return total
    elif isinstance(expr, sp.Piecewise) and not any(
        test.free_symbols & (lagged | present) for _, test in expr.args
    ):
        cases = [(_separate(value, lagged, present), test) for value, test in expr.args]
        keys = dict.fromkeys(key for parts, _ in cases for key in parts)
        return {key: sp.Piecewise(*((parts.get(key, 0), test) for parts, test in cases)) for key in keys}
    else:
        raise ModelError(
            "an integrand is not a sum of products kernel(s) * g(values at t - s) * h(values at t)",
            "Kernels that depend on the state are not supported; write the integrand in that form.",
        )
    products = {(one, one): one}
    for factor in factors:
        previous, products = products, {}
        for (outside, inside), density in _separate(factor, lagged, present).items():
            for (other_outside, other_inside), other_density in previous.items():
                key = (outside * other_outside, inside * other_inside)
                products[key] = products.get(key, 0) + density * other_density
    return products
