"""Equilibria: formulas where elimination gives them, and enclosed numbers at the model's values."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp
from sympy import Expr, Symbol

from .._late import Displayed
from ..model.balls import sign_at
from ..model.core import Form, Model, find_name, per_form, require_model
from ..model.deadline import attempt
from ..model.errors import ModelError, ModelWarning, Place
from ..model.numbers import exact, real_at
from ..model.symbols import star
from .algebra import Field, coefficients
from .conservation import level_set, starting_values
from .continuation import completed, followed, point_near
from .disease_free_state import analysed_form, disease_free_state, disease_free_states, free_symbol
from .elimination import Branch, Solutions, solve
from .flows import flows
from .infection import infected_variables
from .listing import Listing, list_equilibria
from .next_generation import r0_abbreviates
from .points import Point, system_on
from .positivity import Positivity
from .printing import text
from .specialising import typed_sums, without_zero_parameters
from .tidy import in_terms_of_r0, tidy

_SECONDS_FOR_FORMULAS = 4


class NoEquilibrium(ModelError):
    """The equilibrium does not exist at these parameter values."""


def infected_or_none(form: Form) -> tuple[Symbol, ...]:
    """The infected variables; none for a model that is not an epidemic."""
    try:
        return infected_variables(form)
    except ModelError:
        return ()


def _keep_last(form: Form) -> list[Symbol]:
    infected = infected_or_none(form)
    return sorted(infected, key=lambda variable: variable.name[0] != "I")


@per_form
def solutions(form: Form) -> Solutions | None:
    """Every branch of non-negative equilibria, on the level set; None past the time limit."""
    level = level_set(form).form
    signs, last = Positivity.of_form(level), _keep_last(form)
    for abbreviate in (False, True) if len(form.variables) <= 8 else (True,):
        found = attempt(_SECONDS_FOR_FORMULAS, lambda: solve(level.steady, signs, (), last, abbreviate))  # noqa: B023
        if found is not None:
            return found
    return None


def numeric_form(model: Model) -> Form:
    """The form whose equilibria are isolated points at the model's values, which must all be given."""
    model.require_values()
    level = level_set(without_zero_parameters(model))
    for law in level.laws:
        if not law.level.free_symbols <= model.values.keys():
            raise ModelError(
                f"the equilibria depend on a conserved total. {law.note}",
                "Give every variable an initial value.",
            )
    return level.form


@lru_cache(maxsize=64)
def _listing(form: Form, values: tuple[tuple[Symbol, Expr], ...], last: tuple[Symbol, ...]) -> Listing:
    return list_equilibria(form, dict(values), last)


