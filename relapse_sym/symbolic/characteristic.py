"""The characteristic function at an equilibrium, or as typed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp
from sympy import Expr, Symbol

from .._late import Displayed
from ..model.build import named
from ..model.core import Form, find_name
from ..model.deadline import attempt
from ..model.errors import ModelError, suggestion
from ..model.expressions import Scope
from ..model.kernels import Kernel
from ..model.numbers import exact
from ..model.symbols import star, unused_name
from ..model.values import resolve_values
from .conservation import level_set
from .disease_free_state import analysed_form
from .equilibria import Equilibrium
from .flows import vanishing
from .linearisation import CharacteristicMatrix, Z, at_state, characteristic_matrix
from .next_generation import r0_abbreviates
from .positivity import Positivity
from .printing import text
from .quasi_polynomials import Expansion, expand
from .specialising import typed_sums
from .tidy import in_terms_of_r0, length, tidy
from .typed_functions import typed_matrix

_SECONDS_TO_EXPAND = 10
_LARGEST_EXPANDED = 12
_LONGEST_INLINED = 20
_LONGEST_SHOWN = 250


@dataclass(frozen=True, repr=False, eq=False)
class Characteristic(Displayed):
    """A function of ``z`` whose zeros are the growth rates of small disturbances.

    ``expr`` is the true function. Clearing its denominator gives the view ``P + Q*exp(-z*delay)``, or
    with several delays the sum of ``terms[delay]*exp(-z*delay)``. That view also vanishes at
    ``introduced_roots``, which the model does not have. Formulas may hold ``R0``, and values such as
    ``I_star`` where the equilibrium has no closed form.
    """

    z: Symbol
    matrix: CharacteristicMatrix
    values: Mapping[Symbol, Expr]
    equilibrium: Equilibrium | None = None
    conserved: int = 0  # roots at zero that conservation laws account for
    _form: Form = Form(())
    _typed: Expr = sp.S.Zero
    _given: Mapping[Symbol, Any] | None = None

    @cached_property
    def expansion(self) -> Expansion:
        if self.equilibrium is None:
            return replace(_typed_expansion(self._typed, self.z), expr=self._typed)
        return _model_expansion(self._form, *self._state(), self.z)

    @cached_property
    def compact(self) -> tuple[Expr, dict[Expr, Expr]] | None:
        """Where ``expr`` would be a heap: the function in starred values and named transforms, with those."""
        state = self.equilibrium
        if state is None or self.matrix.matrix.rows > _LARGEST_EXPANDED:
            return None
        inlined = [name for name in state if self.matrix.matrix.has(star(name))]
        long_state = state.kind != "disease_free" and (
            bool(state.branch.unknowns) or sum(length(state[name]) for name in inlined) > _LONGEST_INLINED
        )
        kernels = [kernel for _, kernel in self.matrix.transforms if not kernel.is_unspecified]
        named = tuple(
            k for k in kernels if len(k.pieces) > 1 or not all(p.is_exponential_polynomial for p in k.pieces)
        )
        if not named and (not long_state or (state.branch.unknowns and not self._form.definitions)):
            return None
        formulas, r0 = self._state(starred=long_state)
        names = {
            kernel: sp.Function(unused_name(f"K{n}", self._form.names))(self.z)
            for n, kernel in enumerate(named, 1)
        }
        expr = _model_expansion(self._form, formulas, r0, self.z, tuple(names.items()), long_state).expr
        return expr, {name: _transform(kernel, self.z) for kernel, name in names.items() if expr.has(name)}

    def _state(self, starred: bool = False) -> tuple[tuple[tuple[Symbol, Expr], ...], Expr | None]:
        """The equilibrium's formulas to put into the matrix, and the formula to abbreviate as R0."""
        state = self.equilibrium
        assert state is not None
        if state.kind == "disease_free":
            return tuple(state.closed_form.items()), None
        if starred or state.branch.unknowns:
            return tuple(
                (x, sp.S.Zero if x in state.branch.zeros else star(x)) for x in state.closed_form
            ), None
        return tuple(state.closed_form.items()), r0_abbreviates(state.model)

    @property
    def expr(self) -> Expr:
        """The function, factored. For a large model it is an unexpanded ``Determinant``."""
        return self.expansion.expr

    @property
    def factors(self) -> list[tuple[Expr, int]]:
        """The monic factors of the numerator, each with its multiplicity."""
        return list(self.expansion.factors)

    @property
    def terms(self) -> dict[Expr, Expr] | None:
        """Each delay's polynomial, or None if the function has no such form."""
        return self.expansion.terms and dict(self.expansion.terms)

    @property
    def P(self) -> Expr | None:
        """The polynomial without delay, or None if there is no polynomial form."""
        return None if self.terms is None else self.terms.get(sp.S.Zero, sp.S.Zero)

    @property
    def Q(self) -> Expr | None:
        """The polynomial of the one delay: 0 with no delay, and None with several."""
        delayed = [polynomial for delay, polynomial in (self.terms or {}).items() if delay != 0]
        return None if self.terms is None or len(delayed) > 1 else sp.Add(*delayed)

    @property
    def introduced_roots(self) -> list[Expr]:
        return list(self.expansion.introduced_roots)

    @cached_property
    def reduced(self) -> "Characteristic":
        """The function on the level set of the conservation laws: the same roots, less their zeros."""
        if not self.conserved:
            return self
        form = level_set(self._form).form
        return replace(self, matrix=characteristic_matrix(form), conserved=0, _form=form)

    def balls(self) -> dict[Symbol, Any]:
        """The exact parameter values, and enclosures of the equilibrium at the working precision."""
        if self.equilibrium is not None:
            self.equilibrium.model.require_values()
            return {**self.values, **self.equilibrium.balls()}
        for symbol in self._typed.free_symbols - {self.z, *self.values}:
            hint = suggestion(symbol.name, map(str, self.values))
            raise ModelError(
                f"no value for {symbol}", f"{hint}Give values in parameters={{...}}, or by --set name=value."
            )
        return dict(self.values)

    def at(self, values: Mapping[Any, Any]) -> "Characteristic":
        """The function at other parameter values; the equilibrium follows them."""
        if self.equilibrium is not None:
            return characteristic(self.equilibrium.at(values))
        known = self._typed.free_symbols - {self.z} | self.values.keys()
        changes = {
            find_name(name, known, "parameter"): value for name, value in named(values, "values").items()
        }
        return _typed_at(self._typed, self.z, {**(self._given or {}), **changes})

    def __str__(self) -> str:
        z = self.z
        expr, transforms = self.compact or (self.expr, {})
        if isinstance(expr, sp.Determinant) or length(expr) > _LONGEST_SHOWN:
            return (
                f"chi({z}) is the determinant of a matrix of size {self.matrix.matrix.rows}, too long to show"
            )
        if self.compact is not None:
            named = (f"{name} = {text(formula, z)}" for name, formula in transforms.items())
            return "\n".join([f"chi({z}) = {text(expr, z)}", *named])
        terms = self.terms or {}
        delays = [delay for delay in terms if delay != 0]
        waves = {
            "P": sp.S.Zero,
            **{f"Q{number}" if len(delays) > 1 else "Q": delay for number, delay in enumerate(delays, 1)},
        }
        if not delays or len(self.factors) > 1 and len(delays) > 1:
            lines = [f"chi({z}) = {text(self.expr, z)}"]
        else:
            view = " + ".join(
                name + ("" if delay == 0 else f"*{text(sp.exp(-z * delay), z)}")
                for name, delay in waves.items()
            )
            denominator = self.expansion.denominator
            below = (
                text(denominator, z)
                if denominator.is_Pow or denominator == z
                else f"({text(denominator, z)})"
            )
            lines = [f"chi({z}) = {view}" if denominator == 1 else f"chi({z}) = ({view})/{below}"]
            lines += [f"{name} = {text(terms.get(delay, 0), z)}" for name, delay in waves.items()]
        if self.introduced_roots:
            roots = ", ".join(f"{z} = {text(root)}" for root in self.introduced_roots)
            lines.append(f"Clearing the denominator adds {roots}, which the model does not have.")
        return "\n".join(lines)


