"""The main job: R0, the equilibria, their stability, and a simulation that checks it."""

import math
from dataclasses import dataclass
from textwrap import indent
from typing import Any

from tqdm import tqdm

from .._late import Displayed
from ..model.core import Model, require_model
from ..model.errors import ModelError
from ..simulation.rates import ObservedRate, observed_rate
from ..spectrum.stability import Stability, stability
from ..symbolic.characteristic import Characteristic, characteristic
from ..symbolic.equilibria import Equilibrium, disease_free, endemic, equilibria, equilibrium
from ..symbolic.next_generation import NextGeneration, next_generation
from ..symbolic.printing import text


@dataclass(frozen=True)
class StateAnalysis:
    """One equilibrium. What could not be computed is None, and ``problems`` says why."""

    equilibrium: Equilibrium
    characteristic: Characteristic | None = None
    stability: Stability | None = None
    observed: ObservedRate | None = None
    problems: tuple[str, ...] = ()

    @property
    def expected_rate(self) -> float:
        """The abscissa without the zeros of conservation laws, which a simulation does not see."""
        if self.stability is None:
            return math.nan
        conserved = self.stability.conserved
        roots = (
            root for root in self.stability.rightmost if root.value != 0 or root.multiplicity > conserved
        )
        return next((root.value.real for root in roots), math.nan) if conserved else self.stability.abscissa

    @property
    def agrees(self) -> bool | None:
        """Whether the simulated rate is that of the rightmost root; None if either is not known."""
        rate, has_root = self.expected_rate, self.stability is not None and len(self.stability.rightmost) > 0
        comparable = has_root and math.isfinite(rate) and rate != 0
        return self.observed.agrees_with(rate) if self.observed is not None and comparable else None

    @property
    def contradicted(self) -> bool:
        """Whether the simulation grows where the roots say that it decays, or the reverse."""
        return self.observed is not None and (self.observed.sign or 0) * self.expected_rate < 0

    @property
    def status(self) -> str | None:
        return None if self.stability is None else "undecided" if self.contradicted else self.stability.status

    @property
    def confirmation(self) -> str:
        """What the simulation showed, in a sentence."""
        seen = self.observed
        if seen is None:
            return ""
        if self.contradicted:
            return f"NO VERDICT: the simulation ({seen}) contradicts the roots."
        if self.agrees is None:
            faded = seen.sign == -1 and not seen.conclusive
            return f"Simulation: {seen}{'; the disturbance died away' * faded}."
        verb = "agrees" if self.agrees else "does not agree"
        return f"Simulation: {seen}, which {verb} with the rightmost root."

    def __str__(self) -> str:
        found = self.stability and f"Stability: {'(withheld) ' * self.contradicted}{self.stability}"
        parts = [self.characteristic and str(self.characteristic), found, self.confirmation, *self.problems]
        return "\n".join([str(self.equilibrium), *(indent(part, "  ") for part in parts if part)])

    def as_json(self) -> dict[str, Any]:
        state, chi, found, seen = self.equilibrium, self.characteristic, self.stability, self.observed
        return {
            "kind": state.kind,
            "formulas": {name: text(state[name]) for name in state},
            "equations": [text(equation) for equation in state.equations],
            "values": _values(state),
            "characteristic": chi and _characteristic_json(chi),
            "stability": found
            and {
                "status": self.status,
                "certified": found.certified and not self.contradicted,
                "unstable_roots": found.unstable_roots,
                "abscissa": _finite(found.abscissa),
                "rightmost_roots": found.rightmost.as_json()["roots"],
                "notes": list(found.notes),
            },
            "simulation": seen
            and {"rate": _finite(seen.rate), "frequency": _finite(seen.frequency), "agrees": self.agrees},
            "notes": [*state.notes, *self.problems],
        }


def _finite(number: float) -> float | None:
    """JSON has no infinities and no NaN."""
    return number if math.isfinite(number) else None


def _values(state: Equilibrium) -> dict[str, float] | None:
    try:
        return state.values
    except ModelError:
        return None


def _characteristic_json(chi: Characteristic) -> dict[str, Any]:
    terms = chi.terms
    return {
        "variable": chi.z.name,
        "expr": text(chi.expr, chi.z),
        "P": None if chi.P is None else text(chi.P, chi.z),
        "Q": None if chi.Q is None else text(chi.Q, chi.z),
        "terms": terms and {text(delay): text(polynomial, chi.z) for delay, polynomial in terms.items()},
        "introduced_roots": [text(root) for root in chi.introduced_roots],
    }


