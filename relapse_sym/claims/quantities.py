"""What R0, endemic.I and endemic.P(z) stand for in a claim, derived from the model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp
from flint import ctx
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..model.ages import along_characteristics, reduce_ages
from ..model.assembly import fixed_values
from ..model.assumptions import Ordering, Sign
from ..model.balls import NoEnclosure
from ..model.core import Model
from ..model.errors import ModelError, ModelWarning, Place
from ..model.inlining import Inliner
from ..model.kernels import Piece, integrate
from ..model.memory import MemoryCollector
from ..model.splitting import closed_integral
from ..model.symbols import AGE, TIME, star
from ..symbolic.characteristic import Characteristic, characteristic
from ..symbolic.disease_free_state import analysed_form, disease_free_states, free_symbol
from ..symbolic.equilibria import Equilibrium, NoEquilibrium, disease_free, endemic, solutions
from ..symbolic.flows import vanishing
from ..symbolic.infection import infected_variables
from ..symbolic.linearisation import at_state
from ..symbolic.next_generation import r0_abbreviates, split, split_of
from ..symbolic.signs.conditions import compare, conjuncts, gap, negation, rewritten
from .operations import Undecidable, coefficient, complex_parts, derivative, modulus, with_value
from .vocabulary import KINDS, REPRODUCTION_NUMBER, UNIT, Pending

R0 = Symbol("R0")


class _RealOrdering(Ordering):
    """Signs of real parts, which are what decides whether an integral converges."""

    def __call__(self, expr: Expr) -> int:
        try:
            return super().__call__(complex_parts(expr)[0])
        except ModelError:
            raise Undecidable(f"an integral depends on the sign of {expr}; state it under `given`") from None


class Quantities:
    """Puts the derived quantities into formulas. ``model`` has values only if the claim is about them."""

    def __init__(
        self, model: Model, signs: Mapping[Symbol, Sign], given: Sequence[Boolean] = (), free_state: int = 0
    ) -> None:
        self._free_state = free_state
        self.model, self.form = model, model.form
        self._ages = {x for x, sign in signs.items() if sign != "real" and x not in self.form.signs}
        # A transform is taken where it converges, and continued from there.
        signs = {**signs, Symbol("z"): "positive"} if Symbol("z") not in signs else signs
        known = [*self.form.assumptions, *self.form.conditions, *(x for x in given if not x.has(Pending))]
        self._ordering = _RealOrdering(signs, known, model.values)
        self._states: dict[str, Equilibrium] = {}
        self._functions: dict[str, Characteristic] = {}
        self._known: dict[Expr, Expr] = {}

    def state(self, kind: str) -> Equilibrium:
        if kind not in self._states:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)
                try:
                    self._states[kind] = self._disease_free() if kind == "disease_free" else self._endemic()
                except NoEquilibrium as error:
                    raise Undecidable(error.problem) from None
        return self._states[kind]

    def _disease_free(self) -> Equilibrium:
        if not self._free_state:
            return disease_free(self.model)
        state = disease_free_states(self.form)[self._free_state]
        return Equilibrium(self.model, "disease_free", state.notes, state.branch)

    def free_state_cases(self) -> list[Boolean]:
        """Where each disease-free state is the one meant, if what was resolved so far depends on that."""
        if "r0" not in vars(self) and "disease_free" not in self._states:
            return []
        feasible = [
            sp.And(*(compare(value, ">") for x, value in state.formulas if x not in state.branch.zeros))
            for state in disease_free_states(self.form)
            if not state.branch.unknowns
        ]
        if len(feasible) < max(len(disease_free_states(self.form)), 2):
            return []
        later = [sp.And(own, *map(negation, feasible[:k])) for k, own in enumerate(feasible) if k]
        return [feasible[0] if sp.true in feasible else negation(sp.Or(*later)), *later]

    def _endemic(self) -> Equilibrium:
        form = analysed_form(self.model)
        found, infected = solutions(form), set(infected_variables(form))
        sizes = [len(x.zeros) for x in (found.branches if found else ()) if not infected <= x.zeros]
        if sizes.count(min(sizes, default=0)) > 1 and not self.model.is_numeric:
            raise Undecidable(
                "the model has endemic equilibria of several kinds, so `endemic` names none of them"
            )
        return endemic(self.model)

    def unknowns(self, kind: str) -> tuple[Symbol, ...]:
        """The symbols for the values that have no closed form."""
        unknowns = self.state(kind).branch.unknowns
        return tuple(star(x) if kind == "endemic" else free_symbol(self.form, x) for x in unknowns)

    def implicit(self, formulas: Sequence[Expr]) -> dict[str, tuple[Symbol, ...]]:
        """The unknowns of each equilibrium without a closed form that these resolved formulas use."""
        used = set().union(*(formula.free_symbols for formula in formulas)) - self.form.signs.keys()
        if any(free_symbol(self.form, x) in used for x in self.form.variables):
            self.state("disease_free")
        kinds = [kind for kind in KINDS if kind in self._states]
        return {kind: self.unknowns(kind) for kind in kinds if used & set(self.unknowns(kind))}

    def relations(self, kind: str) -> tuple[Boolean, ...]:
        """The equations of the unknowns, and that the other values are positive."""
        state = self.state(kind)
        names = dict(zip(state.branch.unknowns, self.unknowns(kind), strict=True))
        equations = [compare(at_state(equation, names), "==") for equation in state.branch.equations]
        return conjuncts(*equations, self.feasible(kind))

    def enclosures(self, kind: str) -> dict[Symbol, Any]:
        """The unknowns at the model's values."""
        state = self.state(kind)
        try:
            with ctx.workprec(400):
                balls = state.point.balls()
        except (NoEnclosure, NoEquilibrium) as error:
            raise Undecidable(getattr(error, "problem", str(error))) from None
        return {name: balls[x] for x, name in zip(state.branch.unknowns, self.unknowns(kind), strict=True)}

    def feasible(self, kind: str) -> Boolean:
        state = self.state(kind)
        values = dict.fromkeys(x for x in state.closed_form.values() if x != 0 and not x.is_Symbol)
        return sp.And(*(compare(x, ">" if kind == "endemic" else ">=") for x in values))

    def endemic_conditions(self) -> Boolean:
        """That the endemic formulas are not negative, if the claim has used them."""
        if "endemic" not in self._states or self.unknowns("endemic"):
            return sp.true
        formulas = [x for x in self.state("endemic").closed_form.values() if x != 0]
        return sp.And(*(compare(x, ">=") for x in formulas))

    def is_positivity(self, claim: Boolean) -> bool:
        """Whether a claim says no more than that values of the endemic state are positive."""
        values = set(self.state("endemic").closed_form.values())
        return all(
            part.is_Relational and gap(part)[1] == ">" and gap(part)[0] in values for part in conjuncts(claim)
        )

    @cached_property
    def r0(self) -> Expr:
        if self._free_state:
            return split_of(self.form, disease_free_states(self.form)[self._free_state]).R0
        return split(self.model).R0

    @property
    def r0_if_used(self) -> Expr | None:
        """The formula that R0 may abbreviate in what is shown."""
        is_used = "r0" in vars(self) or self._states
        return r0_abbreviates(self.model) if is_used and not self._free_state else None

    @cached_property
    def _inliner(self) -> tuple[Inliner, Sequence[object]]:
        declarations, cohorts = reduce_ages(self.model.declarations, self.form.names)
        return Inliner(declarations, self.model.variables), cohorts

    def lowered(self, expr: Expr) -> Expr:
        """With the model's definitions and functions put in, and integrals of known functions closed."""
        if expr.has(AppliedUndef, sp.Integral):
            inliner, cohorts = self._inliner
            expr = inliner.inline(along_characteristics(expr, cohorts))  # type: ignore[arg-type]
            expr = expr.xreplace(fixed_values(self.model.source))
            expr = expr.replace(
                lambda x: isinstance(x, sp.Derivative | sp.Subs), lambda x: x.doit(deep=False)
            )
            expr = expr.xreplace({x: self.resolve(x) for x in _derived_in_integrals(expr, self.form.names)})
            expr = expr.replace(lambda x: isinstance(x, sp.Integral) and not x.has(TIME), _from_zero)
            expr = expr.replace(self._is_running, self._running_total)
            collector = MemoryCollector(inliner.states, self._ordering, {})
            expr = collector.lower(expr, Place("says"))
            if collector.memories:
                remedy = "Use present values only; a functional goes under `functional`."
                raise ModelError("this formula looks into the past", remedy, Place("says"))
        return expr.xreplace(fixed_values(self.model.source))

    def _is_running(self, expr: Expr) -> bool:
        """Whether this is an integral from 0 to a declared age, as a survival function at that age has."""
        if not isinstance(expr, sp.Integral) or expr.has(TIME, AppliedUndef) or len(expr.limits) > 1:
            return False
        _, start, end = expr.limits[0]
        return start == 0 and end in self._ages and not expr.function.has(end)

    def _running_total(self, integral: sp.Integral) -> Expr:
        (variable, start, end), age = integral.limits[0], sp.Dummy("age")
        running = sp.Integral(integral.function, (variable, start, age))
        return closed_integral(running, self._ordering).xreplace({age: end})

    def resolve(self, expr: Expr) -> Expr:
        """A formula with R0, the equilibria and the operations of the claim language put in."""
        if expr not in self._known:
            self._known[expr] = self._resolved(expr)
        return self._known[expr]

    def _resolved(self, expr: Expr) -> Expr:
        if expr.is_Symbol:
            return self._symbol(expr)
        if isinstance(expr, Pending):
            return self._operation(expr.args[0].name[1:], [self.resolve(part) for part in expr.args[1:]])
        if isinstance(expr, sp.Derivative | sp.Subs):
            return at_state(expr, {x: self.resolve(x) for x in expr.free_symbols})
        parts = [self.resolve(part) for part in expr.args]
        if isinstance(expr, sp.Abs) and parts[0].has(UNIT):
            return modulus(parts[0])
        if isinstance(expr, sp.Abs | sp.Max | sp.Min):
            return expr.func(*parts, evaluate=False)
        return expr if parts == list(expr.args) else expr.func(*parts)

    def _symbol(self, symbol: Symbol) -> Expr:
        kind, dot, name = symbol.name.partition(".")
        if symbol == REPRODUCTION_NUMBER or (symbol == R0 and "R0" not in self.form.names):
            return self.r0
        if dot and kind in KINDS:
            quantity = self.form.at_rest(dict(self.form.definitions).get(Symbol(name), Symbol(name)))
            return vanishing(at_state(quantity, self.state(kind).closed_form), ())
        for variable in self.form.variables if symbol.name.endswith("_0") else ():
            if symbol == free_symbol(self.form, variable):
                return self.state("disease_free").closed_form[variable]
        return symbol if symbol in self.form.signs else self.model.values.get(symbol, symbol)

    def _operation(self, name: str, parts: list[Expr]) -> Expr:
        if name in ("re", "im"):
            return complex_parts(parts[0])[name == "im"]
        if name == "coefficient":
            return coefficient(parts[0], parts[1], int(parts[2]))
        if name in ("diff", "subs"):
            varies = parts[1] in self.form.signs
            if varies and self.model.values.get(parts[1]) == 0 and analysed_form(self.model) is not self.form:
                raise Undecidable(f"the formulas at {parts[1]} = 0 are not those at other values")
            if varies and self.implicit(parts[:1]):
                return self._following(name, *parts)
            return with_value(*parts) if name == "subs" else derivative(*parts[:2], *map(int, parts[2:]))
        kind, _, part = name.partition(".")
        formula, z = self._characteristic_part(kind, part)
        return with_value(formula, z, parts[0])

    def _following(self, name: str, formula: Expr, parameter: Symbol, order: Expr = sp.S.One) -> Expr:
        """A derivative along an equilibrium without a closed form, by the implicit function theorem."""
        (kind, unknowns), *others = self.implicit([formula]).items()
        equations = [x.lhs for x in self.relations(kind) if isinstance(x, sp.Eq)]
        if name == "subs" or others or len(unknowns) != 1 or len(equations) != 1:
            raise Undecidable(f"the equilibrium has no closed form, so it cannot follow {parameter}")
        drift = -derivative(equations[0], parameter) / derivative(equations[0], unknowns[0])
        for _ in range(int(order)):
            formula = derivative(formula, parameter) + derivative(formula, unknowns[0]) * drift
        return formula

    def _characteristic_part(self, kind: str, part: str) -> tuple[Expr, Symbol]:
        if kind not in self._functions:
            self._functions[kind] = characteristic(self.state(kind))
        chi = self._functions[kind]
        z = chi.z
        if isinstance(chi.expr, sp.Determinant):
            raise Undecidable("the characteristic function is too large to expand")
        if part.startswith("factor"):
            delayed = [factor**k for factor, k in chi.factors if not factor.is_polynomial(z)]
            largest = max(chi.factors, key=lambda x: sp.degree(x[0], z))[0] if not delayed else None
            formula = sp.Mul(*delayed) if delayed else largest
            if part != "factor":
                formula = _polynomial_part(formula, z, part[-1], kind)
        else:
            formula = chi.expr if part == "chi" else getattr(chi, part)
        if formula is None:
            raise _no_polynomials(kind)
        state = self.state(kind)
        swaps = {star(x): value for x, value in state.closed_form.items() if value != star(x)}
        swaps |= {R0: split(self.model).R0} if formula.has(R0) and "R0" not in self.form.names else {}
        mark = Symbol("_z")
        return at_state(formula.xreplace({z: mark}), swaps), mark

    def condition(self, condition: Boolean) -> Boolean:
        """A condition in real formulas: an equation between complex ones becomes two."""
        return _real(rewritten(condition, lambda side: self.resolve(self.lowered(side))))