def listing(model: Model) -> Listing:
    return _listing(numeric_form(model), tuple(model.values.items()), tuple(_keep_last(model.form)))


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Displayed):
    """A constant solution. ``eq["I"]`` is a formula and ``eq.values["I"]`` a float.

    A formula may hold ``R0``. With no closed form it holds unknowns such as ``I_star``, which solve
    ``equations``. ``kind`` is "disease_free", "endemic" or "other".
    """

    model: Model
    kind: str
    notes: tuple[str, ...] = ()
    _branch: Branch | None = None  # at least one of these two is given
    _point: Point | None = None
    _followed: bool = False  # found near a given state, so followed by continuation and free in sign

    @cached_property
    def branch(self) -> Branch:
        """The symbolic branch that this lies on, or the unsolved equations."""
        if self._branch is not None:
            return self._branch
        form = analysed_form(self.model)
        zeros = self.point.zeros
        candidates: tuple[Branch, ...] = ()
        if self.kind == "disease_free":
            with suppress(ModelError):
                candidates = tuple(state.branch for state in disease_free_states(form))
        if not any(branch.zeros == zeros and self.point.lies_on(branch) for branch in candidates):
            candidates = found.branches if (found := solutions(form)) else ()
        matching = [branch for branch in candidates if branch.zeros == zeros and self.point.lies_on(branch)]
        return matching[0] if matching else _unsolved(form, zeros)

    @cached_property
    def point(self) -> Point:
        """The numbers. Raises NoEquilibrium where the values rule this equilibrium out."""
        if self._point is not None:
            return self._point
        branch, model = self.branch, self.model
        if not branch.unknowns:
            formulas = self.closed_form
            _require(model, list(formulas.values()))
            signs = {
                x: sign_at(formula, model.values) for x, formula in formulas.items() if x not in branch.zeros
            }
            lowest = 0 if self.kind == "disease_free" else 1
            if all(sign is not None and sign >= lowest for sign in signs.values()):
                return Point(formulas, {}, system_on(model.form, frozenset(formulas)), model.values)
            if -1 in signs.values():
                raise self._absent(f"{next(x for x in signs if signs[x] == -1)} would be negative")
        infected = infected_or_none(model.form)
        points = [point for point in listing(model).points if _kind(point, infected) == self.kind]
        if not points:
            raise self._absent("none was found" if listing(model).gaps else "none is feasible")
        if self.kind == "disease_free":
            return max(
                points,
                key=lambda point: (
                    point.zeros == branch.zeros,
                    not point.has_positive_root,
                    sum(point.floats.values()),
                ),
            )
        return max(points, key=lambda point: (point.zeros == branch.zeros, _prevalence(point, infected)))

    def _absent(self, reason: str) -> NoEquilibrium:
        r0 = r0_abbreviates(self.model)
        value = f" (R0 = {self.model.evaluate(r0):.6g})" if r0 is not None else ""
        kind = self.kind.replace("_", "-").replace("other", "such")
        problem = f"there is no {kind} equilibrium at these values{value}: {reason}"
        return NoEquilibrium(
            problem, "Choose other values with model.at({...}), or list them all with equilibria(model)."
        )

    @cached_property
    def _unknown_names(self) -> dict[Symbol, Symbol]:
        free = self.kind == "disease_free"
        return {x: free_symbol(self.model.form, x) if free else star(x) for x in self.branch.unknowns}

    @cached_property
    def closed_form(self) -> dict[Symbol, Expr]:
        """Each variable in the parameters and the unknowns, without the abbreviation R0."""
        formulas = _tidied(self.branch, analysed_form(self.model))
        return {x: formulas[x].xreplace(self._unknown_names) for x in self.model.form.variables}

    def __getitem__(self, name: str | Symbol) -> Expr:
        form = self.model.form
        symbol = find_name(name, [*form.variables, *dict(form.definitions)], "variable")
        formula = form.at_rest(dict(form.definitions).get(symbol, symbol)).xreplace(self.closed_form)
        return _abbreviated(formula, self._r0, typed_sums(form))

    def __iter__(self) -> Iterator[str]:
        return iter(self.model.variables)

    @property
    def _r0(self) -> Expr | None:
        return r0_abbreviates(self.model) if self.kind == "endemic" else None

    @cached_property
    def equations(self) -> tuple[Expr, ...]:
        """Formulas that vanish at the unknowns; empty for a closed form."""
        names, sums = self._unknown_names, typed_sums(self.model.form)
        if len(names) > 1:
            return tuple(equation.xreplace(names) for equation in self.branch.equations)
        return tuple(
            _by_powers(e.xreplace(names), *names.values(), self._r0, sums) for e in self.branch.equations
        )

    @property
    def values(self) -> dict[str, float]:
        """The variables and the definitions, by name."""
        return dict(self._values)

    @cached_property
    def _values(self) -> dict[str, float]:
        form, floats = without_zero_parameters(self.model), self.point.floats
        known = {**self.model.values, **{x: sp.Rational(value) for x, value in floats.items()}}
        values = {x.name: floats[x] for x in form.variables}
        for symbol, formula in form.definitions:
            try:
                self.model.require_values(formula)
                values[symbol.name] = real_at(form.at_rest(formula), known)
            except ModelError:
                continue  # undefined here, as S/N is in an empty population
        return values

    def balls(self) -> dict[Symbol, Any]:
        """``star(variable)`` to an exact number or an Arb ball. Raises NoEnclosure if there is none."""
        return {star(variable): ball for variable, ball in self.point.balls().items()}

    def at(self, values: Mapping[Any, Any]) -> "Equilibrium":
        """The same equilibrium at other parameter values. Raises a ModelError where it does not exist."""
        model = self.model.at(values)
        if self._followed:
            return _continued(self, model)
        if self._point is None:
            moved = disease_free(model) if self.kind == "disease_free" else endemic(model)
            _ = model.is_numeric and moved.point
            return moved
        before, after = (
            [p for p in listing(m).points if p.zeros == self.point.zeros] for m in (self.model, model)
        )
        if not after:
            raise replace(self, model=model)._absent("it has ceased to be feasible")
        order = infected_or_none(model.form) or model.form.variables
        before, after = (
            sorted(points, key=lambda point: _prevalence(point, order)) for points in (before, after)
        )
        if len(before) == len(after) and self.point in before:
            return replace(self, model=model, _point=after[before.index(self.point)])
        return _continued(self, model)

    def __str__(self) -> str:
        title = {"disease_free": "Disease-free equilibrium", "endemic": "Endemic equilibrium"}.get(
            self.kind, "Equilibrium"
        )
        try:
            values, remarks = self.values, self.notes
        except ModelError as error:
            values, remarks = (
                {},
                (*self.notes, *([error.problem] if isinstance(error, NoEquilibrium) else [])),
            )
        lines = []
        for name in self:
            formula = self[name]
            shown = (
                []
                if values and (formula.is_Integer or formula == star(name) or len(text(formula)) > 400)
                else [text(formula)]
            )
            lines.append(" = ".join([name, *shown, *([f"{values[name]:.12g}"] if values else [])]))
        if len(self.equations) == 1:
            (unknown,) = self._unknown_names.values()
            equation = text(self.equations[0], unknown)
            lines.append(
                f"where {unknown} solves "
                + (f"{equation} = 0" if len(equation) < 1500 else "one long equation")
            )
        elif self.equations:
            lines.append("no closed form")
        return "\n  ".join([title, *lines, *remarks])


