"""Claims about whole solutions, tried by simulation.

Simulation proves nothing: the best verdict here is ``supported``, and a failure that is only simulated is
``undecided``. A claim is ``refuted`` only by a fact that ball arithmetic confirms.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from ...model.balls import sign_at
from ...model.errors import ModelError
from ...simulation.integrate import Solution
from ...spectrum.counting import count_unstable
from ...symbolic.characteristic import characteristic
from ...symbolic.conservation import level_set
from ...symbolic.derived import derived_value
from ...symbolic.printing import text
from ...symbolic.steps import Step
from ..sampling import samples
from ..setting import Setting
from ..verdict import Verdict
from .exits import find_exit
from .starts import KINDS, SHAPES, Start, Trial

_PARAMETER_SETS = 8
_STARTS_PER_SET = 4
_STEPS = 1500  # for a run; budgets count steps, so that a verdict does not depend on the machine
_RTOL = 1e-6
_FLOOR = 1e-30  # values below this share of their usual size are not resolved
_NEAR = 1e-4
_DECAY_TIMES = 1000


@dataclass(frozen=True)
class _Outcome:
    """``holds`` is None for a run that ended too soon to tell."""

    holds: bool | None
    seen: str = ""


Judge = Callable[[Start | None, int], _Outcome]  # from a start, or the model's own, and a number of steps


def try_convergence(setting: Setting, kind: str) -> Verdict:
    """Whether solutions from varied starts all tend to the disease-free or the endemic equilibrium."""
    claim = f"came within {_NEAR:g} of the {_name(kind)} equilibrium, relatively, and stayed"
    return _survey(setting, claim, lambda trial: _convergence(trial, kind))


def converges(setting: Setting, kind: str) -> Verdict:
    """Whether the solution from the model's own start tends to the equilibrium."""
    claim = f"came within {_NEAR:g} of the {_name(kind)} equilibrium, relatively, and stayed"
    return _survey(setting, claim, lambda trial: _convergence(trial, kind), own_start=True)


def always(setting: Setting, condition: Any) -> Verdict:
    """Whether a condition that holds at a feasible start, history included, goes on holding."""
    margins = _margins(condition)
    rng = np.random.default_rng(setting.seed)
    for values, trial in _trials(setting, margins, 2 * _PARAMETER_SETS):
        exact = {*values, *trial.model.form.variables} - {*setting.unknowns}
        if any(margin.free_symbols - exact for margin in margins):
            break  # an equilibrium known only to rounding would put the boundary in the wrong place
        steps = find_exit(trial, margins, rng)
        if steps and setting.admits(values):
            reason = f"A solution leaves the region {text(condition)}."
            return Verdict("refuted", reason, steps, setting.counterexample(values))
    return _survey(
        setting, f"kept {text(condition)}", lambda trial: _invariance(trial, margins), margins, margins
    )


def persistent(setting: Setting, formula: Expr) -> Verdict:
    """Whether a quantity stays away from zero in the long run, from every positive start."""
    for values, trial in _trials(setting, [formula], 3 * _PARAMETER_SETS, moderate=False):
        if _dies_out_near_disease_free(trial, formula) and setting.admits(values):
            step = Step(
                f"At the disease-free equilibrium {text(formula)} is 0, and a count in ball arithmetic "
                "finds no root with Re z >= 0. So it attracts the positive starts near it.",
                theorem="principle of linearised stability",
            )
            reason = f"{text(formula)} dies out from starts near the disease-free equilibrium."
            return Verdict("refuted", reason, (step,), setting.counterexample(values))
    claim = f"kept {text(formula)} away from zero"
    return _survey(setting, claim, lambda trial: _persistence(trial, formula), [formula])


def _name(kind: str) -> str:
    return kind.replace("_", "-")


