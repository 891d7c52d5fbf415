"""What a report says, in order: the model, R0, each equilibrium, a simulation, and the claims."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib.figure
import numpy as np
import sympy as sp

from ... import __version__
from ...claims.results import Verification
from ...model.build import listed
from ...model.core import Model
from ...model.errors import ModelError, ModelWarning
from ...model.files import ModelFile
from ...model.numbers import exact
from ...model.symbols import TIME
from ...simulation.run import simulate
from ..analysis import Analysis, StateAnalysis, analyze
from ..latex import derivations as derived
from ..latex.blocks import Block, Code, Figure, Heading, Inline, Math, Paragraph, Status, Table
from ..latex.formulas import FormulaPrinter
from ..latex.names import Notation
from ..latex.rendering import notation_of
from ..latex.results import claim_result_blocks, r0_blocks, state_blocks, verification_blocks
from ..latex.text import number

_MOST_CURVES = 10
_MOST_PERIODS = 60
_MEANINGS = {
    "proved": "holds for every admissible value, by exact algebra and the theorems named.",
    "certified": "holds at the stated values, by exact or ball arithmetic.",
    "supported": "survived a search for counterexamples. This is not a proof.",
    "refuted": "false, with a counterexample re-checked in exact or ball arithmetic.",
    "undecided": "none of the other verdicts was reached within the time limit.",
}


def report_blocks(
    file: ModelFile, model: Model, verification: Verification | None, changed: bool
) -> list[Block]:
    """The whole report; ``changed`` if the values are not the file's. A missing part gives its reason."""
    notation = notation_of(model)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        analysis = analyze(model)
        body = [*_model(model, notation), *_derivations(analysis, notation), *_simulation(analysis)]
    if verification:
        heading, *claims = claim_blocks(verification, notation)
        own_values = Paragraph(
            "The claims are checked at the file's own values, not at those set for this report."
        )
        lines = [
            line.strip() for text in listed(file.content.get("let"), "let") for line in text.splitlines()
        ]
        shared = [Paragraph("Let ", Code(line)) for line in lines if line and not line.startswith("#")]
        body += [heading, *[own_values] * changed, *shared, *claims]
    messages = dict.fromkeys(str(entry.message) for entry in caught if entry.category is ModelWarning)
    return [
        Paragraph(file.content.get("description", "")),
        Paragraph("Written by relapse-sym ", __version__, " from ", Code(file.path.name), "."),
        *_summary(analysis, notation),
        *(Paragraph(Status("Warning"), f": {message}") for message in messages),
        *body,
    ]


def _summary(analysis: Analysis, notation: Notation) -> list[Block]:
    rows: list[list[Inline]] = []
    if analysis.R0 is not None:
        rows.append(["Reproduction number", Math(rf"{notation('R0')} \approx {number(analysis.R0)}")])
    for state in analysis.states:
        if state.stability is not None and state.status is not None:
            is_certified = state.stability.certified and not state.contradicted
            rows.append([_title(analysis, state), Status(state.status + " (certified)" * is_certified)])
    return [Table(("At the model's values", ""), rows)] if rows else []


def _listing(lead: str, entries: Iterable[str]) -> list[Block]:
    parts = [part for entry in entries for part in (", ", Math(entry))]
    return [Paragraph(lead, *parts[1:], ".")] if parts else []


