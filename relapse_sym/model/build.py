"""Assemble a Model from what the user gave."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .ages import Cohort, along_characteristics, reduce_ages
from .assumptions import Ordering, holds, parameter_signs
from .core import AgeDensity, Equation, Form, Model, Source, find_name
from .deadline import TimeLimit, within
from .declarations import Declaration, Line, declare, from_sympy, read_lines, scope_of
from .errors import ModelError, ModelWarning, Place, suggestion
from .expressions import Scope, substituted
from .inlining import Inliner, calls_of
from .memory import MemoryCollector
from .numbers import exact
from .symbols import AGE, TIME
from .tokens import canonical_name
from .validation import check_values, renewal_order
from .values import assumed_names, read_assumptions, resolve_values

_SECONDS_TO_READ = 30


def model(
    equations: str | Iterable[str] | Iterable[sp.Eq],
    parameters: Mapping[Any, Any] | None = None,
    infected: Iterable[Any] | None = None,
    initial: Mapping[Any, Any] | None = None,
    history: Mapping[Any, Any] | None = None,
    assume: Iterable[Any] | None = None,
    *,
    new_infections: Mapping[Any, Any] | None = None,
    name: str = "",
    symbols: Mapping[str, str] | None = None,
) -> Model:
    """Read a model. Text is parsed, never run.

    Parameters
    ----------
    equations : str, or list of SymPy equations
        Lines such as ``I' = beta*S*I(t - tau) - gamma*I``.
    parameters : mapping, optional
        Numbers, or formulas as text. Decimals are exact. Without values, results stay symbolic.
    infected : list of str, optional
        The infected variables; inferred when left out.
    initial, history : mapping, optional
        Values at t = 0, and numbers or formulas in t for t < 0.
    assume : list of str, optional
        Such as ``"0 < p < 1"`` or ``"real(a)"``. Other parameters are positive.
    new_infections : mapping, optional
        For each infected variable, the terms that are new infections; inferred when left out.
    name : str, optional
    symbols : mapping, optional
        LaTeX for names, such as ``{"w": r"\\omega"}``.

    Raises
    ------
    ModelError
        For bad input, and for neutral equations, state-dependent delays and explicit time dependence.
    """
    lines = _listed(equations, "equations")
    return build(
        Source(
            "\n".join(lines) if all(isinstance(line, str) for line in lines) else lines,
            named(parameters, "parameters"),
            tuple(_name(entry) for entry in _listed(infected, "infected")),
            named(initial, "initial"),
            named(history, "history"),
            _listed(assume, "assume"),
            named(new_infections, "new_infections"),
            name,
            named(symbols, "symbols"),
        )
    )


def _name(key: Any) -> str:
    return canonical_name(str(key.name if isinstance(key, AppliedUndef) else key).strip())


def _listed(entries: Any, what: str) -> tuple[Any, ...]:
    if isinstance(entries, str | sp.Basic):
        return (entries,)
    if entries is not None and (isinstance(entries, Mapping) or not isinstance(entries, Iterable)):
        raise ModelError(f"got {entries!r:.60}", "Give a text or a list.", Place(what))
    return () if entries is None else tuple(entries)


def named(entries: Any, what: str) -> dict[str, Any]:
    """A user's mapping, keyed by canonical names."""
    if entries is not None and not isinstance(entries, Mapping):
        raise ModelError(f"got {entries!r:.60}", "Give a mapping from names to values.", Place(what))
    result = {_name(key): value for key, value in (entries or {}).items()}
    if len(result) < len(entries or {}):
        raise ModelError("one name is given twice, in two spellings", "Keep one of them.", Place(what))
    return result


def build(source: Source) -> Model:
    """The Model of a Source."""
    try:
        return within(_SECONDS_TO_READ, lambda: _Builder(source).model(), "reading the model")
    except TimeLimit as error:
        raise ModelError(str(error), "Simplify the formulas.", Place(source.origin)) from None
    except RecursionError:
        raise ModelError(
            "the definitions nest too deeply", "Nest fewer of them.", Place(source.origin)
        ) from None