def _from_zero(integral: sp.Integral) -> Expr:
    """An integral in closed form, or else as one over ages from 0, the kind that a model can close."""
    variable, start, end = integral.limits[0]
    piece = Piece(start, end, integral.function.xreplace({variable: AGE}))
    is_plain = (
        len(integral.limits) == 1
        and not integral.has(AppliedUndef, sp.oo, -sp.oo)
        and not integral.function.has(sp.Integral)
    )
    if is_plain and not any(x.is_Dummy for x in integral.free_symbols) and piece.is_exponential_polynomial:
        return integrate(piece)  # whichever limit is the larger
    if len(integral.limits) > 1 or not start.could_extract_minus_sign() or integral.has(AppliedUndef):
        return integral
    if start.is_infinite:
        return (
            integral
            if end.is_infinite
            else sp.Integral(integral.function.xreplace({variable: end - variable}), (variable, 0, sp.oo))
        )
    return sp.Integral(integral.function.xreplace({variable: variable + start}), (variable, 0, end - start))


def _derived_in_integrals(expr: Expr, own: frozenset[str]) -> set[Symbol]:
    inside = set().union(*(part.free_symbols for part in expr.atoms(sp.Integral)))
    return {x for x in inside if "." in x.name or x == REPRODUCTION_NUMBER or (x == R0 and "R0" not in own)}


