"""The steps from a Source to a Model: declare, reduce ages, inline, gather memory terms, check."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .ages import Cohort, along_characteristics, reduce_ages
from .assumptions import Ordering, parameter_signs
from .core import AgeDensity, Equation, Form, Model, Source, find_name
from .declarations import Declaration, Line, declare, read_lines
from .errors import ModelError, ModelWarning, Place, suggestion
from .expressions import Scope, real_valued
from .from_sympy import declared_signs, from_sympy
from .inlining import Inliner, calls_of
from .limits import substituted
from .memory import MemoryCollector
from .names import is_pi_a_rate, scope_of, with_functions_of_time
from .numbers import exact
from .symbols import AGE, TIME
from .tokens import canonical_name, squeezed
from .validation import check_values, renewal_order
from .values import assumed_names, read_assumptions, resolve_values


def given_values(source: Source) -> dict[Symbol, Expr]:
    """The exact values of the parameters that are not fixed."""
    values = resolve_values({Symbol(name): value for name, value in source.parameters.items()})
    return {symbol: value for symbol, value in values.items() if symbol.name not in source.fixed}


def fixed_values(source: Source) -> dict[Symbol, Expr]:
    """The formulas that ``Model.fix`` put in place of parameters."""
    return {Symbol(name): exact(value, f"parameter {name}") for name, value in source.fixed.items()}


def _declarations(source: Source) -> tuple[list[Declaration], Scope]:
    valued = {*source.parameters, *source.fixed, *assumed_names(source.assume, source.parameters)}
    is_text = isinstance(source.equations, str)
    typed = read_lines(str(source.equations), source.origin, source.first_line, valued) if is_text else []
    given = [] if is_text else from_sympy(source.equations)
    _refuse_repeats([*typed, *given])
    for text in source.added:
        added = read_lines(text, "added lines", names={*valued, *(line.name for line in typed)})
        _refuse_repeats(added)
        typed = list({_key(line): line for line in [*typed, *added]}.values())
    given = [line for line in given if _key(line) not in map(_key, typed)]
    known = Scope(
        variables=[line.name for line in given if line.kind != "function"],
        functions={line.name: len(line.arguments) for line in given if line.kind == "function"},
        constants={x.name for line in given if line.rhs is not None for x in line.rhs.free_symbols} - {"t"},
        folder=source.folder,
    )
    typed = with_functions_of_time(typed)
    scope = scope_of(typed, valued, known)
    if valued and not scope.owns("pi") and is_pi_a_rate(typed):
        message = "pi is read as 3.14159...; give it a value if it is a parameter."
        warnings.warn(message, ModelWarning, stacklevel=2)
    declared = [declare(line, scope) for line in typed]
    # A symbol of a SymPy equation that an added line defines is that line's variable.
    timed = {Symbol(name): sp.Function(name)(TIME) for name in scope.variables}
    given = [replace(line, rhs=line.rhs.xreplace(timed)) for line in given if line.rhs is not None]
    return [*given, *declared], scope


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


class Assembly:
    """The work on one Source; ``model()`` finishes it."""

    def __init__(self, source: Source) -> None:
        self.typed, self.scope = _declarations(source)
        redefined = {line.name for line in self.typed if line.place.source == "added lines"}
        kept_values = {name: value for name, value in source.parameters.items() if name not in redefined}
        self.source, self.notes = replace(source, parameters=kept_values), list[str]()
        self.places = {line.name: line.place for line in self.typed}
        self.fixed = fixed_values(source)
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
        return {find_name(x, known, "variable", Place(f"{what} {x}")): value for x, value in entries.items()}

    def inlined(self, expr: Expr, place: Place | None = None) -> Expr:
        try:
            result = self.inliner.inline(along_characteristics(expr, self.cohorts))
            result = substituted(result, self.fixed, place) if self.fixed else result
        except ModelError as error:
            raise ModelError(error.problem, error.remedy, error.place or place) from None
        except (ArithmeticError, KeyError, TypeError, ValueError):  # SymPy's ways to refuse, say, max(1/0, 1)
            result = sp.nan
        return real_valued(result, place)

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

        declared = [] if isinstance(source.equations, str) else declared_signs(source.equations)
        relations, real = read_assumptions([*source.assume, *declared], self.scope)
        assumptions = tuple(test for test in map(self.inlined, relations) if test != sp.true)
        source = replace(source, parameters=self.matched_values(parameters))
        values = given_values(source)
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
        formulas = " ".join(str(value) for value in given.values() if isinstance(value, str | Expr))
        mentioned = {squeezed(canonical_name(word)) for word in re.findall(r"\w+", formulas)}
        used = {x.name for x in parameters} | set(self.source.fixed)
        matched = {}
        for name, value in given.items():
            if name in self.places:
                remedy = "Put a starting value under initial, or remove the value or the equation."
                raise ModelError(f"{name} has both a value and an equation", remedy, self.places[name])
            alike = [other for other in unvalued if squeezed(other) == squeezed(name)]
            if name not in used and not alike and squeezed(name) not in mentioned:
                hint = suggestion(name, unvalued)
                if hint:
                    raise ModelError(
                        f"{name} is not in the equations", f"{hint}Or remove it.", Place(f"parameter {name}")
                    )
                self.notes.append(f"The parameter {name} has a value but is not in the equations.")
                if unvalued:
                    warnings.warn(
                        f"{self.notes[-1]} No value is given for {', '.join(unvalued)}.",
                        ModelWarning,
                        stacklevel=2,
                    )
            spelt = alike[0] if alike and name not in used else name
            twin = next((other for other in used if squeezed(other) == squeezed(name)), None)
            if spelt in matched or (spelt not in used and twin):
                problem = f"{twin} is given twice, in two spellings"
                raise ModelError(problem, "Keep one of them.", Place(f"parameter {name}"))
            matched[spelt] = value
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