@lru_cache(maxsize=128)
def _model_expansion(
    form: Form,
    formulas: tuple[tuple[Symbol, Expr], ...],
    r0: Expr | None,
    z: Symbol,
    names: tuple[tuple[Kernel, Expr], ...] = (),
    name_totals: bool = False,
) -> Expansion:
    found = characteristic_matrix(form)
    swaps = {
        Z: z,
        **{symbol: dict(names).get(kernel) or kernel.transform(z) for symbol, kernel in found.transforms},
    }
    state = {star(x): formula for x, formula in formulas}
    rows = [
        [vanishing(at_state(entry, state), (), Positivity.of_form(form)).xreplace(swaps) for entry in row]
        for row in found.matrix.tolist()
    ]
    if any(entry.has(sp.nan, sp.zoo) for row in rows for entry in row):
        raise ModelError(
            "the equations have no derivative at this equilibrium", "Linear stability does not apply here."
        )
    if name_totals:
        totals = {
            total.xreplace(dict(formulas)): star(name)
            for name, total in form.definitions
            if total.is_Add and all(term in form.variables for term in total.args)
        }
        rows = [
            [entry.xreplace({total: name for total, name in totals.items() if total.is_Add}) for entry in row]
            for row in rows
        ]
    sums = typed_sums(form)
    expansion = None
    if len(rows) <= _LARGEST_EXPANDED:
        expansion = attempt(
            _SECONDS_TO_EXPAND, lambda: expand(rows, z, lambda part: in_terms_of_r0(part, r0, sums))
        )
    return expansion or Expansion(sp.Determinant(sp.ImmutableMatrix(rows)))


