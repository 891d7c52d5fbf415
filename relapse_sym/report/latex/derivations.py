"""Derived formulas as blocks: the model, R0, equilibria, characteristic functions and proof steps."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp
from sympy import Expr, Symbol

from ...model.core import Model
from ...model.errors import ModelError
from ...model.symbols import star
from ...symbolic.characteristic import Characteristic
from ...symbolic.disease_free_state import free_symbol
from ...symbolic.equilibria import Equilibrium, NoEquilibrium
from ...symbolic.next_generation import NextGeneration
from ...symbolic.steps import Step
from . import layout
from .blocks import Block, Equations, Math, Paragraph, Steps, Table
from .formulas import FormulaPrinter
from .models import model_rows
from .names import Notation
from .text import decimal, math_text, number

_Z = Symbol("z")
_MOST_NODES = 1500  # of a formula that is still worth showing in a result
_MOST_ENTRIES = 40
_TOO_LONG = r"\text{(too long to show)}"
_TITLES = {"disease_free": "Disease-free equilibrium", "endemic": "Endemic equilibrium"}


def sentence(text: str) -> Paragraph:
    return Paragraph(text[:1].upper() + text[1:] + "." * (not text.endswith((".", ":"))))


def _is_long(formula: Any) -> bool:
    return any(count > _MOST_NODES for count, _ in enumerate(sp.preorder_traversal(formula)))


def formulas(
    rows: Iterable[tuple[str, Any]], notation: Notation, variable: Symbol = _Z, whole: bool = False
) -> list[Block]:
    """Labelled formulas, and then what their repeated parts are called. ``whole`` shows any length."""
    rows = [(left, right if whole or not _is_long(right) else None) for left, right in rows]
    printer = FormulaPrinter(notation, variable)
    names = printer.name_repeats([right for _, right in rows if right is not None])
    shown = [(left, _TOO_LONG if right is None else printer.doprint(right)) for left, right in rows]
    where: list[Block] = [Paragraph("where"), Equations(names)] if names else []
    return [Equations(shown), *where] if shown else []


def matrix_rows(name: str, matrix: Any, notation: Notation) -> list[tuple[str, Any]]:
    """The matrix whole if it fits on a line, or else its first entries that are not zero."""
    if matrix.shape == (1, 1):
        return [(name, matrix[0, 0])]
    if matrix.cols <= 10 and layout.width(FormulaPrinter(notation).doprint(matrix)) < layout.LINE_WIDTH - 8:
        return [(name, matrix)]
    places = [(i, j) for i in range(matrix.rows) for j in range(matrix.cols) if matrix[i, j] != 0]
    return [(f"{name}_{{{i + 1},{j + 1}}}", matrix[i, j]) for i, j in places[: _MOST_ENTRIES + 1]]


def model_blocks(model: Model, notation: Notation) -> list[Block]:
    return [Equations(model_rows(model, notation))]


def _names(names: Sequence[str], notation: Notation) -> list[Any]:
    return [part for name in names for part in (", ", Math(notation(name)))][1:]


def next_generation_blocks(method: NextGeneration, notation: Notation) -> list[Block]:
    form = method.model.form
    new = [
        (rf"\mathcal{{F}}_{{{notation(x)}}}", terms)
        for x, terms in method.new_infections.items()
        if terms != 0
    ]
    blocks: list[Block] = [
        Paragraph(
            "Infected variables",
            " (inferred)" * (not form.infected),
            ": ",
            *_names(method.infected, notation),
            ".",
        ),
        Paragraph("New infections", " (inferred)" * (not form.new_infections), ", on a constant solution:"),
        *formulas(new[:_MOST_ENTRIES], notation),
    ]
    entries = [*matrix_rows("F", method.F, notation), *matrix_rows("V", method.V, notation)]
    if len(entries) <= _MOST_ENTRIES:
        lead = "At the disease-free state, the rates of new infection and of transition are"
        blocks += [Paragraph(lead), *formulas(entries, notation)]
    blocks += [Paragraph("The spectral radius of ", Math("FV^{-1}"), " is"), *r0_blocks(method.R0, notation)]
    checks = [(hypothesis.statement, hypothesis.status) for hypothesis in method.hypotheses]
    return [*blocks, Table(("Hypothesis of the method", "Check"), checks), *map(sentence, method.notes)]


def r0_blocks(r0: Expr, notation: Notation) -> list[Block]:
    if not hasattr(r0, "matrix") or len(entries := matrix_rows("K", r0.matrix, notation)) == 1:
        return formulas([(notation("R0"), r0)], notation)
    shown = formulas(entries, notation) if len(entries) <= _MOST_ENTRIES else []
    size = f" is the next-generation matrix, of size {r0.matrix.rows}{':' if shown else '.'}"
    return [Equations([(notation("R0"), r"\rho(K)")]), Paragraph("where ", Math("K"), size), *shown]


def equilibrium_title(state: Equilibrium) -> str:
    return _TITLES.get(state.kind, "Equilibrium")


def equilibrium_blocks(state: Equilibrium, notation: Notation) -> list[Block]:
    try:
        values, notes = state.values, state.notes
    except ModelError as error:
        values, notes = {}, (*state.notes, *([error.problem] if isinstance(error, NoEquilibrium) else []))
    form = state.model.form
    own = {x.name: free_symbol(form, x) if state.kind == "disease_free" else star(x) for x in form.variables}
    known = {name: state[name] for name in state if state[name] != own[name]}
    known = {name: formula for name, formula in known.items() if not (values and _is_long(formula))}
    printer = FormulaPrinter(notation)
    names = printer.name_repeats([formula for formula in known.values() if not _is_long(formula)])
    rows = []
    for name in state:
        parts = (
            []
            if name not in known
            else [_TOO_LONG if _is_long(known[name]) else printer.doprint(known[name])]
        )
        if values and (not parts or not known[name].is_Integer):
            parts.append(number(values[name], 10))
        if parts:
            # R_0 for the recovered without disease would look like the reproduction number.
            shown = name if state.kind == "disease_free" and name in known else own[name].name
            rows.append((notation(shown), r" \approx ".join(parts)))
    blocks: list[Block] = [Equations(rows)] if rows else []
    blocks += [Paragraph("where"), Equations(names)] if names else []
    unknowns = [symbol for name, symbol in own.items() if state[name] == symbol]
    if len(state.equations) == len(unknowns) == 1:
        equation = sp.Eq(state.equations[0], 0, evaluate=False)
        blocks += [Paragraph(Math(notation(unknowns[0].name)), " solves")]
        blocks += formulas([("", equation)], notation, unknowns[0])
    elif state.equations:
        blocks.append(Paragraph("No closed form was found."))
    return [*blocks, *map(sentence, notes)]


def equilibria_blocks(states: Sequence[Equilibrium], notation: Notation) -> list[Block]:
    blocks = [
        block
        for state in states
        for block in (Paragraph(f"{equilibrium_title(state)}:"), *equilibrium_blocks(state, notation))
    ]
    return [*blocks, Paragraph(getattr(states, "summary", ""))]


def characteristic_blocks(chi: Characteristic, notation: Notation) -> list[Block]:
    z, printer = chi.z, FormulaPrinter(notation, chi.z)
    at_z = f"({printer.doprint(z)})"
    name = (r"\Delta" if "chi" in notation.names else r"\chi") + at_z
    expr, transforms = chi.compact or (chi.expr, {})
    if isinstance(expr, sp.Determinant) or _is_long(expr):
        size = chi.matrix.matrix.rows
        return [Paragraph(Math(name), f" is the determinant of a matrix of size {size}, too long to show.")]
    if chi.compact is not None:
        return formulas(
            [(name, expr), *((printer.doprint(x), y) for x, y in transforms.items())], notation, z
        )
    terms = chi.terms or {}
    delays = [delay for delay in terms if delay != 0]
    if not delays or (len(chi.factors) > 1 and len(delays) > 1):
        blocks = formulas([(name, expr)], notation, z)
    else:
        p, q = ("p", "q") if notation.names & {"P", "Q"} else ("P", "Q")
        waves = {f"{q}_{{{n}}}{at_z}" if len(delays) > 1 else q + at_z: x for n, x in enumerate(delays, 1)}
        view = layout.total([p + at_z, *(f"{x} {printer.doprint(sp.exp(-z * y))}" for x, y in waves.items())])
        below = chi.expansion.denominator
        rows = [(p + at_z, terms.get(sp.S.Zero, sp.S.Zero)), *((x, terms[y]) for x, y in waves.items())]
        first, *rest = formulas(rows, notation, z)
        assert isinstance(first, Equations)
        head = view if below == 1 else layout.quotient([view], [printer.doprint(below)])
        blocks = [Equations([(name, head), *first.rows]), *rest]
        if len(chi.factors) > 1:
            blocks = [*formulas([(name, expr)], notation, z), Paragraph("that is,"), *blocks]
    if chi.introduced_roots:
        roots = ",\\ ".join(f"{printer.doprint(z)} = {printer.doprint(x)}" for x in chi.introduced_roots)
        blocks.append(
            Paragraph("Clearing the denominator adds ", Math(roots), ", which the model does not have.")
        )
    return blocks


def lyapunov_blocks(result: Any, notation: Notation) -> list[Block]:
    if result.V is None:
        return [sentence(result.reason)]
    name = next((x for x in "VLWU" if x not in notation.names), r"\mathcal{V}")
    shown = formulas([(name, result.V), (rf"\dot{{{name}}}", result.derivative)], notation)
    return [sentence(result.reason), *shown, sentence(f"Region: {result.region}")]


def step_blocks(step: Step, notation: Notation) -> list[Block]:
    rows = []
    for formula in step.formulas:
        left = FormulaPrinter(notation).doprint(formula.lhs) if isinstance(formula, sp.Eq) else ""
        right = formula.rhs if left and layout.width(left) < 16 else formula
        if right is formula:
            rows.append(("", sp.ImmutableMatrix(formula) if isinstance(formula, sp.MatrixBase) else formula))
        else:
            rows += matrix_rows(left, right, notation) if right.is_Matrix else [(left, right)]
    text = f"{step.text} [{step.theorem}]" if step.theorem else step.text
    return [Paragraph(text), *formulas(rows, notation)]


def steps_blocks(steps: Sequence[Step], notation: Notation) -> list[Block]:
    return [Steps([step_blocks(step, notation) for step in steps])] if steps else []


def value(entry: Any, notation: Notation) -> str:
    """A parameter's value as its author would write it: a short decimal, a fraction, or a formula."""
    if isinstance(entry, sp.Rational):
        short = f"{float(entry):.12g}" if 1e-300 < abs(entry) < 1e300 else "0"
        return number(float(entry), 12) if sp.Rational(short) == entry else f"{entry.p}/{entry.q}"
    if isinstance(entry, sp.Basic):
        return FormulaPrinter(notation).doprint(entry)
    is_finite = isinstance(entry, int | float) and math.isfinite(entry)
    return decimal(str(entry).removesuffix(".0")) if is_finite else math_text(str(entry))
