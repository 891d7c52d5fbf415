"""``exists(e)``, ``not exists(e)`` and ``unique(e)``. The last means exactly one."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import sympy as sp
from flint import ctx
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..model.balls import NoEnclosure, sign_at
from ..model.core import Model
from ..model.deadline import TimeLimit, attempt
from ..model.errors import ModelError, ModelWarning
from ..symbolic.disease_free_state import analysed_form
from ..symbolic.equilibria import Equilibrium, equilibria
from ..symbolic.linearisation import slope
from ..symbolic.printing import text
from ..symbolic.signs.conditions import compare, rewritten
from ..symbolic.signs.prover import Region, prove
from ..symbolic.specialising import specialised
from ..symbolic.steps import Step
from .branches import Branches, NotShown, Steps, conditions_of
from .concrete import questions
from .operations import Undecidable
from .sampling import samples
from .setting import Setting
from .space import Exact, Space
from .verdict import Verdict, listed_values
from .violations import hunt

_SAMPLES = 24
_FEWEST_SAMPLES = 8
_MOST_ZERO_PARAMETERS = 3


@dataclass(frozen=True)
class _Aim:
    """A claim that the number of equilibria lies between ``least`` and ``most``."""

    least: int
    most: float
    words: str
    proof: Callable[[Branches], Steps]


_EXISTS = _Aim(1, np.inf, "an {} equilibrium", Branches.existence)
_ABSENT = _Aim(0, 0, "no {} equilibrium", Branches.absence)
_UNIQUE = _Aim(1, 1, "exactly one {} equilibrium", lambda found: found.existence() + found.at_most_one())


@dataclass(frozen=True)
class _Census:
    """The equilibria of one kind at given values. ``certain`` are enclosed, and apart."""

    found: list[Equilibrium]
    certain: int
    complete: bool

    @property
    def steps(self) -> tuple[Step, ...]:
        states = [{x: float(f"{e.values[x]:.10g}") for x in e.model.variables[:12]} for e in self.found]
        listed = [Step(f"An equilibrium is enclosed at {listed_values(state)}.") for state in states]
        return (
            *listed,
            *[Step("Exact elimination shows that there is no other of this kind.")] * self.complete,
        )

    def refutes(self, aim: _Aim) -> bool:
        return self.certain > aim.most or (self.complete and len(self.found) < aim.least)


def _is_certain(state: Equilibrium) -> bool:
    try:
        with ctx.workprec(200):
            balls = state.balls().values()
    except NoEnclosure:
        return False
    return all((sign_at(x, {}) in (0, 1)) if isinstance(x, Expr) else x > 0 for x in balls)


def _census(model: Model, kind: str) -> _Census:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        listed = equilibria(model)
    found = [state for state in listed if state.kind == kind]
    census = _Census(found, sum(map(_is_certain, found)), listed.complete)
    if not found and not listed.complete:
        form = specialised(model.form, model.values)
        try:
            census = replace(census, complete=bool(Branches(form, Region({}), kind, 0.5).absence()))
        except (NotShown, ModelError):
            return census
    return census


def check_exists(setting: Setting, kind: str) -> Verdict:
    """Whether there is an equilibrium of this kind, with no negative variable, at all admissible values."""
    return _check(setting, kind, _EXISTS)


def check_absent(setting: Setting, kind: str) -> Verdict:
    """Whether there is none at any admissible values."""
    return _check(setting, kind, _ABSENT)


def check_unique(setting: Setting, kind: str) -> Verdict:
    """Whether there is exactly one at all admissible values."""
    return _check(setting, kind, _UNIQUE)


def _sentence(aim: _Aim, kind: str) -> str:
    return "There is " + aim.words.format(kind.replace("_", "-")).replace("an d", "a d")


def _check(setting: Setting, kind: str, aim: _Aim) -> Verdict:
    if setting.fixed:
        return _at_values(setting, kind, aim)
    steps = attempt(setting.remaining() / 6, lambda: _proof(setting, kind, aim, 0.15))
    if steps is None:
        verdict, tried = _search(setting, kind, aim, thorough=False)
        if verdict is not None:
            return verdict
        steps = attempt(setting.remaining() / 2, lambda: _proof(setting, kind, aim, 1.0))
    if steps is not None:
        return Verdict("proved", f"{_sentence(aim, kind)} for all admissible values.", tuple(steps))
    verdict, more = _search(setting, kind, aim, thorough=True)
    if verdict is not None:
        return verdict
    if max(tried, more) < _FEWEST_SAMPLES:
        return Verdict("undecided", "There is no proof, and too few values gave a list of equilibria.")
    sampled = Step(f"The equilibria were listed at {max(tried, more)} seeded values, and it held at each.")
    return Verdict("supported", "No counterexample was found. This is not a proof.", (sampled,))


def _proof(setting: Setting, kind: str, aim: _Aim, seconds: float) -> Steps | None:
    try:
        return aim.proof(Branches(setting.model.form, setting.region, kind, seconds))
    except NotShown:
        if aim is _EXISTS and kind == "endemic" and (steps := _by_fixed_point(setting)):
            return steps
    # The formulas may be singular where a parameter is 0, so that case is derived on its own.
    signs = setting.region.evident.signs
    loose = [
        x for x, sign in setting.model.form.signs.items() if sign == "nonnegative" and not signs[x].strict
    ]
    if not 0 < len(loose) <= _MOST_ZERO_PARAMETERS:
        return None
    x, zero = loose[0], {loose[0]: sp.S.Zero}
    inner = _proof(setting.assuming(compare(x, ">")), kind, aim, seconds)
    if inner is None or prove(sp.false, setting.region.given(compare(x, "==")), seconds):
        return inner
    try:
        extra = tuple(rewritten(part, lambda side: side.xreplace(zero)) for part in setting.extra)
        edge = _proof(replace(setting, model=setting.generic.fix(zero), extra=extra), kind, aim, seconds)
    except (ModelError, Undecidable):
        return None
    return edge and [Step(f"First let {x} > 0."), *inner, Step(f"Now let {x} = 0."), *edge]


def _by_fixed_point(setting: Setting) -> Steps | None:
    from .local import existence, proof, transforms

    try:
        return existence.prove_existence(proof.Question(setting.generic, setting.region))
    except transforms.NotShown:
        return None


def _refutation(
    setting: Setting, kind: str, census: _Census, values: Exact, steps: tuple[Step, ...]
) -> Verdict:
    count, name = census.certain, kind.replace("_", "-")
    reason = f"At the counterexample there {'are' if count > 1 else 'is'} {count or 'no'} {name} "
    reason += "equilibria." if count > 1 else "equilibrium."
    hint = ' If it is meant above the threshold, add given = "R0 > 1".' * (not count and not setting.typed)
    return Verdict(
        "refuted",
        reason + hint * (kind == "endemic"),
        (*steps, *census.steps),
        setting.counterexample(values),
    )


def _at_values(setting: Setting, kind: str, aim: _Aim) -> Verdict:
    model = setting.model
    census, sentence = _census(model, kind), f"{_sentence(aim, kind)} at the stated values."
    if census.refutes(aim):
        return _refutation(setting, kind, census, dict(model.values), ())
    if census.certain >= aim.least and (
        aim.most == np.inf or (census.complete and len(census.found) <= aim.most)
    ):
        return Verdict("certified", sentence, census.steps)
    try:
        found = Branches(specialised(analysed_form(model), model.values), Region({}), kind, 1.0)
        steps = found.at_most_one() if aim is _UNIQUE and census.certain else aim.proof(found)
        return Verdict("certified", sentence, (*census.steps, *steps))
    except NotShown:
        if aim.least <= len(census.found) <= aim.most:
            reason = "A search for equilibria agrees, but it may have missed one. This is not a proof."
            return Verdict("supported", reason, census.steps)
    return Verdict("undecided", "The equilibria could not all be listed and enclosed.", census.steps)


def _search(setting: Setting, kind: str, aim: _Aim, thorough: bool) -> tuple[Verdict | None, int]:
    """A refutation if one is found, and the number of values at which the claim was seen to hold."""
    steps: tuple[Step, ...] = ()
    if (question := next(questions(setting, _mention(setting.model)))).choice:
        lines = [
            f"{name}({', '.join(map(str, body.variables))}) = {text(body.expr)}"
            for name, body in question.choice.items()
        ]
        setting, steps = replace(setting, model=setting.model.define("\n".join(lines))), question.steps
    held, stop = (
        0,
        max(setting.remaining() * (0.15 if thorough else 0.7), setting.remaining() - (5 if thorough else 2)),
    )
    for values in _suspects(setting, kind, aim, thorough):
        if setting.remaining() < stop:
            break
        try:
            census = attempt(setting.remaining() / 4, lambda x=values: _census(setting.at(x), kind))  # type: ignore[misc]
        except (ModelError, TimeLimit):
            continue
        if census is not None and census.refutes(aim) and setting.admits(values):
            return _refutation(setting, kind, census, values, steps), held
        held += census is not None and aim.least <= len(census.found) <= aim.most
    return None, held


def _mention(model: Model) -> Boolean:
    """A condition that holds every unspecified function of the model."""
    return sp.And(*(compare(formula, "==") for formula in model.form.steady.values()))


def _suspects(setting: Setting, kind: str, aim: _Aim, thorough: bool) -> Iterator[Exact]:
    """Values at which the branches suggest a failure, among plain samples."""
    plain = samples(setting, _SAMPLES) if thorough else samples(setting, 6, moderate=True)
    yield from plain[:3]
    found = Branches(setting.model.form, setting.region, kind, 0)
    branches, random = found.of_kind(found.found), np.random.default_rng([setting.seed, 5])
    closed = [branch for branch in branches if not branch.unknowns]
    targets = []
    if aim.least and closed and len(closed) == len(branches):
        targets.append(sp.Or(*(found.is_state(branch.formulas) for branch in closed)))
    if aim is _ABSENT:
        targets += [~sp.And(*conditions_of(branch)) for branch in closed]
    for branch in (x for x in branches if len(x.unknowns) == len(x.equations) == 1):
        (x,), (equation,) = branch.unknowns, branch.equations
        for operator in "<>" if aim.most < np.inf else ():
            # A root that is crossed the unusual way lies between two others, or beside one.
            region = setting.region.given(
                *conditions_of(branch), compare(slope(equation, x), operator), positive=[x]
            )
            space = Space(region, setting.model.values, {}, (x, *setting.unknowns), setting.seed)
            for point in space.admissible(random, 3, (1, 2, 4) if thorough else (1, 2)):
                yield from _rounded(setting.space, space.columns(point))
        if aim.least and thorough:
            start = compare(equation.xreplace({x: sp.S.Zero}), ">")
            pool = setting.space.admissible(random, 8, (1, 2))
            for point in setting.space.near_edge(random, pool, start)[:6]:
                yield from list(setting.space.roundings(point))[-1:]
            yield from (edge for values in plain[:2] for edge in setting.space.on_edge(values, start.lhs))
    for target in (x for x in targets if x.free_symbols <= setting.region.signs.keys()):
        values = hunt(setting.space, target, setting.seed + thorough, setting.executor, islands=1).values
        yield from [values] if values is not None else []
    yield from plain[3:]


def _rounded(space: Space, floats: dict[Symbol, float]) -> Iterator[Exact]:
    point = np.array([float(floats[x]) for x in space.free])
    for error in (1e-3, 1e-9):
        yield from islice(space.roundings_within(point, error), 1)
