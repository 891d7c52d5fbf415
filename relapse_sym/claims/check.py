"""Check one claim: read it, hand each part to its checker, and keep to the time limit."""

import math
import numbers
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from sympy import Symbol

from ..model.core import Model, require_model
from ..model.deadline import TimeLimit, within
from ..model.errors import ModelError, Place
from ..model.limits import SECONDS_TO_READ
from ..symbolic.conservation import level_set
from ..symbolic.signs.prover import prove
from .digits import check_number
from .formulas import check_condition, check_proportional, unsatisfied
from .operations import Undecidable
from .setting import SECONDS, Setting, make_setting
from .statements import Part, read_statement
from .verdict import Verdict, conjunction
from .vocabulary import UNIT

# Loaded when first needed, as some of them bring in the compiler.
_CHECKERS = {
    "stable": ("local", "check_local"),
    "unstable": ("local", "check_local"),
    "globally_stable": ("global_stability.verdicts", "check_global"),
    "along": ("global_stability.formulas", "check_along"),
    "exists": ("existence", "check_exists"),
    "absent": ("existence", "check_absent"),
    "unique": ("existence", "check_unique"),
    "attracts": ("trajectories.verdicts", "try_convergence"),
    "converges": ("trajectories.verdicts", "converges"),
    "always": ("trajectories.verdicts", "always"),
    "persistent": ("trajectories.verdicts", "persistent"),
}


@dataclass(frozen=True)
class Claim:
    """A claim that has been read. It pickles, so that another process can decide it."""

    setting: Setting
    parts: tuple[Part, ...]
    functional: str | None = None


def seconds_of(limit: Any) -> float:
    """A user's time limit."""
    if limit is None:
        return SECONDS
    if isinstance(limit, bool) or not isinstance(limit, numbers.Number) or not float(limit) >= 0:  # type: ignore[arg-type]
        raise ModelError(f"got {limit!r:.60}", "Give a number of seconds.", Place("time_limit"))
    return min(float(limit), 1e6)  # type: ignore[arg-type]


def read_claim(
    model: Model,
    says: Any,
    given: Any = None,
    at: Any = None,
    let: Any = None,
    functional: Any = None,
    seed: Any = 0,
) -> Claim:
    """Raise ModelError if the claim is malformed. Nothing is derived."""
    require_model(model)
    if isinstance(says, list | tuple) and says and all(isinstance(entry, str) for entry in says):
        entries = list(says)
    elif isinstance(says, str):
        entries = [says]
    else:
        raise ModelError(
            f"got {says!r:.60}", 'Give a statement as text, such as "stable(endemic)".', Place("says")
        )
    if not isinstance(at, Mapping | None):
        raise ModelError(
            f"got {at!r:.60}", "Give names with their values; {} is the model's own.", Place("at")
        )
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise ModelError(f"got {seed!r:.60}", "Give a whole number that is not negative.", Place("seed"))

    def read() -> Claim:
        setting = make_setting(model, given, at, let, int(seed), math.inf)
        parts = tuple(part for entry in entries for part in read_statement(setting.vocabulary, entry))
        if functional is not None:
            if not isinstance(functional, str) or not any(part.kind == "globally_stable" for part in parts):
                remedy = "Give it as text, with a claim globally_stable(...)."
                raise ModelError("this functional has no use here", remedy, Place("functional"))
            setting.vocabulary.formula(setting.vocabulary.parse(functional, "functional"), timed=True)
        for part in parts:
            if part.kind == "number" and part.arguments[0].free_symbols and not setting.stated:
                setting.model.require_values()
            if setting.pinned and part.kind not in ("condition", "number", "proportional"):
                remedy = "For this statement give values to parameters only; a start goes under `initial`."
                raise ModelError(f"{setting.pinned[0][0]} is not a parameter", remedy, Place("at"))
        return Claim(setting, parts, functional)

    try:
        return within(SECONDS_TO_READ, read, "reading the claim")
    except (TimeLimit, RecursionError):
        raise ModelError("the claim is too large to read", "Simplify its formulas.", Place("says")) from None


def decide(claim: Claim, time_limit: float, executor: Executor | None = None) -> Verdict:
    """The verdict, or ``undecided`` once the claim has had ``time_limit`` seconds of processor time."""
    for part in claim.parts:
        if part.kind in _CHECKERS:
            _checker(part.kind)  # an import must not be cut short
    setting = replace(claim.setting, end=time.thread_time() + time_limit, executor=executor)
    verdicts: list[Verdict] = []

    def work() -> None:
        for part in claim.parts:
            try:
                verdicts.append(_decided(setting, part, claim.functional))
            except (Undecidable, TimeLimit) as error:
                verdicts.append(Verdict("undecided", f"{str(error)[:1].upper()}{str(error)[1:]}."))
            if verdicts[-1].status == "refuted":
                return

    try:
        if time_limit <= 0:
            raise TimeLimit
        within(time_limit, work)
    except TimeLimit:
        verdicts.append(
            Verdict("undecided", f"The time limit of {time_limit:g} s ran out; raise time_limit.")
        )
    return _with_convention(setting, conjunction(verdicts))


def _with_convention(setting: Setting, verdict: Verdict) -> Verdict:
    """Say so where the equilibria are not those that the model's own start leads to."""
    if verdict.status == "undecided" or not setting.model.form.memories:
        return verdict
    laws = level_set(setting.model.form).laws
    notes = [f"{law.note} The model's own start has one." for law in laws if law.offset not in (None, 0)]
    return replace(verdict, reason=" ".join([verdict.reason, *notes]))


def _checker(kind: str) -> Callable[..., Verdict]:
    module, name = _CHECKERS[kind]
    return getattr(import_module(f"{__package__}.{module}"), name)


