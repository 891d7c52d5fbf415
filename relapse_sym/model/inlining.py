"""Put functions, constants and definitions into the formulas that use them."""

from collections.abc import Collection, Iterable, Mapping

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from .declarations import Declaration
from .errors import ModelError
from .functions import Stieltjes, branches
from .limits import MAX_FORMULA_SIZE, applied, substituted
from .symbols import AGE, ARGUMENT, TIME


def calls_of(expr: Expr, names: Collection[str]) -> set[Expr]:
    return {call for call in expr.atoms(AppliedUndef) if call.name in names}


def formula_size(expr: Expr, sizes: dict[Expr, int]) -> int:
    """The nodes of the formula written out in full; ``sizes`` remembers the parts already counted."""
    if expr not in sizes:
        sizes[expr] = 1 + sum(formula_size(part, sizes) for part in expr.args)
    return sizes[expr]


def _slope(function: sp.Lambda, argument: Expr) -> Expr:
    variable = sp.Dummy("x", real=True)
    return branches(function(variable)).diff(variable).subs(variable, argument)


class Inliner:
    """Sorts the ``X = ...`` lines into renewal equations and definitions, and substitutes the latter.

    A line is a renewal equation if it looks into the past, or if it is among ``kept``.
    """

    def __init__(self, declarations: Iterable[Declaration], kept: Collection[str] = ()) -> None:
        self._lines = {line.name: line for line in declarations if line.kind != "boundary"}
        self._timed = {name for name, line in self._lines.items() if line.kind != "function"}
        self._bodies: dict[str, Expr] = {}
        self._open: list[str] = []
        self._sizes: dict[Expr, int] = {}
        constant = self._constants() - set(kept)
        self.states = [
            name
            for name, line in self._lines.items()
            if line.kind in ("differential", "transport")
            or (
                line.kind == "algebraic"
                and (name in kept or self._remembers(line.rhs, self._timed - constant))
            )
        ]

    def _constants(self) -> set[str]:
        constant: set[str] = set()
        candidates = {
            name: line.rhs for name, line in self._lines.items() if line.kind in ("algebraic", "function")
        }
        while True:
            varying = self._lines.keys() - constant
            found = {
                name for name, rhs in candidates.items() if rhs is None or not calls_of(rhs, varying)
            } - constant
            if not found:
                return constant
            constant |= found

    @staticmethod
    def _remembers(rhs: Expr | None, varying: Collection[str]) -> bool:
        return rhs is not None and any(call.args != (TIME,) for call in calls_of(rhs, varying))

    def inline(self, expr: Expr) -> Expr:
        """``expr`` in states, parameters and unspecified functions alone."""
        if not expr.args or not expr.has(AppliedUndef):
            return expr
        arguments = [self.inline(argument) for argument in expr.args]
        if isinstance(expr, AppliedUndef):
            return self._call(expr.name, arguments)
        return expr if arguments == list(expr.args) else applied(expr.func, arguments)

    def _call(self, name: str, arguments: list[Expr]) -> Expr:
        if name.endswith("'"):
            return self._derivative(name[:-1], arguments)
        line = self._lines.get(name)
        if line is None or line.rhs is None or name in self.states:
            return sp.Function(name)(*arguments)
        formals = line.arguments if line.kind == "function" else (TIME,)
        body = self._body(line)
        # Fresh integration variables, so that an argument is never captured by one.
        fresh = {bound: sp.Dummy(bound.name) for part in body.atoms(sp.Integral) for bound in part.variables}
        swaps: Mapping[Expr, Expr] = {**fresh, **dict(zip(formals, arguments, strict=True))}
        result = self._limited(substituted(body, swaps, line.place), line)
        # P'(x) in a function's body turns out to be a plain derivative when x is not an age.
        slopes = [part for part in result.atoms(Stieltjes) if not self._is_age(part.args[1])]
        return result.xreplace({part: _slope(*part.args) for part in slopes})

    def _is_age(self, argument: Expr) -> bool:
        bound = any(isinstance(symbol, sp.Dummy) or symbol == AGE for symbol in argument.free_symbols)
        return bound and not calls_of(argument, self._timed)

    def _derivative(self, name: str, arguments: list[Expr]) -> Expr:
        if len(arguments) != 1:
            raise ModelError(f"{name}' needs a function of one argument", f"Write {name}'(x).")
        (argument,) = arguments
        negative = sp.Lambda(ARGUMENT, -self._call(name, [ARGUMENT]))
        # The negative is a positive measure for a survival function, so kernels keep their sign.
        return -(Stieltjes if self._is_age(argument) else _slope)(negative, argument)

    def _body(self, line: Declaration) -> Expr:
        if line.name in self._open:
            loop = " -> ".join([*self._open[self._open.index(line.name) :], line.name])
            remedy = "Solve for one of them, or give it a differential equation."
            raise ModelError(f"the definitions go round in a circle: {loop}", remedy, line.place)
        if line.name not in self._bodies:
            self._forecast(line)
            self._open.append(line.name)
            try:
                self._bodies[line.name] = self._limited(self.inline(line.rhs), line)
            finally:
                self._open.pop()
        return self._bodies[line.name]

    def _forecast(self, line: Declaration) -> None:
        """Refuse functions that multiply each other's size, by counting, before any is built."""
        budget = 5 * MAX_FORMULA_SIZE

        def count(expr: Expr, inside: frozenset[str]) -> None:
            nonlocal budget
            budget -= 1
            if budget < 0:
                raise _too_large(line)
            inner = self._lines.get(expr.name) if isinstance(expr, AppliedUndef) else None
            if inner and inner.kind == "function" and inner.rhs is not None and inner.name not in inside:
                count(inner.rhs, inside | {inner.name})
            for part in expr.args:
                count(part, inside)

        count(line.rhs, frozenset({line.name}))

    def _limited(self, expr: Expr, line: Declaration) -> Expr:
        if formula_size(expr, self._sizes) > MAX_FORMULA_SIZE:
            raise _too_large(line)
        return expr


def _too_large(line: Declaration) -> ModelError:
    problem = f"{line.name} grows past the limit of {MAX_FORMULA_SIZE} terms when written out"
    return ModelError(problem, "Nest fewer definitions.", line.place)
