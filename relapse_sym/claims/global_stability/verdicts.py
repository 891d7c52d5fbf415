"""From a claim of global stability to its verdict."""

from dataclasses import replace
from functools import partial

from sympy import Symbol, log

from ...model.deadline import TimeLimit, attempt, within
from ...symbolic.lyapunov.estimates import Statement
from ...symbolic.lyapunov.facts import NotShown
from ...symbolic.lyapunov.proof import LASALLE, Certificate, certificates
from ...symbolic.lyapunov.question import Question
from ...symbolic.lyapunov.reading import Typed
from ...symbolic.steps import Step
from ..local.points import label
from ..setting import Setting
from ..trajectories.verdicts import try_convergence
from ..verdict import Verdict
from .obstacles import refute, screen
from .questions import question_of, reader_of
from .states import Failure, failing_state

_LONGEST_STAGE = 120.0
_SECONDS_TO_SCREEN = 1.5


def _seconds(setting: Setting, share: float) -> float:
    return max(min(share * setting.remaining(), _LONGEST_STAGE), 0.05)


def _proof(question: Question, seconds: float) -> list[Certificate] | str:
    """The cases of a proof, or what is missing."""
    try:
        return within(seconds, partial(certificates, question), "the search for a proof")
    except (NotShown, TimeLimit) as failure:
        return getattr(failure, "reason", str(failure))


def _proved(setting: Setting, kind: str, cases: list[Certificate]) -> Verdict:
    steps = list(cases[0].steps)
    for case in cases[1:]:
        zeros = ", ".join(f"{x} = 0" for x in case.question.zeros)
        steps += [Step(f"That leaves the case {zeros}, which has a proof of its own."), *case.steps]
    scope = "At these values" if setting.fixed else "For all admissible values"
    reason = (
        f"{scope} the {label(kind)} is globally asymptotically stable, by {LASALLE}, among {cases[0].region}."
    )
    return Verdict("certified" if setting.fixed else "proved", reason, tuple(steps))


def _rising(functional: str, setting: Setting) -> Statement:
    mark = Symbol("_derivative")
    return Statement("<=", Typed(mark, (), frozenset()), {mark: reader_of(setting).read(functional)})


def _rejected(missing: str, found: Failure | None) -> Verdict:
    rises = f" V' > 0 at {found.where}." if found else ""
    reason = (
        f"The functional is rejected: {missing}.{rises} The equilibrium may be globally stable all the same; "
        "leave the functional out to search for one."
    )
    return Verdict("undecided", reason, (found.step,) if found else ())


def check_global(setting: Setting, kind: str, functional: str | None = None) -> Verdict:
    """Whether the equilibrium of this kind is globally asymptotically stable wherever the hypotheses hold.

    With a ``functional``, only that one can prove the claim. A refutation is an enclosed equilibrium that is
    unstable or a rival, or the absence of the equilibrium; simulation alone only supports.
    """
    typed = None if functional is None else reader_of(setting).read(functional)
    if found := attempt(min(_SECONDS_TO_SCREEN, _seconds(setting, 0.1)), partial(screen, setting, kind, 1)):
        return found
    question = replace(question_of(setting, kind), typed=typed)
    missing = _proof(question, _seconds(setting, 0.6))
    if not isinstance(missing, str):
        return _proved(setting, kind, missing)
    rising = None
    if functional is not None:
        search = partial(failing_state, setting, partial(_rising, functional), "V'")
        rising = attempt(_seconds(setting, 0.4), search)
    if found := refute(setting, kind, _seconds(setting, 0.45 if functional is None else 0.1)):
        return found
    # A functional without logarithms may rise outside the attractor and serve all the same.
    if not setting.fixed and not (rising and typed and typed.expr.has(log)):
        cases = _proof(replace(question, thorough=True), _seconds(setting, 0.3))
        if not isinstance(cases, str):
            return _proved(setting, kind, cases)
    if functional is not None:
        return _rejected(missing, rising)
    sampled = attempt(_seconds(setting, 0.9), partial(try_convergence, setting, kind))
    sampled = sampled or Verdict("undecided", "The time ran out before solutions were simulated.")
    return replace(sampled, reason=f"{sampled.reason} No Lyapunov proof was found: {missing}.")