def _margins(condition: Any) -> list[Expr]:
    """Formulas that are not negative where the condition holds."""
    if isinstance(condition, sp.And):
        return [margin for part in sp.ordered(condition.args) for margin in _margins(part)]
    if isinstance(condition, sp.Or):
        return [sp.Max(*(sp.Min(*_margins(part)) for part in condition.args))]
    if isinstance(condition, sp.Eq):
        return [condition.lhs - condition.rhs, condition.rhs - condition.lhs]
    if hasattr(condition, "gts"):
        return [condition.gts - condition.lts]
    raise ModelError(
        f"simulation cannot try the condition {text(condition)}",
        "Write inequalities, as in always(0 < I < 1).",
    )


def _trials(
    setting: Setting, watched: Sequence[Expr], count: int, moderate: bool = True
) -> Iterator[tuple[dict[Symbol, Expr], Trial]]:
    """The model at sampled values, with a value too for each other name in the watched formulas."""
    form = setting.model.form
    states = {*form.variables, *(memory.symbol for memory in form.memories)}
    for values in samples(setting, count, moderate=moderate):
        try:
            model = setting.at(values)
            known = {**{x: value for x, value in values.items() if x not in states}, **model.values}
            for law in level_set(model.form).laws:
                known |= dict.fromkeys(law.level.free_symbols - known.keys(), sp.S.One)
            model = replace(model, values=known)
            for x in set().union(*(formula.free_symbols for formula in watched)) - states - known.keys():
                known[x] = derived_value(model, x)
                known[x] = known[x] if isinstance(known[x], Expr) else sp.Float(float(known[x]))
            yield values, Trial(model, watched)
        except ModelError:
            continue


def _survey(
    setting: Setting,
    claim: str,
    judge_of: Callable[[Trial], Judge | str],
    watched: Sequence[Expr] = (),
    margins: Sequence[Expr] = (),
    own_start: bool = False,
) -> Verdict:
    """Run from each start at each set of values. ``judge_of`` may instead say what rules the claim out."""
    rng, fixed = np.random.default_rng(setting.seed), setting.values is not None
    setting, stand_ins = _with_stand_ins(setting)
    reserve = min(3.0, setting.remaining() / 2)
    shapes, open_runs, sets, notes = Counter[str](), 0, 0, tuple[str, ...]()
    for number, (values, trial) in enumerate(_trials(setting, watched, _PARAMETER_SETS)):
        place = "at " + (
            ", ".join(f"{x} = {float(value):.6g}" for x, value in values.items()) or "these values"
        )
        judge = judge_of(trial)
        if isinstance(judge, str):
            return Verdict("undecided", f"The claim seems false: {judge}, {place}.")
        wanted = [SHAPES[(number * _STARTS_PER_SET + k) % len(SHAPES)] for k in range(_STARTS_PER_SET)]
        starts = [None] if own_start else trial.starts(2 * SHAPES if fixed else wanted, margins, rng)
        before = shapes.total()
        for start in starts:
            outcome = judge(start, _STEPS)
            if outcome.holds is False or (outcome.holds is None and fixed and not open_runs):
                outcome = judge(start, 30 * _STEPS)
            if outcome.holds is False:
                evidence = Step(f"From {start or 'the given start'}, {place}: {outcome.seen}.")
                reason = f"The claim seems false: in a simulation, which is no proof, {outcome.seen}."
                return Verdict("undecided", reason, (evidence,))
            if outcome.holds:
                shapes[start.shape if start else "the model's own"] += 1
            open_runs += outcome.holds is None
        sets += shapes.total() > before
        notes = notes or (*stand_ins, *(() if own_start else trial.space.notes))
        if sets and setting.remaining() < reserve:
            break
    runs = shapes.total()
    if runs <= open_runs:
        return Verdict("undecided", _why_not(setting, runs, open_runs))
    where = "the stated values" if fixed else f"{sets} seeded sets of parameter values"
    steps = [Step(f"Starts: {', '.join(f'{shape} ({count})' for shape, count in shapes.items())}.")]
    steps += [Step(" ".join(notes))] if notes else []
    steps += (
        [Step(f"{open_runs} more runs ended too soon to tell, and are not counted.")] if open_runs else []
    )
    solutions = f"{runs} simulated solutions" if runs > 1 else "The simulated solution"
    return Verdict("supported", f"{solutions} at {where} {claim}. This is not a proof.", tuple(steps))


