"""The one model form: differential and renewal equations over present values and memory terms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from .._late import Displayed, late
from .assumptions import Sign
from .declarations import Declaration
from .errors import ModelError, Place, suggestion
from .expressions import Scope
from .kernels import Kernel
from .numbers import exact, real_at
from .symbols import TIME
from .tokens import canonical_name, squeezed

T = TypeVar("T")


@dataclass(frozen=True)
class Memory:
    """``symbol`` stands for the integral of ``integrand(x(t - s))`` against the kernel.

    With ``since_start`` the integral was typed over [0, t], so it sees nothing of the history.
    """

    symbol: Symbol
    integrand: Expr
    kernel: Kernel
    since_start: bool = False


@dataclass(frozen=True)
class Equation:
    """``variable' = rhs``, or ``variable = rhs`` for a renewal equation. ``rhs`` is not expanded."""

    variable: Symbol
    rhs: Expr
    differential: bool


@dataclass(frozen=True)
class AgeDensity:
    """``name(t, a) = birth(t - a) * survival(a)`` for a < t. The formulas are in AGE."""

    name: str
    birth: Symbol
    survival: Expr
    initial: Expr


@dataclass(frozen=True)
class Form:
    """All of a model that does not change with its parameter values; derivations are cached on it.

    A renewal equation uses the present values only of differential variables and of renewal variables
    earlier in ``renewal_order``. Definitions and known functions are already substituted everywhere.
    """

    equations: tuple[Equation, ...]
    memories: tuple[Memory, ...] = ()
    definitions: tuple[tuple[Symbol, Expr], ...] = ()
    densities: tuple[AgeDensity, ...] = ()
    renewal_order: tuple[Symbol, ...] = ()
    parameter_signs: tuple[tuple[Symbol, Sign], ...] = ()
    assumptions: tuple[Boolean, ...] = ()
    conditions: tuple[Boolean, ...] = ()  # the order of the kernels' break points, where the values chose it
    infected: tuple[Symbol, ...] = ()  # empty when left to inference
    new_infections: tuple[tuple[Symbol, Expr], ...] = ()
    initial: tuple[tuple[Symbol, Expr], ...] = ()
    history: tuple[tuple[Symbol, Expr], ...] = ()  # formulas in TIME, as given; no defaults filled in

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, part.name) for part in fields(self)))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, Any]:
        return {
            part.name: getattr(self, part.name) for part in fields(self)
        }  # hashes differ between processes

    @cached_property
    def variables(self) -> tuple[Symbol, ...]:
        return tuple(equation.variable for equation in self.equations)

    @cached_property
    def signs(self) -> dict[Symbol, Sign]:
        return dict(self.parameter_signs)

    @cached_property
    def names(self) -> frozenset[str]:
        """Every name that is the model's own."""
        symbols = (*self.variables, *self.signs, *(symbol for symbol, _ in self.definitions))
        return frozenset(symbol.name for symbol in symbols)

    def at_rest(self, expr: Expr) -> Expr:
        """``expr`` on a constant solution: each kernel replaced by its mass."""
        return expr.xreplace(
            {memory.symbol: memory.kernel.mass * memory.integrand for memory in self.memories}
        )

    @cached_property
    def steady(self) -> dict[Symbol, Expr]:
        """For each variable, the formula that vanishes at an equilibrium."""
        return {
            equation.variable: self.at_rest(equation.rhs)
            - (0 if equation.differential else equation.variable)
            for equation in self.equations
        }


@dataclass(frozen=True)
class Source:
    """A model as the user gave it."""

    equations: str | tuple[sp.Eq, ...]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    initial: Mapping[str, Any] = field(default_factory=dict)
    history: Mapping[str, Any] = field(default_factory=dict)
    assume: tuple[Any, ...] = ()
    new_infections: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    symbols: Mapping[str, str] = field(default_factory=dict)  # the user's own LaTeX for names
    added: tuple[str, ...] = ()  # lines from Model.define
    fixed: Mapping[str, Any] = field(default_factory=dict)  # parameters from Model.fix
    origin: str = "equations"  # the name and first line of the equations, for error messages
    first_line: int = 1
    folder: Path = Path()


