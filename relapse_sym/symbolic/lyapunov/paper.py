"""Formulas as a paper prints them: variables as functions of t, and averages as integrals."""

import sympy as sp
from sympy import Expr, Symbol

from ...model.symbols import AGE, TIME, unused_name
from ..algebra import cancelled
from ..specialising import typed_sums
from ..tidy import tidy
from .facts import put
from .lags import Lag
from .system import System


def volterra(ratio: Expr) -> Expr:
    """x - 1 - log(x), which is positive except at x = 1."""
    return ratio - 1 - sp.log(ratio)


def product(weight: Expr, body: Expr) -> Expr:
    """A product in which a number is not multiplied into the bracket."""
    if weight.is_Number and weight != 1 and body.is_Add:
        return sp.Mul(weight, body, evaluate=False)
    return weight * body


class Paper:
    """``shown`` has the formulas to print for symbols of our own; masses are always written out."""

    def __init__(self, system: System, shown: dict[Symbol, Expr] | None = None) -> None:
        self.system, self.lags = system, system.lags
        self.age, self.moment = (Symbol(unused_name(name, system.names)) for name in "su")
        self.shown = {lag.mass: lag.kernel.mass for lag in self.lags.all if not lag.is_delay} | (shown or {})
        self.sums = typed_sums(system.form)[:12]

    def written_out(self, expr: Expr) -> Expr:
        return put(put(expr, self.shown), self.shown)

    def constant(self, expr: Expr) -> Expr:
        expr = self.written_out(expr)
        return tidy(expr, self.sums) if sp.count_ops(expr) < 80 else expr

    def timed(self, expr: Expr, time: Expr = TIME) -> Expr:
        calls = {}
        for symbol in expr.free_symbols & self.lags.symbols:
            variable, lag = self.lags.origin.get(symbol, (symbol, None))
            back = 0 if lag is None else lag.reach if lag.is_delay else self.age
            calls[symbol] = sp.Function(variable.name)(time - back)
        return put(put(expr, calls), self.shown)

    def over(self, lag: Lag, body: Expr) -> Expr:
        """The integral of ``body``, a formula in the age, against a kernel."""
        return sp.Add(
            *(
                sp.Integral(product(put(p.density, {AGE: self.age}), body), (self.age, p.start, p.end))
                for p in lag.kernel.pieces
            )
        )

    def term(self, weight: Expr, body: Expr) -> Expr:
        shown = self.timed(body)
        for lag in self.lags.all:
            if lag in self.lags.of(body) and not lag.is_delay:
                weight, shown = cancelled(weight / lag.mass), self.over(lag, shown)
        return product(self.constant(weight), shown)

    def formula(self, expr: Expr) -> Expr:
        return sp.Add(*(self.term(flow.rate, flow.shape) for flow in self.lags.flows(expr)))

    def equation(self, variable: Symbol) -> sp.Eq:
        left = Symbol(f"{variable}'")
        return sp.Eq(left, self.formula(self.system.field[variable]), evaluate=False)

    def stored(self, weight: Expr, lag: Lag, body: Expr) -> Expr:
        """The integral over the past whose derivative is ``weight * mass * (body now - body then)``."""
        back = lag.reach if lag.is_delay else self.age
        inner = sp.Integral(self.timed(body, self.moment), (self.moment, TIME - back, TIME))
        return self.constant(weight) * (inner if lag.is_delay else self.over(lag, inner))

    def in_transit(self, weight: Expr, lag: Lag, body: Expr, entry: Expr, decay: Expr) -> Expr:
        """Those who entered ``entry`` ago or earlier and will leave by this lag, less ``decay``."""
        back = lag.reach if lag.is_delay else self.age
        survivors = sp.exp(-decay * (TIME - self.moment)) * self.timed(body, self.moment)
        inner = sp.Integral(survivors, (self.moment, TIME - back, TIME - entry))
        if lag.is_delay:
            return self.constant(weight * sp.exp(decay * back)) * inner
        return self.constant(weight) * self.over(lag, sp.exp(decay * back) * inner)