def _with_stand_ins(setting: Setting) -> tuple[Setting, list[str]]:
    """The setting with a survival function in place of each unspecified kernel, and notes that say so."""
    densities = [piece.density for memory in setting.model.form.memories for piece in memory.kernel.pieces]
    calls = set().union(*(density.atoms(AppliedUndef) for density in densities))
    lines = sorted({f"{call.name}(s) = (1 + s)*exp(-s)" for call in calls if len(call.args) == 1})
    if not lines:
        return setting, []
    model = setting.model.define("\n".join(lines))
    return replace(setting, model=model), [f"The kernel was taken to be {line}." for line in lines]


def _why_not(setting: Setting, runs: int, open_runs: int) -> str:
    if open_runs:
        return f"{open_runs} of {runs + open_runs} runs ended too soon to tell; none went against the claim."
    values = samples(setting, 1, moderate=True)
    if not values:
        return "No parameter values that satisfy the hypotheses were found, so nothing was simulated."
    try:
        setting.at(values[0]).require_values()
    except ModelError as error:
        return f"Nothing could be simulated: {error.problem}."
    return "No feasible start that satisfies the claim's conditions was found, so nothing was simulated."


@dataclass(frozen=True)
class _Course:
    """A solution as far as it was followed."""

    t: np.ndarray
    values: dict[Symbol, np.ndarray]
    broke_down: bool  # it blew up, or left the domain of the equations

    def window(self, back: int) -> np.ndarray:
        """The later half of the time; or the half of what is before that, and so on."""
        end = self.t[-1] / 2**back
        return (self.t >= end / 2) & (self.t <= end)


def _follow(
    trial: Trial, start: Start | None, horizon: float, steps: int, floor: float = _FLOOR
) -> _Course | None:
    first = min(1e-3 * trial.span, 1e-7 * horizon)
    times = np.append(0.0, np.geomspace(first, horizon, int(120 * np.log10(horizon / first))))
    rtol = _RTOL if steps == _STEPS else _RTOL / 100
    try:
        solution: Solution = trial.solve(start, times, rtol, floor * min(trial.scale.values()), steps)
    except ModelError:
        if start is None:
            raise
        return None
    reached = np.all([np.isfinite(solution.values[x]) for x in trial.model.form.variables], axis=0)
    if reached.sum() < 2:
        return None
    spent = solution.statistics["steps"] + solution.statistics["rejected"] >= steps
    values = {x: column[reached] for x, column in solution.values.items() if x.is_Symbol}
    return _Course(times[reached], values, not (reached[-1] or spent))


def _is_lost(trial: Trial, course: _Course) -> bool:
    """Whether the infection fell below what the solver resolves, so that what follows means nothing."""
    if not trial.infected or trial.equilibrium("endemic") is None or _is_attracting(trial, "disease_free"):
        return False  # nothing is expected to bring it back
    infection = np.max([abs(course.values[x]) / trial.scale[x] for x in trial.infected], axis=0)
    return bool(infection[course.t >= trial.span].min(initial=1) < 1e4 * _FLOOR)