def _no_polynomials(kind: str) -> ModelError:
    problem = "the characteristic function is not of the form P + Q*exp(-z*tau)"
    return ModelError(problem, f"Use {kind}.chi(z).", Place("says"))


def _polynomial_part(formula: Expr, z: Symbol, part: str, kind: str) -> Expr:
    waves = {wave for wave in formula.atoms(sp.exp) if wave.has(z)}
    slopes = {derivative(wave.args[0], z) for wave in waves}
    mark = sp.Dummy()
    marked = formula.xreplace({wave: mark * wave.xreplace({z: 0}) for wave in waves})
    if len(slopes) > 1 or not marked.is_polynomial(z, mark) or coefficient(marked, mark, 2) != 0:
        raise _no_polynomials(kind)
    return marked.xreplace({mark: 0}) if part == "P" else derivative(marked, mark)


def _real(condition: Boolean) -> Boolean:
    if isinstance(condition, sp.And | sp.Or):
        return condition.func(*map(_real, condition.args))
    if not condition.has(UNIT):
        return condition
    if condition.rel_op not in ("==", "!="):
        remedy = "Compare re(...), im(...) or abs(...)."
        raise ModelError("complex numbers have no order", remedy, Place("says"))
    pairs = zip(complex_parts(condition.lhs), complex_parts(condition.rhs), strict=True)
    return (sp.And if condition.rel_op == "==" else sp.Or)(
        *(compare(a, condition.rel_op, b) for a, b in pairs)
    )


def without_values(model: Model) -> Model:
    return replace(model, values={})