def _decided(setting: Setting, part: Part, functional: str | None) -> Verdict:
    fixed = setting.fixed or part.kind == "number"
    setting = replace(setting, typed=(*setting.typed, *part.given), fixed=fixed)
    quantities = setting.quantities

    def resolved(expr: Any) -> Any:
        return quantities.resolve(quantities.lowered(expr))

    if part.kind == "condition":
        return _by_free_states(setting, part)
    if part.kind == "number":
        if (value := resolved(part.arguments[0])).has(UNIT):
            raise ModelError("~ compares real numbers", "Take re(...), im(...) or abs(...).", Place("says"))
        return check_number(setting, value, part.arguments[1])
    if part.kind == "proportional":
        return check_proportional(setting, *map(resolved, part.arguments))
    variables = {x for test in setting.given for x in test.free_symbols} & set(setting.model.form.variables)
    if variables and part.kind != "along":
        name = min(map(str, variables))
        remedy = (
            "Write reproduction_number for the threshold."
            if name == "R0"
            else f"Did you mean endemic.{name}?"
        )
        raise ModelError(
            f"{name} is a variable, and this hypothesis must be about parameters", remedy, Place("given")
        )
    if setting.fixed and not setting.model.is_numeric:
        return _partly_fixed(setting, part, functional)
    arguments = part.arguments
    if part.kind in ("always", "persistent"):
        arguments = (quantities.condition(arguments[0]) if part.kind == "always" else resolved(arguments[0]),)
        setting = setting.ranging_over(*(arguments[0].free_symbols & dict(setting.declared).keys()))
    elif part.kind in ("stable", "unstable"):
        arguments = (*arguments, part.kind == "stable")
    elif part.kind == "globally_stable":
        arguments = (*arguments, functional)
    return unsatisfied(setting) or _checker(part.kind)(setting, *arguments)


def _by_free_states(setting: Setting, part: Part) -> Verdict:
    """Where the values choose among disease-free states, as under logistic growth, each has its own R0."""

    def verdict(own: Setting) -> Verdict:
        claim = own.quantities.condition(part.arguments[0])
        found = check_condition(own, claim, list(map(own.quantities.condition, part.domain)))
        return _with_existence(own, claim, found)

    _ = setting.quantities.condition(part.arguments[0]), setting.given
    cases = [] if setting.fixed else setting.quantities.free_state_cases()
    settings = [replace(setting, free_state=k, extra=(*setting.extra, case)) for k, case in enumerate(cases)]
    met = [own for own in settings if not prove(False, own.region, 1.0, cheap=True)]
    met = [own for own in met if own.witness is not None or not prove(False, own.region)]
    return conjunction(list(map(verdict, met or [setting])))


def _with_existence(setting: Setting, claim: Any, verdict: Verdict) -> Verdict:
    """``endemic.I > 0`` claims existence, also where there is no formula that could be negative."""
    implicit = setting.ranging_over(claim).implicit
    if verdict.status != "proved" or "endemic" not in implicit or "endemic" in setting.implicit:
        return verdict
    if not setting.quantities.is_positivity(claim):
        return verdict
    return _checker("exists")(setting, "endemic")


def _partly_fixed(setting: Setting, part: Part, functional: str | None) -> Verdict:
    """With values for some parameters only, the claim is about all values of the others."""
    values: dict[Symbol, Any] = {
        x: v for x, v in setting.model.values.items() if x in setting.model.form.signs
    }
    model = setting.model.fix(values) if values else setting.model
    verdict = _decided(replace(setting, model=model, fixed=False), replace(part, given=()), functional)
    if verdict.counterexample is not None:
        return replace(verdict, counterexample={**setting.counterexample(values), **verdict.counterexample})
    return replace(verdict, status="certified") if verdict.status == "proved" else verdict


def check(
    model: Model,
    says: str,
    given: str | Iterable[str] | None = None,
    *,
    at: Mapping[Any, Any] | None = None,
    let: str | Iterable[str] | None = None,
    functional: str | None = None,
    time_limit: float | None = SECONDS,
    seed: int = 0,
    executor: Executor | None = None,
) -> Verdict:
    """Decide a claim about a model, for all values that satisfy its assumptions and ``given``.

    Parameters
    ----------
    model : Model
    says : str
        Such as ``"stable(endemic)"``, ``"R0 == beta/gamma"`` or ``"endemic.I ~ 0.110"``. A claim with
        ``~`` is about the model's values.
    given : str or list of str, optional
        Hypotheses, such as ``"R0 > 1"``. If no values satisfy them, the verdict is ``undecided``.
    at : mapping, optional
        Makes the claim one about the model's values with these changes; ``{}`` changes none.
    let : str or list of str, optional
        Abbreviations, ``b = ...`` and ``h(x) = ...``, and further symbols, ``real(y)`` and ``positive(x)``.
    functional : str, optional
        A Lyapunov functional to check for ``globally_stable``.
    time_limit : float, optional
        Seconds of processor time, after which the verdict is ``undecided``.
    seed : int, optional
        For the searches.
    executor : concurrent.futures.Executor, optional
        Runs the searches for counterexamples. The result is that of a serial run.

    Returns
    -------
    Verdict
        ``proved`` holds for all admissible values, and ``certified`` at the stated ones. ``refuted`` has a
        counterexample that was re-checked in exact or ball arithmetic. ``supported`` only survived a search.

    Raises
    ------
    ModelError
        For a malformed claim, or one that uses what the model does not have.
    """
    seconds = seconds_of(time_limit)
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"got {executor!r:.60}", "Give a concurrent.futures.Executor.", Place("executor"))
    return decide(read_claim(model, says, given, at, let, functional, seed), seconds, executor)