def _model(model: Model, notation: Notation) -> list[Block]:
    form, source, printer = model.form, model.source, FormulaPrinter(notation)
    signs = {x: sign for x, sign in form.signs.items() if sign != "positive"}
    loose = [sp.Ge(x, 0) if sign == "nonnegative" else sp.Contains(x, sp.Reals) for x, sign in signs.items()]
    tests = dict.fromkeys(
        test.canonical if test.is_Relational else test for test in (*loose, *form.assumptions)
    )
    ages = {line.name: line.arguments[0].name for line in model.declarations if line.kind == "transport"}

    def given(name: str, entry: Any, at: str) -> str:
        bound = {ages[name]: sp.Dummy(ages[name])} if name in ages else {}
        formula = exact(entry, name, model.scope.binding(bound)).xreplace(starts if at == "0" else {})
        arguments = f"{at}, {notation(ages[name])}" if name in ages else at
        return f"{notation(name)}({arguments}) = {derived.value(formula, notation)}"

    starts = {sp.Function(x.name)(TIME): sp.Function(x.name)(0) for x in form.variables}
    values = [f"{notation(x.name)} = {derived.value(y, notation)}" for x, y in model.values.items()]
    return [
        Heading("Model"),
        *derived.model_blocks(model, notation),
        *_listing("Parameters are positive unless this says otherwise: ", map(printer.doprint, tests)),
        *[Paragraph("All parameters are positive.")] * bool(form.signs and not tests),
        *_listing("Values: ", values),
        *_listing("Start: ", (given(name, entry, "0") for name, entry in source.initial.items())),
        *_listing("History: ", (given(name, entry, "t") for name, entry in source.history.items())),
        *map(Paragraph, model.notes),
    ]


def _title(analysis: Analysis, state: StateAnalysis) -> str:
    alike = [other for other in analysis.states if other.equilibrium.kind == state.equilibrium.kind]
    place = next(count for count, other in enumerate(alike, 1) if other is state)
    return derived.equilibrium_title(state.equilibrium) + f" {place}" * (len(alike) > 1)


def _figure(name: str, draw: Callable[..., Any], caption: str) -> Figure:
    figure = matplotlib.figure.Figure(figsize=(6.4, 3.4), layout="constrained")
    draw(ax=figure.add_subplot())
    return Figure(name, figure, caption)


def _derivations(analysis: Analysis, notation: Notation) -> list[Block]:
    blocks: list[Block] = []
    if analysis.next_generation is not None:
        blocks += [Heading("Reproduction number"), *r0_blocks(analysis, notation)]
    blocks += [Heading("Equilibria and their stability"), *map(Paragraph, analysis.notes)]
    for count, state in enumerate(analysis.states, 1):
        blocks += [Heading(_title(analysis, state), 2), *state_blocks(state, notation)]
        if state.stability is not None and len(state.stability.rightmost) > 1:
            caption = f"The rightmost characteristic roots: {_title(analysis, state).lower()}."
            blocks.append(_figure(f"roots-{count}", state.stability.plot, caption))
    return blocks


def _horizon(analysis: Analysis) -> float:
    """Time to leave an unstable state and settle at a stable one, but no more waves than a plot can show."""
    found = [(state.expected_rate, state.stability) for state in analysis.states if state.stability]
    rates = [rate for rate, _ in found if math.isfinite(rate) and rate]
    times = [max((6 / abs(rate) for rate in rates if rate * side > 0), default=0) for side in (1, -1)]
    waves = [abs(result.rightmost[0].value.imag) for _, result in found if result.rightmost]
    period = 2 * math.pi / max(waves) if any(waves) else math.inf
    horizon = min(max(sum(times), 8 * period if not times[1] and any(waves) else 0), _MOST_PERIODS * period)
    return float(f"{horizon:.1g}") or 100.0


def _simulation(analysis: Analysis) -> list[Block]:
    model = analysis.model
    if not model.is_numeric:
        return []
    try:
        run = simulate(model, np.linspace(0, _horizon(analysis), 1501))
    except ModelError as error:
        return [Heading("Simulation"), Paragraph(f"There is none: {error.problem}. {error.remedy}")]
    names = model.variables[:_MOST_CURVES]
    caption = "The solution from the model's start" + f"; the first {len(names)} variables" * (
        names != model.variables
    )
    return [Heading("Simulation"), _figure("simulation", lambda ax: run.plot(*names, ax=ax), f"{caption}.")]


def claim_blocks(verification: Verification, notation: Notation) -> list[Block]:
    """The table of verdicts, and then each claim with its proof or counterexample."""
    blocks = [Heading("Claims"), *verification_blocks(verification, notation)]
    met = {result.status for result in verification}
    blocks += [Paragraph(Status(status), f": {_MEANINGS[status]}") for status in _MEANINGS if status in met]
    for result in verification:
        blocks += [Heading(result.ref, 2), *claim_result_blocks(result, notation)]
    return blocks
