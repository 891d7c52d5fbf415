"""Claims along solutions: derivative(V), identically(a, b), solves(X, F) and razumikhin(V, bound)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from sympy import Expr, Symbol

from ...model.core import find_name
from ...model.deadline import TimeLimit, attempt, within
from ...model.errors import ModelError
from ...model.expressions import Scope
from ...model.syntax import Node
from ...symbolic.lyapunov.estimates import Statement, derivative_step, prove_statement
from ...symbolic.lyapunov.facts import NotShown
from ..setting import Setting
from ..verdict import Verdict, conjunction
from ..vocabulary import arguments_of
from .questions import question_of, reader_of
from .states import failing_state

_FORMS = "derivative(V) == F, derivative(V) <= F, identically(a, b), solves(X, F) or razumikhin(V, bound)"
_SENTENCES = {
    "==": "The two sides agree for every positive history",
    "<=": "The inequality holds for every positive history",
    "solves": "The formula solves the equation",
    "razumikhin": "V' is at most the bound whenever V was no larger in the past",
}


def _parts(node: Node) -> Iterator[tuple[str, Node, Node]]:
    """Each statement as its kind and its two formulas; an inequality has the smaller side first."""
    if node.kind in ("group", "and"):
        for child in node.children:
            yield from _parts(child)
    elif node.kind == "compare" and set(node.operators) <= {"==", "<=", ">="}:
        for sign, (left, right) in zip(node.operators, pairwise(node.children), strict=True):
            yield ("<=", right, left) if sign == ">=" else (sign, left, right)
    elif node.kind == "call" and node.text in ("identically", "solves", "razumikhin"):
        signature = {"identically": "a, b", "solves": "X, F", "razumikhin": "V, bound"}[node.text]
        first, second = arguments_of(node, signature)
        yield node.text.replace("identically", "=="), first, second
    else:
        raise ModelError("this statement about solutions is not understood", f"Write {_FORMS}.", node.place)


def _statement(kind: str, first: Node, second: Node, setting: Setting) -> Statement:
    inner: dict[Symbol, Node] = {}

    def derivative(node: Node, scope: Scope) -> Expr:
        (argument,) = arguments_of(node, "V")
        if kind in ("solves", "razumikhin") or scope.local.keys() != reader.scope.local.keys():
            raise ModelError("derivative(...) cannot stand here", f"Write {_FORMS}.", node.place)
        inner[mark := Symbol(f"_derivative{len(inner)}")] = argument
        return mark

    reader = reader_of(setting, {"derivative": derivative})
    if kind == "solves":
        variable = find_name(first.text, setting.model.form.variables, "variable", first.place)
        return Statement(kind, reader.read(second, "says"), {}, variable)
    if kind == "razumikhin":
        return Statement(kind, reader.read(first, "says"), {}, bound=reader.read(second, "says"))
    difference = reader.read(Node("sum", first.place, "", (first, second), ("+", "-")), "says")
    outer = dict(inner)
    slopes = {mark: reader.read(node, "says") for mark, node in outer.items()}
    if len(inner) > len(outer):
        raise ModelError("a derivative stands inside another", "Differentiate once.", first.place)
    return Statement(kind, difference, slopes)


def _decided(setting: Setting, kind: str, first: Node, second: Node) -> Verdict:
    read = partial(_statement, kind, first, second)
    statement = read(setting)
    question = question_of(setting, "endemic" if statement.uses("endemic") else "disease_free")
    proviso = ", at any positive equilibrium" * statement.uses("endemic")
    status, missing = "certified" if setting.fixed else "proved", "the time ran out"
    for thorough in (False, True):
        try:
            work = partial(prove_statement, replace(question, thorough=thorough), statement)
            steps = within(min(setting.remaining() / 2, 1e6), work)
            return Verdict(status, f"{_SENTENCES[kind]}{proviso}.", tuple(steps))  # type: ignore[arg-type]
        except NotShown as failure:
            missing = failure.reason
        except TimeLimit:
            pass
        subject = {"==": "the left side less the right", "solves": "the residual of the equation"}.get(
            kind, "the excess"
        )
        search = partial(failing_state, setting, read, subject)
        if not thorough and (found := attempt(min(0.7 * setting.remaining(), 1e6), search)) is not None:
            steps = [*derivative_step(found.gap), found.step]
            return Verdict("refuted", f"It fails at {found.where}.", tuple(steps), found.counterexample)
    return Verdict("undecided", f"No proof, as {missing}; and no counterexample was found.")


def check_along(setting: Setting, says: str) -> Verdict:
    """Decide a statement about formulas in the present and past values of the variables."""
    parts = list(_parts(reader_of(setting).parse(says, "says")))
    return conjunction([_decided(setting, *part) for part in parts])