@dataclass(frozen=True, repr=False)
class Analysis(Displayed):
    """All that ``relapse-sym analyze`` prints. ``complete`` is None when the model has no values."""

    model: Model
    next_generation: NextGeneration | None
    R0: float | None
    states: tuple[StateAnalysis, ...]
    complete: bool | None
    notes: tuple[str, ...]

    def __str__(self) -> str:
        parts = ["\n".join([str(self.model), *self.model.notes])]
        if self.next_generation is not None:
            value = "" if self.R0 is None else f"\nR0 = {self.R0:.12g} at these values"
            parts.append("Reproduction number\n" + indent(f"{self.next_generation}{value}", "  "))
        return "\n\n".join(filter(None, [*parts, *map(str, self.states), "\n".join(self.notes)]))

    def as_json(self) -> dict[str, Any]:
        method = self.next_generation
        return {
            "name": self.model.name,
            "variables": list(self.model.variables),
            "parameters": {
                name: None if value is None else float(value) for name, value in self.model.parameters.items()
            },
            "R0": method
            and {
                "formula": text(method.R0),
                "value": self.R0,
                "infected": list(method.infected),
                "new_infections": {name: text(terms) for name, terms in method.new_infections.items()},
                "matrix": [[text(entry) for entry in row] for row in method.matrix.tolist()],
                "hypotheses": {hypothesis.statement: hypothesis.status for hypothesis in method.hypotheses},
            },
            "equilibria": [state.as_json() for state in self.states],
            "complete": self.complete,
            "notes": [*self.model.notes, *(method.notes if method else ()), *self.notes],
        }


def _examined(state: Equilibrium) -> StateAnalysis:
    chi = found = seen = None
    try:
        function = characteristic(state)
        str(function)
        chi = function
        if state.model.is_numeric and _values(state) is not None:
            found = stability(chi)
            rate = StateAnalysis(state, chi, found).expected_rate
            seen = observed_rate(state.model, state.values, 1 / abs(rate) if rate else None)
    except ModelError as error:
        return StateAnalysis(state, chi, found, seen, (f"Not analysed further: {error.problem}.",))
    return StateAnalysis(state, chi, found, seen)


def _formulas_only(model: Model, notes: list[str]) -> list[Equilibrium]:
    states = []
    for find in (disease_free, endemic):
        try:
            states.append(find(model))
        except ModelError as error:
            notes.append(f"{error.problem[0].upper()}{error.problem[1:]}. {error.remedy}")
    return states


def _at_values(model: Model, epidemic: bool, notes: list[str]) -> tuple[list[Equilibrium], bool]:
    listed = equilibria(model)
    states = list(listed)
    notes.append(listed.summary if states else f"No non-negative equilibrium was found. {listed.summary}")
    if epidemic and not any(state.kind == "endemic" for state in states):
        states += [
            state for state in _formulas_only(model, []) if state.kind == "endemic" and not state.equations
        ]
    if not epidemic:
        try:
            nearest = equilibrium(model)
        except ModelError:
            return states, listed.complete
        if not states or min(nearest.values[name] for name in model.variables) < 0:
            states.append(nearest)
    return states, listed.complete


def analyze(model: Model, progress: bool | None = None) -> Analysis:
    """R0 and every equilibrium, each with its characteristic function, its stability and a simulated rate.

    Without parameter values the result holds formulas alone. Where the simulation and the roots contradict
    each other, the status is "undecided".
    """
    require_model(model)
    notes: list[str] = []
    method = value = complete = None
    with tqdm(
        desc="analysing", total=3, disable=None if progress is None else not progress, delay=2, leave=False
    ) as bar:
        try:
            method = next_generation(model)
            value = (
                model.evaluate(method.R0)
                if method.R0.free_symbols <= model.values.keys() and model.is_numeric
                else None
            )
        except ModelError as error:
            if error.place is not None and (model.form.infected or model.form.new_infections):
                raise
            notes.append(f"No R0: {error.problem}.")
        bar.update()
        try:
            states, complete = _at_values(model, method is not None, notes)
        except ModelError as error:
            states = _formulas_only(model, notes) if method else []
            notes.append(f"Formulas only: {error.problem}. {error.remedy}")
        bar.total = 2 + len(states)
        examined = []
        for state in states:
            bar.update()
            examined.append(_examined(state))
    return Analysis(model, method, value, tuple(examined), complete, tuple(notes))