def _transform(kernel: Kernel, z: Symbol) -> Expr:
    """A kernel's transform, piece by piece, so that each term can be read against its piece."""
    whole = kernel.transform(z)
    if whole.has(sp.Integral) or len(kernel.pieces) < 2:
        return tidy(whole) if not whole.is_Add else whole
    pieces = (tidy(Kernel((), (piece,)).transform(z)) for piece in kernel.pieces)
    return sp.Add(Kernel(kernel.points).transform(z), *pieces)


@lru_cache(maxsize=128)
def _typed_expansion(expr: Expr, z: Symbol) -> Expansion:
    return attempt(_SECONDS_TO_EXPAND, lambda: expand([[expr]], z, tidy)) or Expansion(expr)


def _typed(function: str | Expr, parameters: Mapping[Any, Any] | None) -> Characteristic:
    given = named(parameters, "parameters")
    function = re.sub(r"==?\s*0\s*$", "", function) if isinstance(function, str) else function
    expr = exact(function, "characteristic function", Scope(constants={*given, "z"}))
    z = next(
        (Symbol(name) for name in ("z", "lambda", "s") if expr.has(Symbol(name)) and name not in given),
        Symbol("z"),
    )
    values = {
        find_name(name, {*expr.free_symbols - {z}, *_used_in(given)}, "parameter"): value
        for name, value in given.items()
    }
    return _typed_at(expr, z, values)


def _typed_at(expr: Expr, z: Symbol, given: Mapping[Symbol, Any]) -> Characteristic:
    values = resolve_values(given)
    return Characteristic(z, typed_matrix(expr, z, values), values, _typed=expr, _given=given)


def _used_in(given: Mapping[str, Any]) -> set[Symbol]:
    return set().union(*(exact(value, f"parameter {name}").free_symbols for name, value in given.items()))


def characteristic(
    source: Equilibrium | str | Expr, parameters: Mapping[Any, Any] | None = None
) -> Characteristic:
    """The characteristic function at an equilibrium, or one typed as a formula in ``z``.

    Parameters
    ----------
    source : Equilibrium, str or SymPy expression
        A typed function is made of polynomials and ``exp(-z*tau)``, perhaps over a polynomial.
    parameters : mapping, optional
        Values for a typed function, or changes to those of the equilibrium's model.

    Raises
    ------
    ModelError
        For the function of a neutral or an advanced equation.
    """
    if isinstance(source, str | Expr):
        return _typed(source, parameters)
    if not isinstance(source, Equilibrium):
        remedy = "Pass endemic(model), disease_free(model), equilibrium(model, near=...) or a formula in z."
        raise ModelError(f"a {type(source).__name__} has no one characteristic function", remedy)
    state = source.at(parameters) if parameters else source
    model = state.model
    form = analysed_form(model)
    z = Symbol(
        next(
            (name for name in ("z", "lambda", "zeta") if name not in form.names), unused_name("z", form.names)
        )
    )
    return Characteristic(
        z, characteristic_matrix(form), model.values, state, len(level_set(form).laws), form
    )
