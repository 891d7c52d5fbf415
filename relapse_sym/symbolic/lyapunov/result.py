"""``lyapunov``: find or check a functional for one equilibrium."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..._late import Displayed
from ...model.deadline import TimeLimit, within
from ...model.errors import ModelError, Place
from ...model.numbers import real_at
from ..equilibria import Equilibrium, NoEquilibrium
from ..printing import text
from ..signs.prover import Region, truth_at
from ..steps import Step
from .asking import Reader, balls_of, r0_or_none
from .evaluation import Floats, Formulas, along
from .facts import NotShown, put
from .proof import Certificate, certificates
from .question import Question

_SECONDS = 30


@dataclass(frozen=True, repr=False, eq=False)
class Lyapunov(Displayed):
    """A Lyapunov functional with its proof, or the reason why there is none. It is true if one was ``found``.

    ``derivative`` is V' along solutions, the sum of ``terms``, none of which is positive. ``weights`` has the
    weight of each variable's term, and of each square. ``conditions`` are the hypotheses on the parameters,
    ``region`` says from which histories solutions converge, and ``steps`` are the proof.
    """

    equilibrium: Equilibrium
    found: bool
    reason: str
    V: Expr | None = None
    derivative: Expr | None = None
    terms: tuple[Expr, ...] = ()
    weights: dict[str, Expr] = field(default_factory=dict)
    conditions: tuple[Boolean, ...] = ()
    region: str = ""
    steps: tuple[Step, ...] = ()
    _formulas: Formulas | None = None

    def __bool__(self) -> bool:
        return self.found

    def along(self, run: Any) -> Floats:
        """V at the times of a run, at the model's values. Floating point: an illustration, not a proof.

        Parameters
        ----------
        run
            The result of ``simulate``, or a dict of arrays with the times under ``"t"``. Integrals over the
            past are interpolated from it, so its times should resolve the solution.

        Returns
        -------
        numpy.ndarray
            NaN until the run covers the longest delay. For an infinite delay the history is taken to be
            constant, at the run's first values.
        """
        if not self.found:
            raise ModelError(f"there is no functional to evaluate: {self.reason}", "Test `found` first.")
        self.equilibrium.model.require_values()
        if self._formulas is None:
            raise ModelError("the equilibrium has no values", "Give every variable an initial value.")
        return along(self._formulas, run)

    def __str__(self) -> str:
        if self.V is None:
            return self.reason[0].upper() + self.reason[1:]
        lines = [
            self.reason[0].upper() + self.reason[1:],
            f"V = {_sum(sp.Add.make_args(self.V))}",
            f"V' = {_sum(self.terms)}",
        ]
        return "\n  ".join([*lines, f"Region: {self.region}"])


def _sum(terms: tuple[Expr, ...]) -> str:
    shown = [text(term) for term in terms] or ["0"]
    return "\n      ".join(
        [shown[0], *(f"- {line[1:]}" if line[0] == "-" else f"+ {line}" for line in shown[1:])]
    )


def _questions(state: Equilibrium, functional: Any) -> Iterator[tuple[Question, tuple[Boolean, ...]]]:
    """For all values on one side of the threshold; failing that, for the model's own."""
    model, form = state.model, state.model.form
    typed = None if functional is None else Reader(model).read(functional)
    zeros = [x for x in form.signs if model.values.get(x) == 0]
    positive = [x for x, sign in form.signs.items() if sign == "nonnegative" and x not in zeros]
    region = Region(form.signs, (*form.assumptions, *form.conditions))
    r0 = None if state.kind == "other" else r0_or_none(replace(model, values={}))
    general = Question(form, state.kind, region.given(positive=positive), r0, typed)
    signs = (*(sp.Eq(x, 0, evaluate=False) for x in zeros), *(sp.Gt(x, 0, evaluate=False) for x in positive))
    # With values, a general result serves only if they satisfy its hypothesis.
    for relation in () if r0 is None else (sp.Gt,) if state.kind == "endemic" else (sp.Le, sp.Lt):
        threshold = relation(r0, 1, evaluate=False)
        if not model.is_numeric or truth_at(threshold, model.values) is not False:
            case = replace(general, region=general.region.given(threshold)).with_zeros(zeros)
            yield from [(case, (relation(Symbol("R0"), 1, evaluate=False), *signs))] if case else []
    if model.is_numeric:
        balls = None if state.kind == "disease_free" else balls_of(state)
        yield replace(general, region=region, values=model.values, balls=balls), ()


def _formulas(found: Certificate, state: Equilibrium) -> Formulas | None:
    """V in the model's own variables, with numbers for the equilibrium and for the weights."""
    candidate, model = found.checked.candidate, state.model
    problem, functional = candidate.problem, candidate.functional
    lifted, numbers = problem.system.lifted, dict(model.values)
    try:
        rest = {Symbol(name): sp.Rational(value) for name, value in state.values.items()}
        for x, symbol in problem.state.items():
            numbers |= {symbol: put(lifted.get(x, x), {**numbers, **rest})} if symbol != 0 else {}
        numbers |= {x: sp.Rational(real_at(value, numbers)) for x, value in candidate.constants.items()}
        numbers |= _null_vector(
            [problem.paper.constant(e) for e in candidate.equations], candidate.unknowns, numbers
        )
    except ModelError:
        return None

    def own(expr: Expr) -> Expr:
        return put(problem.paper.written_out(expr), lifted)

    terms = [
        w * problem.state[x] * (problem.ratio(x) - 1 - sp.log(problem.ratio(x)))
        for x, w in functional.volterra.items()
    ]
    terms += [
        *(w * x for x, w in functional.linear.items()),
        *(w * form**2 for w, form in functional.squares),
    ]
    stored = tuple((part.lag.kernel, own(part.weight * problem.body(part))) for part in functional.stored)
    present = own(sp.Add(*terms))
    used = tuple(x for x in model.form.variables if present.has(x) or any(body.has(x) for _, body in stored))
    return Formulas(present, stored, numbers, used)


