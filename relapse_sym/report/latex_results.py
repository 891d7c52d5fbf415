"""Every kind of result as blocks. Results are told by their class's name, so that none is imported for it."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from . import latex_derivations as derived
from .blocks import Block, Code, Equations, Heading, Inline, Math, Paragraph, Status, Table
from .latex_derivations import sentence
from .latex_names import Notation
from .latex_text import number

_MOST_ROWS = 60


def _table(head: Sequence[Inline], rows: Sequence[Sequence[Inline]]) -> list[Block]:
    more = [Paragraph(f"and {len(rows) - _MOST_ROWS} more")] if len(rows) > _MOST_ROWS else []
    return [Table(head, rows[:_MOST_ROWS]), *more] if rows else []


def _numbers(*values: complex, digits: int = 6) -> list[Math]:
    return [Math(number(value, digits)) for value in values]


def _root_table(roots: Sequence[Any], notation: Notation) -> list[Block]:
    values = {root.value for root in roots}
    rows = []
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
    "Run": _run,
    "Verdict": _verdict,
    "ClaimResult": claim_result_blocks,
    "Verification": verification_blocks,
    "Analysis": _analysis,
}
_LISTED: Mapping[str, Callable[[Any, Notation], list[Block]]] = {
    "Equilibrium": derived.equilibria_blocks,
    "Root": _root_table,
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