@dataclass(frozen=True, repr=False, eq=False)
class Model(Displayed):
    """An immutable model. Make one with ``relapse_sym.model`` or ``relapse_sym.load``."""

    form: Form
    values: Mapping[Symbol, Expr]  # exact; a parameter without a value is absent
    source: Source
    declarations: tuple[Declaration, ...]  # the lines as typed, in SymPy
    scope: Scope
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables that have a differential or a renewal equation."""
        return tuple(variable.name for variable in self.form.variables)

    @property
    def parameters(self) -> dict[str, Expr | None]:
        """Each parameter's exact value, or None."""
        return {symbol.name: self.values.get(symbol) for symbol in self.form.signs}

    def at(self, values: Mapping[Any, Any]) -> "Model":
        """A copy with other parameter values."""
        return late("with_values")(self, values)

    def fix(self, values: Mapping[Any, Any]) -> "Model":
        """A copy in which numbers or formulas replace these parameters, in every derivation."""
        fixed = {self.parameter(name).name: value for name, value in values.items()}
        return self._rebuilt(fixed={**self.source.fixed, **fixed})

    def define(self, lines: str, parameters: Mapping[str, Any] | None = None) -> "Model":
        """A copy with more lines, such as ``P(s) = exp(-alpha*s)``. Each replaces any of its name."""
        return self._rebuilt(
            added=(*self.source.added, lines), parameters={**self.source.parameters, **(parameters or {})}
        )

    def starting(
        self, initial: Mapping[str, Any] | None = None, history: Mapping[str, Any] | None = None
    ) -> "Model":
        """A copy with other initial values or histories; variables not named keep theirs."""
        return self._rebuilt(
            initial={**self.source.initial, **(initial or {})},
            history={**self.source.history, **(history or {})},
        )

    def _rebuilt(self, **changes: Any) -> "Model":
        return late("build")(replace(self.source, **changes))

    def parameter(self, name: str | Symbol) -> Symbol:
        """The parameter of this name, however it is spelt."""
        return find_name(name, self.form.signs, "parameter")

    def formula(self, expr: Any, source: str = "formula") -> Expr:
        """A text or SymPy formula in variables and parameters, with definitions and functions put in."""
        return late("static_formula")(self, exact(expr, source, self.scope))

    def evaluate(self, expr: Any) -> float:
        """The value of a SymPy formula or a text. It may use ``R0`` and ``endemic.I``."""
        formula = self.formula(expr)
        values = dict(self.values)
        while derived := formula.free_symbols - self.form.signs.keys() - values.keys():
            symbol = min(derived, key=str)
            value = late("derived_value")(self, symbol)
            if isinstance(value, Expr):
                formula = formula.xreplace({symbol: value})
            else:
                values[symbol] = value
        self.require_values(formula)
        return real_at(formula, values)

    def require_values(self, *formulas: Expr) -> None:
        """Raise a ModelError unless these formulas, or else the whole model, can be evaluated."""
        form = self.form
        if not formulas:
            kernels = [memory.kernel for memory in form.memories]
            formulas = (
                *(equation.rhs for equation in form.equations),
                *(memory.integrand for memory in form.memories),
                *(piece.density for kernel in kernels for piece in kernel.pieces),
                *(symbol for kernel in kernels for symbol in kernel.free_symbols),
            )
        for call in set().union(*(formula.atoms(AppliedUndef) for formula in formulas)):
            raise ModelError(
                f"the function {call.name} is unspecified", f"Add a line {call.name}(x) = ... to get numbers."
            )
        used = set().union(*(formula.free_symbols for formula in formulas))
        missing = [symbol for symbol in form.signs if symbol in used and symbol not in self.values]
        if missing:
            names = ", ".join(symbol.name for symbol in missing)
            hint = suggestion(missing[0].name, [symbol.name for symbol in self.values])
            remedy = f"{hint}Give values under [parameters], in parameters={{...}}, or by --set name=value."
            raise ModelError(f"no value for {names}", remedy, self.scope.places.get(missing[0]))

    @property
    def is_numeric(self) -> bool:
        """Whether every parameter of the equations has a value and every function a formula."""
        try:
            self.require_values()
        except ModelError:
            return False
        return True

    def __str__(self) -> str:
        lines = [_line(declaration) for declaration in self.declarations]
        values = ", ".join(f"{symbol} = {_short(value)}" for symbol, value in self.values.items())
        return "\n".join(filter(None, [self.name, *lines, values and f"with {values}"]))


def _short(value: Expr) -> str:
    """A value as a decimal if that is exact."""
    decimal = f"{float(value):.15g}"
    return (
        decimal
        if value.is_Rational and abs(value) < 1e300 and sp.Rational(decimal) == value
        else late("text")(value)
    )


def _line(declaration: Declaration) -> str:
    name, arguments = declaration.name, ", ".join(argument.name for argument in declaration.arguments)
    left = {
        "differential": f"{name}'",
        "algebraic": name,
        "function": f"{name}({arguments})",
        "transport": f"d{name}/dt + d{name}/d{arguments}",
        "boundary": f"{name}(t, 0)",
    }[declaration.kind]
    if declaration.rhs is None:
        return f"{left} = unspecified"
    present = {
        call: Symbol(call.name) for call in declaration.rhs.atoms(AppliedUndef) if call.args == (TIME,)
    }
    return f"{left} = {late('text')(declaration.rhs.xreplace(present))}"


def find_name(name: str | Symbol, known: Iterable[Symbol], what: str, place: Place | None = None) -> Symbol:
    """The symbol with this name. Greek letters may be spelt out, and ``beta1`` finds ``beta_1``."""
    by_name = {symbol.name: symbol for symbol in known}
    wanted = canonical_name(str(name).strip())
    alike = [other for other in by_name if squeezed(other) == squeezed(wanted)]
    if wanted in by_name or len(alike) == 1:
        return by_name[wanted if wanted in by_name else alike[0]]
    remedy = f"{suggestion(wanted, by_name)}The model has: {', '.join(by_name) or 'none'}."
    raise ModelError(f"{name} is not a {what} of the model", remedy, place)


def require_model(given: Any) -> None:
    if not isinstance(given, Model):
        raise ModelError(f"got {given!r:.60}", "Give a model, from load(...) or model(...).", Place("model"))


def per_form(derive: Callable[[Form], T]) -> Callable[[Form], T]:
    """Cache a derivation, so that other parameter values never repeat it."""
    return wraps(derive)(lru_cache(maxsize=256)(derive))