def _null_vector(
    equations: list[Expr], unknowns: tuple[Symbol, ...], numbers: Mapping[Symbol, Expr]
) -> dict[Symbol, Expr]:
    if not unknowns:
        return {}
    matrix = np.array([[real_at(equation.diff(w), numbers) for w in unknowns] for equation in equations])
    rest = np.linalg.lstsq(matrix[:, 1:], -matrix[:, 0], rcond=None)[0]
    return {w: sp.Rational(float(value)) for w, value in zip(unknowns, [1, *rest], strict=True)}


def _result(state: Equilibrium, found: Certificate, conditions: tuple[Boolean, ...]) -> Lyapunov:
    problem, functional = found.checked.candidate.problem, found.checked.candidate.functional
    direct = {**functional.volterra, **functional.linear}
    weights = {x.name: problem.paper.constant(weight) for x, weight in direct.items()}
    weights |= {text(form**2): problem.paper.constant(weight) for weight, form in functional.squares}
    scope = (
        f"if {' and '.join(text(test).replace('==', '=') for test in conditions)}"
        if conditions
        else "at these values"
    )
    name = {"disease_free": "disease-free ", "endemic": "endemic "}.get(state.kind, "")
    return Lyapunov(
        state,
        True,
        f"the {name}equilibrium is globally asymptotically stable {scope}, by LaSalle's invariance principle",
        found.V,
        sp.Add(*found.terms, evaluate=False) if len(found.terms) > 1 else sp.Add(*found.terms),
        found.terms,
        weights,
        conditions,
        found.region,
        found.steps,
        _formulas(found, state) if state.model.is_numeric else None,
    )


def _is_about(found: Certificate, state: Equilibrium) -> bool:
    """Whether the proof is about this equilibrium, and not another one with other classes present."""
    problem = found.checked.candidate.problem
    try:
        present = {x: state.values[x.name] > 0 for x in problem.core if x not in problem.system.lifted}
    except ModelError:
        return True  # without values an equilibrium is the one with the most classes present
    return all(known == (problem.state[x] != 0) for x, known in present.items())


def _search(state: Equilibrium, functional: Any) -> Lyapunov:
    questions, failures = list(_questions(state, functional)), []
    try:
        _ = state.model.is_numeric and state.point
    except NoEquilibrium as error:
        raise NotShown(error.problem) from None
    except ModelError:
        pass  # a conserved total has no value
    slow = [
        (replace(question, thorough=True), tests) for question, tests in questions if question.values is None
    ]
    for question, conditions in (*questions, *([] if state.model.is_numeric else slow[-1:])):
        try:
            found = certificates(question)[0]
            if not _is_about(found, state):
                raise NotShown("solutions tend to another equilibrium", 5)
            return _result(state, found, conditions)
        except NotShown as failure:
            failures.append(failure)
    r0 = r0_or_none(state.model) if state.kind == "disease_free" and state.model.is_numeric else None
    if r0 is not None and truth_at(sp.Gt(r0, 1, evaluate=False), state.model.values):
        raise NotShown(f"R0 = {state.model.evaluate(r0):.6g} is above 1 at these values")
    raise max(
        reversed(failures), key=lambda f: f.progress, default=NotShown("the model has no R0 and no values")
    )


def lyapunov(equilibrium: Equilibrium, functional: str | Expr | None = None) -> Lyapunov:
    """Find a Lyapunov functional for an equilibrium, or check one.

    Parameters
    ----------
    equilibrium
        From ``disease_free``, ``endemic`` or ``equilibrium``.
    functional
        A formula in the model language, with values such as ``I_star`` or ``disease_free.S``, logarithms,
        and single or double integrals over the past. It may have Volterra, linear and quadratic terms.

    Returns
    -------
    Lyapunov
        If ``found``, every hypothesis of LaSalle's principle was shown by exact algebra, for all parameter
        values that satisfy ``conditions``; with no conditions, at the model's values only. If not, ``reason``
        names the hypothesis that was not shown, and the equilibrium may be globally stable all the same.
    """
    if not isinstance(equilibrium, Equilibrium):
        remedy = "Give an equilibrium, as in lyapunov(endemic(model))."
        raise ModelError(f"got {type(equilibrium).__name__}", remedy, Place("lyapunov"))
    try:
        return within(_SECONDS, lambda: _search(equilibrium, functional), "the search")
    except (NotShown, TimeLimit) as failure:
        start = "no Lyapunov functional was found" if functional is None else "the functional is rejected"
        return Lyapunov(equilibrium, False, f"{start}: {getattr(failure, 'reason', failure)}")