def with_values(old: Model, changes: Mapping[Any, Any]) -> Model:
    """``Model.at``. The form is kept, and all that was derived from it, unless the values change its shape."""
    known = {*old.form.signs, *old.values}
    changed = {
        find_name(name, known, "parameter").name: value for name, value in named(changes, "values").items()
    }
    source = replace(old.source, parameters={**old.source.parameters, **changed})
    values = _values(source)
    same_signs = all(
        sign == "real" or values.get(x, 1) > 0 or (sign != "positive" and values[x] == 0)
        for x, sign in old.form.signs.items()
    )
    loosened = any(not value > 0 and values[symbol] > value for symbol, value in old.values.items())
    if loosened or not same_signs or not all(holds(test, values) for test in old.form.conditions):
        return build(source)
    check_values(old.form, values, {line.name: line.place for line in old.declarations})
    return replace(old, values=values, source=source)


def _values(source: Source) -> dict[Symbol, Expr]:
    values = resolve_values({Symbol(name): value for name, value in source.parameters.items()})
    return {symbol: value for symbol, value in values.items() if symbol.name not in source.fixed}


def static_formula(model: Model, expr: Expr) -> Expr:
    """``Model.formula``: variables become plain symbols, and integrals of known functions are closed."""
    timed = {Symbol(name): sp.Function(name)(TIME) for name in model.scope.variables}
    expr = expr.xreplace(timed)
    if not expr.has(AppliedUndef, sp.Integral):
        return expr.xreplace(_fixed(model.source))
    declarations, cohorts = reduce_ages(model.declarations, model.form.names)
    inliner = Inliner(declarations, model.variables)
    inlined = inliner.inline(along_characteristics(expr, cohorts)).xreplace(_fixed(model.source))
    ordering = Ordering(model.form.signs, (*model.form.assumptions, *model.form.conditions), model.values)
    collector = MemoryCollector(inliner.states, ordering, {})
    lowered = collector.lower(_derivatives_taken(inlined), Place("formula"))
    if collector.memories:
        raise ModelError("this formula looks into the past", "Use present values only.", Place("formula"))
    return lowered


def _derivatives_taken(expr: Expr) -> Expr:
    return expr.replace(
        lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda part: part.doit(deep=False)
    )


def _fixed(source: Source) -> dict[Symbol, Expr]:
    return {Symbol(name): exact(value, f"parameter {name}") for name, value in source.fixed.items()}


def _declarations(source: Source) -> tuple[list[Declaration], Scope]:
    typed = (
        read_lines(source.equations, source.origin, source.first_line)
        if isinstance(source.equations, str)
        else []
    )
    given = [] if isinstance(source.equations, str) else from_sympy(source.equations)
    _refuse_repeats([*typed, *given])
    for text in source.added:
        added = read_lines(text, "added lines")
        _refuse_repeats(added)
        typed = list({_key(line): line for line in [*typed, *added]}.values())
    given = [line for line in given if _key(line) not in map(_key, typed)]
    scope = scope_of(typed, {*source.parameters, *assumed_names(source.assume)}, source.folder)
    scope = replace(
        scope,
        variables=[*(line.name for line in given if line.kind != "function"), *scope.variables],
        functions={
            **{line.name: len(line.arguments) for line in given if line.kind == "function"},
            **scope.functions,
        },
    )
    return [*given, *(declare(line, scope) for line in typed)], scope


def _key(line: Line | Declaration) -> tuple[str, bool]:
    return line.name, line.kind == "boundary"


def _refuse_repeats(lines: Sequence[Line | Declaration]) -> None:
    seen = set()
    for line in lines:
        if _key(line) in seen:
            raise ModelError(f"{line.name} has two equations", "Keep one of them.", line.place)
        if line.name == "t":
            raise ModelError("t is the time", "Give this variable another name.", line.place)
        seen.add(_key(line))