def _require(model: Model, formulas: Sequence[Expr]) -> None:
    model.require_values(*formulas)
    for symbol in set().union(*(formula.free_symbols for formula in formulas)) - model.values.keys():
        raise ModelError(
            f"no value for {symbol}, the size of the population", "Give every variable an initial value."
        )


@lru_cache(maxsize=256)
def _tidied(branch: Branch, form: Form) -> dict[Symbol, Expr]:
    sums = typed_sums(form)
    known = {**dict.fromkeys(branch.zeros, sp.S.Zero), **{x: x for x in branch.unknowns}}
    for variable, formula in branch.steps:
        known[variable] = (
            tidy(formula.xreplace(known), sums) if len(branch.steps) <= 10 else formula.xreplace(known)
        )
    return known


@lru_cache(maxsize=1024)
def _abbreviated(formula: Expr, r0: Expr | None, sums: tuple[Expr, ...]) -> Expr:
    return in_terms_of_r0(formula, r0, sums) if len(sums) <= 12 else formula


@lru_cache(maxsize=256)
def _by_powers(equation: Expr, unknown: Symbol, r0: Expr | None, sums: tuple[Expr, ...]) -> Expr:
    field = Field([equation, unknown])
    if any(generator != unknown and generator.has(unknown) for generator in field.generators):
        return tidy(equation, sums)
    parts = coefficients(field.of(equation).numerator, field.index[unknown])
    sign = -1 if tidy(field.expr(parts[-1])).could_extract_minus_sign() else 1
    return sp.Add(
        *(_abbreviated(field.expr(sign * part), r0, sums) * unknown**k for k, part in enumerate(parts))
    )


def _prevalence(point: Point, infected: Sequence[Symbol]) -> tuple[int, float]:
    return -len(point.zeros), sum(point.floats[variable] for variable in infected)


def _kind(point: Point, infected: Sequence[Symbol]) -> str:
    if not infected or min(point.floats.values()) < 0:
        return "other"
    return "disease_free" if set(infected) <= point.zeros else "endemic"


def _unsolved(form: Form, zeros: frozenset[Symbol]) -> Branch:
    system = system_on(level_set(form).form, zeros)
    return Branch(zeros, (), system.unknowns, system.equations)


def _law_notes(model: Model) -> tuple[str, ...]:
    laws = level_set(analysed_form(model)).laws
    for law in laws:
        known = law.offset is not None and law.offset.free_symbols <= model.values.keys()
        if known and abs(offset := model.evaluate(law.offset)) > 1e-12:
            message = (
                f"{law.variable} starts {offset:+.6g} off the number that its history puts there. "
                "That offset is conserved, so solutions from this start miss the equilibria derived here. "
                "Change the initial value or the history."
            )
            warnings.warn(message, ModelWarning, stacklevel=3)
    return tuple(law.note for law in laws)


def disease_free(model: Model) -> Equilibrium:
    """The equilibrium with no one infected.

    Of several, it is the one with the most classes present that may be stable without infection.
    Of a family, as in an epidemic without
    births, it is the one that the initial values give, and ``notes`` says so.
    """
    state = disease_free_state(model)
    return Equilibrium(model, "disease_free", state.notes, state.branch)


