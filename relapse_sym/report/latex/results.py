"""Every kind of result as blocks. Results are told by their class's name, so that none is imported for it."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from . import derivations as derived
from .blocks import Block, Code, Equations, Heading, Inline, Math, Paragraph, Status, Table
from .derivations import sentence
from .names import Notation
from .text import number

_MOST_ROWS = 60


def _table(head: Sequence[Inline], rows: Sequence[Sequence[Inline]]) -> list[Block]:
    more = [Paragraph(f"and {len(rows) - _MOST_ROWS} more")] if len(rows) > _MOST_ROWS else []
    return [Table(head, rows[:_MOST_ROWS]), *more] if rows else []


def _numbers(*values: complex, digits: int = 6) -> list[Math]:
    return [Math(number(value, digits)) for value in values]


def _root_table(roots: Sequence[Any], notation: Notation) -> list[Block]:
    values = {root.value for root in roots}
    rows: list[list[Inline]] = []
    for root in roots:
        is_pair = root.value.imag and root.value.conjugate() in values
        if not is_pair or root.value.imag > 0:
            tex = number(root.value, 12)
            value = Math(tex.replace(" + ", r" \pm ") if is_pair else tex)
            rows.append([value, str(root.multiplicity), *_numbers(root.radius, digits=2)])
    return _table(("Root", "Multiplicity", "Enclosure radius"), rows)


def _root(root: Any, notation: Notation) -> list[Block]:
    times = rf" \quad \text{{(multiplicity {root.multiplicity})}}" if root.multiplicity > 1 else ""
    return [Equations([("", number(root.value, 12) + times)])]


def _spectrum(spectrum: Any, notation: Notation) -> list[Block]:
    head = sentence(str(spectrum).partition("\n")[0])
    return [head, *_root_table(spectrum.roots, notation), *map(sentence, spectrum.notes)]


def _stability(result: Any, notation: Notation) -> list[Block]:
    parts: list[Inline] = [Status(result.status), " (certified)" * result.certified]
    if result.status != "undecided":
        count = {0: "no root", 1: "1 root"}.get(result.unstable_roots, f"{result.unstable_roots} roots")
        on_axis = sum(root.multiplicity for root in result.marginal_roots)
        parts += [f": {count} with ", Math(r"\operatorname{Re} z > 0")]
        parts += [f", {on_axis} on the imaginary axis" * bool(on_axis)]
    if not np.isnan(result.abscissa):
        parts += ["; abscissa ", Math(number(result.abscissa, 12))]
    blocks: list[Block] = [Paragraph(*parts, ".")]
    if result.contour:
        second = "did not finish" if result.mpmath_count is None else f"counts {result.mpmath_count}"
        bound = ("Any root with ", Math(r"\operatorname{Re} z \ge 0"), " has ")
        edge = Math(r"\operatorname{Re} z = " + number(result.contour[0].real, 3))
        counts = f", ball arithmetic counts {result.contour_count} and mpmath {second}."
        blocks.append(
            Paragraph(*bound, Math(f"|z| < {number(result.bound, 3)}"), ". Right of ", edge, counts)
        )
    return [*blocks, *_root_table(result.rightmost, notation), *map(sentence, result.notes)]


def _run(run: Any, notation: Notation) -> list[Block]:
    last = int(np.argmax(run.t))
    rows = [[Math(notation(name)), *_numbers(x[last], x.min(), x.max())] for name, x in run.values.items()]
    head = Paragraph("Simulation to ", Math(f"t = {number(run.t[last])}"))
    return [head, *_table(("", "Last", "Least", "Greatest"), rows)]


def _switch_table(switches: Sequence[Any], notation: Notation) -> list[Block]:
    rows: list[list[Inline]] = []
    for switch in switches:
        kind = {"hopf": "Hopf", "zero": "root at 0"}.get(switch.kind, switch.kind)
        counts = (x if x >= 0 else r"\text{none}" for x in (switch.unstable_before, switch.unstable_after))
        coefficient = "" if switch.lyapunov is None else Math(number(switch.lyapunov, 4))
        named = f"{switch.criticality or ''} {kind}".strip()
        numbers = _numbers(switch.value, switch.frequency, digits=8)
        rows.append([numbers[0], named, numbers[1], coefficient, Math(r" \to ".join(map(str, counts)))])
    parameter = Math(notation(switches[0].parameter)) if switches else ""
    return _table((parameter, "Kind", "Frequency", Math(r"\ell_1"), "Unstable roots"), rows)


def _switches(switches: Any, notation: Notation) -> list[Block]:
    head, *rest = str(switches).splitlines()
    return [sentence(head), *_switch_table(switches, notation), *map(Paragraph, rest[len(switches) :])]


def _chart(chart: Any, notation: Notation) -> list[Block]:
    head, *rest = str(chart).splitlines()
    counts = [line.split(maxsplit=1) for line in rest[: len(rest) - len(chart.notes)]]
    return [sentence(head), *_table(("Points", "Status"), counts), *map(sentence, chart.notes)]


def _sensitivity(result: Any, notation: Notation) -> list[Block]:
    """Each index by its formula where the model has no values, and else in tables of a few columns."""
    blocks: list[Block] = []
    if not any(result.values.values()):
        indices = [(x, name, y) for x, row in result.formulas.items() for name, y in row.items()]
        rows = [(rf"\Upsilon^{{{notation(x)}}}_{{{notation(name)}}}", y) for x, name, y in indices]
        blocks = derived.formulas(rows[:_MOST_ROWS], notation)
    quantities = [quantity for quantity, row in result.values.items() if row]
    for columns in (quantities[at : at + 5] for at in range(0, len(quantities), 5)):
        names = dict.fromkeys(name for quantity in columns for name in result.values[quantity])
        cells = {x: [result.values[quantity].get(x, np.nan) for quantity in columns] for x in names}
        table = [[Math(notation(x)), *_numbers(*row, digits=5)] for x, row in cells.items()]
        blocks += _table(["", *(x if x == "abscissa" else Math(notation(x)) for x in columns)], table)
    return [sentence(str(result).partition("\n")[0]), *blocks, *map(sentence, result.notes)]


def _verdict(verdict: Any, notation: Notation) -> list[Block]:
    blocks: list[Block] = [Paragraph(Status(verdict.status), f": {verdict.reason}")]
    if verdict.counterexample:
        entries = [
            Math(f"{notation(str(x))} = {derived.value(y, notation)}")
            for x, y in verdict.counterexample.items()
        ]
        blocks.append(Paragraph("Counterexample: ", *[part for x in entries for part in (", ", x)][1:], "."))
    return [*blocks, *derived.steps_blocks(verdict.steps, notation)]


def claim_result_blocks(result: Any, notation: Notation) -> list[Block]:
    """A claim as it was stated, with its verdict and evidence."""
    expected = (
        [Paragraph("Expected: ", Status(result.expect), ".")] if result.expect and not result.ok else []
    )
    note = [Paragraph(result.note)] if result.note else []
    return [
        Paragraph("Claim: ", Code(result.statement)),
        *note,
        *expected,
        *_verdict(result.verdict, notation),
    ]


def verification_blocks(verification: Any, notation: Notation) -> list[Block]:
    """A table of verdicts for each paper."""
    papers = [(paper, list(rows)) for paper, rows in groupby(verification, lambda result: result.paper)]
    blocks: list[Block] = []
    for paper, results in papers:
        rows = [(x.ref, Code(x.statement), Status(x.status + " !" * (not x.ok))) for x in results]
        blocks += [Paragraph(paper)] * (len(papers) > 1)
        blocks.append(Table(("Reference", "Claim", "Verdict"), rows, wide=("Reference", "Claim")))
    return [*blocks, Paragraph(verification.summary)]


def state_blocks(state: Any, notation: Notation) -> list[Block]:
    """One equilibrium of an Analysis."""
    blocks = derived.equilibrium_blocks(state.equilibrium, notation)
    if state.characteristic is not None:
        blocks.append(Paragraph("The characteristic function there:"))
        blocks += derived.characteristic_blocks(state.characteristic, notation)
    if state.stability is not None:
        withheld = [Paragraph(Status("undecided"), ". The roots alone would give:")] * state.contradicted
        blocks += [*withheld, *_stability(state.stability, notation)]
    return [*blocks, *map(Paragraph, filter(None, (state.confirmation, *state.problems)))]


def r0_blocks(analysis: Any, notation: Notation) -> list[Block]:
    """The next-generation method of an Analysis, with the value that it gives."""
    blocks = derived.next_generation_blocks(analysis.next_generation, notation)
    if analysis.R0 is not None:
        at = next(at for at, block in enumerate(blocks) if isinstance(block, Table))
        value = Math(rf"{notation('R0')} \approx {number(analysis.R0, 10)}")
        blocks.insert(at, Paragraph("At the model's values ", value, "."))
    return blocks


def _analysis(analysis: Any, notation: Notation) -> list[Block]:
    blocks = derived.model_blocks(analysis.model, notation)
    if analysis.next_generation is not None:
        blocks += [Heading("Reproduction number"), *r0_blocks(analysis, notation)]
    for state in analysis.states:
        blocks += [Heading(derived.equilibrium_title(state.equilibrium)), *state_blocks(state, notation)]
    return [*blocks, *map(Paragraph, analysis.notes)]


def _as_printed(result: Any, notation: Notation) -> list[Block]:
    return [Paragraph(line.strip()) for line in str(result).splitlines()]


_SHOWN: Mapping[str, Callable[[Any, Notation], list[Block]]] = {
    "Model": derived.model_blocks,
    "NextGeneration": derived.next_generation_blocks,
    "Equilibrium": derived.equilibrium_blocks,
    "Equilibria": derived.equilibria_blocks,
    "Characteristic": derived.characteristic_blocks,
    "Step": derived.step_blocks,
    "Root": _root,
    "Spectrum": _spectrum,
    "Stability": _stability,
    "Switch": lambda switch, notation: _switch_table([switch], notation),
    "Switches": _switches,
    "Sensitivity": _sensitivity,
    "Lyapunov": derived.lyapunov_blocks,
    "Chart": _chart,
    "Run": _run,
    "Verdict": _verdict,
    "ClaimResult": claim_result_blocks,
    "Verification": verification_blocks,
    "Analysis": _analysis,
}
_LISTED: Mapping[str, Callable[[Any, Notation], list[Block]]] = {
    "Equilibrium": derived.equilibria_blocks,
    "Root": _root_table,
    "Switch": _switch_table,
    "Step": derived.steps_blocks,
}


def result_blocks(result: Any, notation: Notation) -> list[Block] | None:
    """The blocks of a result or of a list of like results; None for anything else."""
    kind = type(result)
    if kind.__module__.startswith("relapse_sym."):
        return _SHOWN.get(kind.__name__, _as_printed)(result, notation)
    kinds = {type(item).__name__ for item in result} if isinstance(result, list | tuple) else set()
    show = _LISTED.get(kinds.pop()) if len(kinds) == 1 else None
    return show and show(result, notation)
