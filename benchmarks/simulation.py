"""Simulation against jitcdde and tsdynamics, and its growth with the horizon.

The reference solutions come from the method of steps with SciPy's DOP853, from equations written by hand.
"""

import importlib.util
import math
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from harness import duration, in_new_process, in_turn, median_seconds, peak_megabytes, print_table, seconds

RTOL, ATOL = 1e-8, 1e-12


@dataclass(frozen=True)
class Problem:
    """``equations`` is our text. ``slopes(now, delayed)`` is the same system as the peers take it."""

    equations: str
    slopes: Callable
    delay: float
    history: tuple
    initial: tuple
    horizon: float

    @property
    def times(self):
        return np.linspace(0, self.horizon, 2001)


def herpes(now, delayed):
    d, gamma = 1 / 7300, 1 / 3.5
    relapse = gamma * math.exp(-27 * d) * delayed[0]
    infected, recovered = now
    return [
        0.03 * infected * (1 - infected - recovered) - (d + gamma) * infected + relapse,
        gamma * infected - d * recovered - relapse,
    ]


def ross_macdonald(now, delayed):
    return [
        0.9 * delayed[1] * (1 - now[0]) * math.exp(-0.1) - 0.05 * now[0],
        0.25 * delayed[0] * (1 - now[1]) * math.exp(-1.2) - 0.12 * now[1],
    ]


PROBLEMS = {
    "Herpes": Problem(
        "x' = 0.03*x*(1 - x - y) - (1/7300 + 1/3.5)*x + exp(-27/7300)*x(t - 27)/3.5\n"
        "y = integral(exp(-s/7300)*x(t - s)/3.5, s, 0, 27)",
        herpes,
        27,
        (0, 0),
        (0.01, 0),
        20_000,
    ),
    "Mackey-Glass": Problem(
        "x' = 0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x",
        lambda now, delayed: [0.2 * delayed[0] / (1 + delayed[0] ** 10) - 0.1 * now[0]],
        17,
        (1.2,),
        (1.2,),
        1000,
    ),
    "Ross-Macdonald": Problem(
        "x' = 0.9*y(t - 10)*(1 - x)*exp(-0.1) - 0.05*x\ny' = 0.25*x(t - 10)*(1 - y)*exp(-1.2) - 0.12*y",
        ross_macdonald,
        10,
        (0.001, 0),
        (0.001, 0),
        2000,
    ),
}


def reference(problem):
    from scipy.integrate import solve_ivp

    times, values = problem.times, np.empty(len(problem.times))
    state, past = problem.initial, lambda t: problem.history
    for start in np.arange(0, problem.horizon + problem.delay / 2, problem.delay):
        piece = solve_ivp(
            lambda t, y, past=past: problem.slopes(y, past(t - problem.delay)),
            (start, start + problem.delay),
            state,
            "DOP853",
            rtol=1e-13,
            atol=1e-18,
            max_step=problem.delay / 16,
            dense_output=True,
        )
        inside = (start <= times) & (times <= start + problem.delay)
        values[inside] = piece.sol(times[inside])[0] if inside.any() else []
        state, past = piece.y[:, -1], piece.sol
    return values


def ours(problem):
    import relapse_sym as rs

    initial, history = (
        dict(zip("xy", values, strict=False)) for values in (problem.initial, problem.history)
    )
    model, times = rs.model(problem.equations, initial=initial, history=history), problem.times
    return lambda: rs.simulate(model, times, RTOL, ATOL)["x"]


def with_jitcdde(problem):
    from jitcdde import jitcdde, t, y

    size, times = len(problem.initial), problem.times
    slopes = problem.slopes([y(k) for k in range(size)], [y(k, t - problem.delay) for k in range(size)])
    solver = jitcdde(slopes, delays=[problem.delay], max_delay=problem.delay, verbose=False)
    solver.compile_C(simplify=False, verbose=False)

    def run():
        solver.purge_past()
        if problem.initial == problem.history:
            solver.constant_past(problem.history)
        else:  # the jump at t = 0, as a ramp
            for time, state in (
                (-problem.delay, problem.history),
                (-1e-9, problem.history),
                (0, problem.initial),
            ):
                solver.add_past_point(time, state, np.zeros(size))
        solver.set_integration_parameters(rtol=RTOL, atol=ATOL, first_step=1e-3, min_step=1e-14)
        solver.adjust_diff(1e-6)
        return np.array([problem.initial[0], *(solver.integrate(time)[0] for time in times[1:])])

    return run