def endemic(model: Model) -> Equilibrium:
    """The equilibrium with infection present.

    Its formulas hold wherever it exists; ``values`` raises a ModelError where it does not. If there are
    several, this warns and gives the one with the most infection; ``equilibria`` lists them all.
    """
    form = analysed_form(model)
    infected, found, notes = infected_variables(form), solutions(form), _law_notes(model)
    branches = [branch for branch in (found.branches if found else ()) if not set(infected) <= branch.zeros]
    branches.sort(key=lambda branch: (len(branch.zeros), len(branch.equations) < len(branch.unknowns)))
    if found is not None and not branches and not (model.is_numeric and found.generic):
        raise NoEquilibrium(
            "the model has no endemic equilibrium", "Nothing replaces the susceptibles; add births or waning."
        )
    fallback = Equilibrium(model, "endemic", notes, branches[0] if branches else _unsolved(form, frozenset()))
    count = len(branches)
    if model.is_numeric and not (count == 1 and not branches[0].unknowns):
        points = [point for point in listing(model).points if _kind(point, infected) == "endemic"]
        # Deaths from the disease give a model in proportions the gain a*i^2, and a root beyond i = 1.
        if any(flow.gain and flow.shape == x**2 for x in infected for flow in flows(form)[x]):
            points = [point for point in points if _prevalence(point, infected)[1] <= 1] or points
        count = len(points)
        if points:
            fallback = Equilibrium(
                model, "endemic", notes, _point=max(points, key=lambda point: _prevalence(point, infected))
            )
    if count > 1:
        message = f"of {count} endemic equilibria this has the most infection; equilibria(model) lists all"
        warnings.warn(message, ModelWarning, stacklevel=2)
    return fallback


class Equilibria(Displayed, list[Equilibrium]):
    """A list of equilibria. If it is not known to be ``complete``, ``gaps`` says why."""

    def __init__(self, found: Sequence[Equilibrium] = (), gaps: Sequence[str] = ()) -> None:
        super().__init__(found)
        self.gaps = tuple(gaps)
        self.complete = not gaps

    @property
    def summary(self) -> str:
        if self.complete:
            return "These are all the non-negative equilibria."
        return f"The list is not known to be complete: {'; '.join(self.gaps)}."

    def __str__(self) -> str:
        return "\n".join([*map(str, self), self.summary])


def equilibria(model: Model) -> Equilibria:
    """The non-negative equilibria at the model's values, by rising infection.

    Each is enclosed rigorously unless it is degenerate. ``complete`` says whether elimination showed that
    there is no other.
    """
    require_model(model)
    found, infected = listing(model), infected_or_none(model.form)
    points = sorted(
        found.points, key=lambda point: _prevalence(point, infected or model.form.variables)[::-1]
    )
    result = [Equilibrium(model, _kind(point, infected), _law_notes(model), _point=point) for point in points]
    if infected and any("family" in gap for gap in found.gaps) and disease_free_state(model).family:
        result = [disease_free(model), *(other for other in result if other.kind != "disease_free")]
    return Equilibria(result, found.gaps)


def equilibrium(model: Model, near: Mapping[Any, Any] | None = None) -> Equilibrium:
    """The equilibrium that Newton's method reaches from ``near``, in any model and of any sign.

    A variable not named in ``near`` starts from its initial value, or from 0.
    """
    require_model(model)
    model.require_values()
    given = {
        find_name(name, model.form.variables, "variable", Place("near")): exact(value, f"near {name}")
        for name, value in (near or {}).items()
    }
    if level_set(without_zero_parameters(model)).laws and not starting_values(model.form):
        model = model.starting({x.name: given.get(x, 0) for x in model.form.variables})
    start = {**starting_values(model.form), **given}
    floats = {x: model.evaluate(start[x]) if x in start else 0.0 for x in model.form.variables}
    form = numeric_form(model)
    point = point_near(form, model.values, completed(form, model.values, floats, given))
    if point is None:
        listed = ", ".join(f"{x} = {value:g}" for x, value in floats.items())
        raise NoEquilibrium(
            f"Newton's method found no equilibrium from {listed}", "Start nearer, or use equilibria(model)."
        )
    return Equilibrium(
        model, _kind(point, infected_or_none(model.form)), _law_notes(model), _point=point, _followed=True
    )


def _continued(old: Equilibrium, model: Model) -> Equilibrium:
    state = followed(level_set(model.form).form, old.point, model.values)
    point = state and point_near(numeric_form(model), model.values, state)
    if not point:
        raise replace(old, model=model)._absent("it has ended at a fold")
    kind = _kind(point, infected_or_none(model.form))
    if kind != old.kind and not old._followed:
        raise replace(old, model=model)._absent("it has ceased to be feasible")
    return replace(old, model=model, kind=kind, _point=point)