class _Builder:
    def __init__(self, source: Source) -> None:
        self.source, self.notes = source, list[str]()
        self.typed, self.scope = _declarations(source)
        self.places = {line.name: line.place for line in self.typed}
        self.fixed = _fixed(source)
        self.lines, self.cohorts = reduce_ages(self.typed, {*self.places, *self.scope.constants})
        self.timed = [Symbol(line.name) for line in self.lines if line.kind != "function"]
        self.history = self.by_variable(source.history, "history")
        kept = [*(symbol.name for symbol in self.history), *(cohort.birth for cohort in self.cohorts)]
        self.inliner = Inliner(self.lines, kept)
        if not self.inliner.states:
            remedy = "Write at least one line X' = ... or X = integral(...)."
            raise ModelError(
                "the model has no differential or renewal equation", remedy, Place(source.origin)
            )

    def by_variable(self, entries: Mapping[str, Any], what: str) -> dict[Symbol, Any]:
        known = [*self.timed, *(Symbol(cohort.name) for cohort in self.cohorts if what == "initial")]
        return {find_name(name, known, "variable", Place(what)): value for name, value in entries.items()}

    def inlined(self, expr: Expr, place: Place | None = None) -> Expr:
        result = self.inliner.inline(along_characteristics(expr, self.cohorts))
        result = substituted(result, self.fixed, place) if self.fixed else result
        if result.has(sp.nan, sp.zoo, sp.I):
            raise ModelError("this formula has no real value", "Look for a division by zero.", place)
        return result

    def entries(self, entries: Mapping[Symbol, Any], what: str) -> dict[Symbol, Expr]:
        ages = {Symbol(cohort.name): {cohort.age: AGE} for cohort in self.cohorts}
        timed = {symbol: sp.Function(symbol.name)(TIME) for symbol in self.timed}
        return {
            symbol: self.inlined(
                exact(value, f"{what} {symbol}", self.scope.binding(ages.get(symbol, {}))).xreplace(timed),
                Place(f"{what} {symbol}"),
            )
            for symbol, value in entries.items()
        }

    def model(self) -> Model:
        source, states = self.source, self.inliner.states
        rhs = {
            line.name: self.inlined(line.rhs, line.place) for line in self.lines if line.kind != "function"
        }
        initial = self.entries(self.by_variable(source.initial, "initial"), "initial")
        history = self.entries(self.history, "history")
        new = self.entries(self.by_variable(source.new_infections, "new_infections"), "new_infections")
        survivals = [self.inlined(cohort.survival) for cohort in self.cohorts]
        formulas = [*rhs.values(), *initial.values(), *history.values(), *survivals]
        parameters = sorted(
            set().union(*(formula.free_symbols for formula in formulas)) - {TIME, AGE}, key=str
        )

        relations, real = read_assumptions(source.assume, self.scope)
        assumptions = tuple(test for test in map(self.inlined, relations) if test != sp.true)
        source = replace(source, parameters=self.matched_values(parameters))
        values = _values(source)
        self.check_assumed([*assumptions, *real], [*parameters, *values, *self.fixed])
        extra = set().union(*(test.free_symbols for test in assumptions)) - set(parameters)
        signs = parameter_signs([*parameters, *sorted(extra, key=str)], assumptions, real, values)
        ordering = Ordering(signs, assumptions, values)
        collector = MemoryCollector(states, ordering, self.scope.places)
        lowered = {name: collector.lower(formula, self.places.get(name)) for name, formula in rhs.items()}
        kinds = {line.name: line.kind for line in self.lines}
        equations = tuple(
            Equation(Symbol(name), lowered[name], kinds[name] == "differential") for name in states
        )
        new_infections = tuple((x, collector.lower(term, Place("new_infections"))) for x, term in new.items())
        densities = [
            self.density(cohort, survival, initial, collector)
            for cohort, survival in zip(self.cohorts, survivals, strict=True)
        ]
        history = {**{d.birth: (d.initial / d.survival).xreplace({AGE: -TIME}) for d in densities}, **history}
        form = Form(
            equations=equations,
            memories=collector.memories,
            definitions=tuple(
                (Symbol(name), formula) for name, formula in lowered.items() if name not in states
            ),
            densities=tuple(densities),
            renewal_order=renewal_order(equations, collector.memories, self.places),
            parameter_signs=tuple(signs.items()),
            assumptions=assumptions,
            infected=self.infected(),
            new_infections=new_infections,
            initial=self.start(initial, "initial", collector),
            history=self.start(history, "history", collector),
            conditions=tuple(ordering.conditions),
        )
        check_values(form, values, self.places)
        self.notes += [f"From the values, the kernels take {test}." for test in form.conditions]
        scope = replace(
            self.scope,
            variables=[symbol.name for symbol in self.timed],
            constants={*self.scope.constants, *(x.name for x in signs)},
        )
        return Model(
            form, values, source, tuple(self.typed), self.with_unspecified(scope, formulas), tuple(self.notes)
        )

    def with_unspecified(self, scope: Scope, formulas: Sequence[Expr]) -> Scope:
        calls = set().union(*(formula.atoms(AppliedUndef) for formula in formulas))
        unspecified = {call.name: len(call.args) for call in calls if call.name not in self.inliner.states}
        if unspecified:
            self.notes.append(f"Unspecified functions: {', '.join(sorted(unspecified))}.")
        return replace(scope, functions={**unspecified, **scope.functions})

    def matched_values(self, parameters: Sequence[Symbol]) -> dict[str, Any]:
        """The given values under the spelling that the equations use."""
        given = self.source.parameters
        unvalued = [x.name for x in parameters if x.name not in given]
        mentioned = " ".join(value for value in given.values() if isinstance(value, str))
        used = {x.name for x in parameters} | set(self.source.fixed)
        matched = {}
        for name, value in given.items():
            if name in self.places:
                remedy = "Put a starting value under initial, or remove the value or the equation."
                raise ModelError(f"{name} has both a value and an equation", remedy, self.places[name])
            alike = [other for other in unvalued if other.replace("_", "") == name.replace("_", "")]
            if name not in used and not alike and name not in canonical_name(mentioned):
                hint = suggestion(name, unvalued)
                if hint:
                    raise ModelError(
                        f"{name} is not in the equations", f"{hint}Or remove it.", Place("parameters")
                    )
                self.notes.append(f"The parameter {name} has a value but is not in the equations.")
                if unvalued:
                    warnings.warn(
                        f"{self.notes[-1]} No value is given for {', '.join(unvalued)}.",
                        ModelWarning,
                        stacklevel=2,
                    )
            matched[alike[0] if alike and name not in used else name] = value
        return matched

    def check_assumed(self, tests: Sequence[Any], known: Sequence[Symbol]) -> None:
        for test in tests:
            for call in calls_of(test, self.inliner.states):
                raise ModelError(
                    f"{call.name} is a variable", "Assume things of parameters only.", Place("assume")
                )
            for symbol in test.free_symbols - set(known):
                remedy = (
                    f"{suggestion(symbol.name, map(str, known))}Put a hypothesis on R0 in a claim's `given`."
                )
                raise ModelError(f"{symbol} is not a parameter of the model", remedy, Place("assume"))

    def density(
        self, cohort: Cohort, survival: Expr, initial: dict[Symbol, Expr], collector: MemoryCollector
    ) -> AgeDensity:
        start = initial.pop(Symbol(cohort.name), sp.S.Zero)
        return AgeDensity(
            cohort.name, Symbol(cohort.birth), *map(collector.close_integrals, (survival, start))
        )

    def infected(self) -> tuple[Symbol, ...]:
        births = {Symbol(cohort.name): Symbol(cohort.birth) for cohort in self.cohorts}
        listed = [
            find_name(name, [*self.timed, *births], "variable", Place("infected"))
            for name in self.source.infected
        ]
        for symbol in listed:
            if symbol not in births and symbol.name not in self.inliner.states:
                raise ModelError(
                    f"{symbol} is a definition", "List the variables that it is made of.", Place("infected")
                )
        return tuple(dict.fromkeys(births.get(symbol, symbol) for symbol in listed))

    def start(
        self, entries: Mapping[Symbol, Expr], what: str, collector: MemoryCollector
    ) -> tuple[tuple[Symbol, Expr], ...]:
        """Initial values or histories in parameters alone; one may use the others, as in S = 1 - I."""
        known = {sp.Function(symbol.name)(TIME): formula for symbol, formula in entries.items()}
        resolved = []
        for symbol, formula in entries.items():
            place = Place(f"{what} {symbol}")
            if symbol.name not in self.inliner.states:
                raise ModelError(
                    f"{symbol} is a definition", "Its value follows from the others; remove it.", place
                )
            for _ in entries:
                formula = formula.xreplace(known) if formula.args else formula
            if calls_of(formula, self.inliner.states) or (what == "initial" and formula.has_free(TIME)):
                remedy = "Use numbers and parameters" + (", and t." if what == "history" else ".")
                raise ModelError("this value depends on the solution or on t", remedy, place)
            resolved.append((symbol, collector.close_integrals(formula)))
        return tuple(resolved)