def with_tsdynamics(problem):
    import tsdynamics

    size = len(problem.initial)

    class System(tsdynamics.DelaySystem):
        params = {"tau": float(problem.delay)}
        dim = size

        @staticmethod
        def _equations(y, t, *, tau):
            return problem.slopes([y(k) for k in range(size)], [y(k, t - tau) for k in range(size)])

    system = System()
    options = {"final_time": problem.horizon, "dt": problem.horizon / 2000, "rtol": RTOL, "atol": ATOL}
    return lambda: system.run(history=lambda s: problem.history if s < 0 else problem.initial, **options).y[
        :, 0
    ]


TOOLS = {"relapse_sym": ours, "jitcdde": with_jitcdde, "tsdynamics": with_tsdynamics}


def compare():
    peers = [name for name in list(TOOLS)[1:] if importlib.util.find_spec(name)]
    for name in TOOLS.keys() - {"relapse_sym", *peers}:
        print(f"{name} is not installed, and is skipped.")
    rows = []
    ours(PROBLEMS["Herpes"])()  # the first call ever compiles
    for title, problem in PROBLEMS.items():
        exact, own = reference(problem), ours(problem)
        for name in ["relapse_sym", *peers]:
            try:
                new_model = seconds(lambda name=name, problem=problem: TOOLS[name](renewed(problem))())
                work = TOOLS[name](problem)
                error = np.abs(work() - exact).max() / np.abs(exact).max()
            except Exception as failure:
                print(f"{name} fails on {title}: {type(failure).__name__}: {str(failure):.150}")
                continue
            _, warm, ratio = in_turn(own, work, 21)
            cold, megabytes = in_new_process(__file__, name, title)
            times = map(duration, (warm, new_model, cold))
            rows.append(
                [
                    title,
                    name,
                    *times,
                    f"{error:.1e}",
                    "" if name == "relapse_sym" else f"{ratio:.1f}",
                    f"{megabytes:.0f}",
                ]
            )
    header = ["problem", "tool", "warm", "new model", "new process", "error", "peer/ours, warm", "peak MB"]
    print_table(
        "Simulation at rtol 1e-8 with 2001 outputs; errors are relative to the largest value", header, rows
    )


def renewed(problem):
    """The problem with other equations, so that no tool finds it in a cache."""
    return Problem(
        problem.equations + "\nunused = x/7",
        lambda *values: [1.0000001 * slope for slope in problem.slopes(*values)],
        *(problem.delay, problem.history, problem.initial, problem.horizon),
    )


def growth():
    import relapse_sym as rs

    def immunity(survival):
        equations = f"I' = 2.5*I*(1 - I - R) - I\nR = integral({survival}*I(t - s), s, 0, inf)"
        return rs.model(equations, initial={"I": 0.01}, history={"I": 0})

    lasting = {
        "SIRS, fixed immunity": (rs.load("sirs"), 1000),
        "SIRS, Weibull immunity": (immunity("weibull_survival(s, 9.5, 10)"), 1000),
        "SIRS, with a power-law tail": (immunity("(fixed_survival(s, 10) + 0.01/(1 + s)^2.5)"), 1000),
        "HIV, infection age": (rs.load("hiv"), 50),
    }
    rows = []
    for title, (model, horizon) in lasting.items():
        runs = [
            lambda end=end, model=model: rs.simulate(model, np.linspace(0, end, 2001))
            for end in (horizon, 10 * horizon)
        ]
        short, long, ratio = in_turn(*runs, 3)
        memory = (f"{peak_megabytes(run):.2f}" for run in runs)
        rows.append([title, horizon, duration(short), duration(long), f"{ratio:.1f}", *memory])
    header = ["model", "horizon", "time", "time at 10x", "ratio", "MB", "MB at 10x"]
    print_table("Growth with the horizon, on lasting oscillations", header, rows)


def first_call():
    import relapse_sym as rs

    model, rates = rs.load("herpes"), iter(np.linspace(0.02, 0.04, 100))
    changed = median_seconds(lambda: rs.simulate(model.at({"lambda": next(rates)}), PROBLEMS["Herpes"].times))
    with tempfile.TemporaryDirectory() as empty:
        first, _ = in_new_process(
            __file__, "relapse_sym", "Herpes", environment={**os.environ, "NUMBA_CACHE_DIR": empty}
        )
    rows = [
        ["another parameter value", duration(changed)],
        ["the first process ever, which compiles", duration(first)],
    ]
    print_table("Other costs of simulating the herpes model", ["case", "time"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        TOOLS[sys.argv[1]](PROBLEMS[sys.argv[2]])()
    else:
        compare()
        growth()
        first_call()