def _convergence(trial: Trial, kind: str) -> Judge | str:
    state = trial.equilibrium(kind)
    if state is None:
        return f"no {_name(kind)} equilibrium was found"
    root, target = trial.rightmost(kind), state.point.floats
    if root is not None and root.real * trial.slowest > 1e-9:
        return f"the {_name(kind)} equilibrium has the unstable root {root:.4g}"
    # At a threshold the distance falls like 1/t, and the root gives no time scale.
    decay_time = trial.slowest if root is None else 1 / max(-root.real, 1e-6 / trial.slowest)
    horizon = _DECAY_TIMES * max(decay_time, trial.slowest)

    def judge(start: Start | None, steps: int) -> _Outcome:
        course = _follow(trial, start, horizon, steps, _FLOOR if kind == "endemic" else 1e-11)
        if course is None:
            return _Outcome(None)
        gaps = (abs(course.values[x] - value) / (value or trial.scale[x]) for x, value in target.items())
        distance = np.max(list(gaps), axis=0)
        last, earlier = (distance[course.window(back)].max(initial=0) for back in (0, 1))
        if last < _NEAR and course.t[-1] > trial.span and not course.broke_down:
            return _Outcome(True)
        if kind == "endemic" and _is_lost(trial, course):
            return _Outcome(None)
        if course.broke_down:
            return _Outcome(False, f"the solution cannot be continued past t = {course.t[-1]:.4g}")
        if last < 0.8 * earlier or course.t[-1] < 30 * decay_time:
            return _Outcome(None)
        seen = f"the relative distance from the equilibrium is still {last:.3g} at t = {course.t[-1]:.4g}"
        return _Outcome(False, f"{seen}, and has ceased to fall")

    return judge


def _is_attracting(trial: Trial, kind: str) -> bool:
    root = trial.rightmost(kind)
    return root is not None and root.real < 0


def _invariance(trial: Trial, margins: Sequence[Expr]) -> Judge:
    def judge(start: Start | None, steps: int) -> _Outcome:
        course = _follow(trial, start, 100 * trial.slowest, steps, 1e-14)
        if course is None:
            return _Outcome(None)
        for margin in margins:
            values = trial.value(margin, course.values) + 0 * course.t
            size = 1e12 * trial.rounding(margin, course.values)
            usual = 1e12 * trial.rounding(margin, {x: abs(c).max() for x, c in course.values.items()})
            broken = np.flatnonzero(values < -10 * _RTOL * size - 1e-3 * _RTOL * usual)
            if len(broken):
                first = broken[0]
                return _Outcome(False, f"{text(margin)} is {values[first]:.3g} at t = {course.t[first]:.4g}")
        return _Outcome(True if course.broke_down or course.t[-1] > 3 * trial.span else None)

    return judge


def _persistence(trial: Trial, formula: Expr) -> Judge:
    roots = [trial.rightmost(kind) for kind in KINDS]
    settling = max([trial.slowest, *(1 / abs(root) for root in roots if root)])
    settling = min(settling, 1e6 * trial.slowest)

    def judge(start: Start | None, steps: int) -> _Outcome:
        course = _follow(trial, start, _DECAY_TIMES * settling, steps)
        if course is None or course.broke_down:
            return _Outcome(None)
        values = trial.value(formula, course.values) + 0 * course.t
        last, earlier = (values[course.window(back)].min(initial=np.inf) for back in (0, 1))
        if course.t[-1] < 5 * settling:
            return _Outcome(None)
        if last > 0.7 * earlier and last > 1e4 * _FLOOR * abs(values).max():
            return _Outcome(True)
        if course.t[-1] < 100 * settling or _is_lost(trial, course):
            return _Outcome(None)
        return _Outcome(False, f"{text(formula)} has fallen to {max(last, 0):.3g} by t = {course.t[-1]:.4g}")

    return judge


def _dies_out_near_disease_free(trial: Trial, formula: Expr) -> bool:
    with suppress(ModelError):
        if trial.model.evaluate("R0") >= 1:  # far cheaper than a root
            return False
    state = trial.equilibrium("disease_free")
    if state is None or not _is_attracting(trial, "disease_free"):
        return False
    there = sp.S.One * trial.model.form.at_rest(formula).xreplace(state.point.exact)
    if sign_at(there, trial.model.values) != 0 or formula.has(sp.Piecewise, sp.Heaviside):
        return False
    count = count_unstable(characteristic(state).reduced, 2)
    return count.certified and count.unstable == 0
