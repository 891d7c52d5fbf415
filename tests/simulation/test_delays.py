"""Ordinary and delay equations, against closed forms and values computed apart from the package."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import relapse_sym as rs
from relapse_sym.simulation.integrate import integrate

pytestmark = pytest.mark.filterwarnings("error")


def delayed_exponential(t, a, tau):
    """The solution of x' = a*x(t - tau) with history 0 and x(0) = 1, in exact arithmetic."""
    t, a, tau = map(Fraction, (t, a, tau))
    return float(sum((a * (t - k * tau)) ** k / math.factorial(k) for k in range(int(t / tau) + 1)))


def test_herpes():
    expected = [9.909255802e-6, 0.002033313954, 0.005041637764, 0.02909557551]
    assert rs.simulate(rs.load("herpes"), [27, 100, 400, 1000])["I"] == pytest.approx(expected, rel=1e-8)


def test_herpes_settles_with_steps_longer_than_its_delay():
    run = rs.simulate(rs.load("herpes"), [20_000])
    assert run["I"][0] == pytest.approx(0.110375827985, rel=1e-9)
    assert run.statistics["steps"] < 20_000 / 27 / 3


def test_a_history_that_is_a_formula():
    run = rs.simulate(rs.load("hsv2-monotone"), [0, 100, 1000])
    assert run["I"] == pytest.approx([0.5, 0.1946690846, 0.1573301086], rel=1e-8)


def test_xu2013_reaches_its_endemic_state():
    run = rs.simulate(rs.load("xu2013"), [400])
    expected = [37.91390711968, 11.25429930075, 13.86321643079, 23.10536071799]
    assert [run[name][0] for name in "SEIR"] == pytest.approx(expected, rel=1e-9)


def test_a_jump_at_the_start():
    model = rs.model("x' = -x(t - 1)", history={"x": 0}, initial={"x": 1})
    assert rs.simulate(model, [0, 2, 3, 10])["x"] == pytest.approx([1, 0, -1 / 2, 19223 / 362880], abs=1e-12)


@given(st.integers(-30, 20), st.integers(1, 40), st.sampled_from(["auto", "explicit", "implicit"]))
def test_linear_delay_equations(a, tau, method):
    model = rs.model("x' = a*x(t - tau)", {"a": a / 10, "tau": tau / 16}, history={"x": 0}, initial={"x": 1})
    times = np.linspace(0, 5, 9)
    expected = np.array([delayed_exponential(t, a / 10, tau / 16) for t in times])
    assert rs.simulate(model, times, method=method)["x"] == pytest.approx(expected, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("tau", [0, 1e-30, 1e-12, 1e-6, 1e-3])
def test_a_delay_that_is_zero_or_far_below_the_step(tau):
    rate = lambertw(-tau).real / tau if tau else -1.0
    model = rs.model("x' = -x(t - tau)", {"tau": tau}, history={"x": f"exp({rate:.17f}*t)"})
    run = rs.simulate(model, [1, 10])
    assert run["x"] == pytest.approx(np.exp(rate * run.t), rel=1e-8)
    assert run.statistics["steps"] < 80


def test_a_zero_delay_on_a_renewal_variable():
    model = rs.model("x' = -1/y(t - tau)\ny = 1/x(t - tau)", {"tau": 0}, initial={"x": 1})
    assert rs.simulate(model, [2])["x"] == pytest.approx(math.exp(-2), rel=1e-8)


def test_several_delays_that_share_no_multiple():
    lags = [1, math.sqrt(2), math.pi / 10, 0.05]
    terms = " + ".join(f"exp(-{lag!r}/5)*x(t - {lag!r})" for lag in lags)
    run = rs.simulate(rs.model(f"x' = -({terms})/20", history={"x": "exp(-t/5)"}), np.linspace(0, 20, 50))
    assert run["x"] == pytest.approx(np.exp(-run.t / 5), rel=1e-8)


@pytest.mark.parametrize(
    "history, area",
    [
        ("piecewise(0, t < -0.5001, 1000, t < -0.5, 0)", 0.1),
        ("piecewise(1000, abs(t + 0.3) < 0.0001, 0)", 0.2),
        ("max(0, 1 - 100*(t + 0.5)^2)", 2 / 15),
        ("sqrt(-t)", 2 / 3),
        ("sin(40*t)", (math.cos(40) - 1) / 40),
        ("1 + 1e4*exp(-((t + 0.7)/1e-4)^2)", 1 + math.sqrt(math.pi)),
    ],
)
def test_histories_with_jumps_corners_and_pulses(history, area):
    model = rs.model("x' = x(t - 1)", history={"x": history}, initial={"x": 0})
    assert rs.simulate(model, [1])["x"] == pytest.approx(area, rel=1e-8)


def test_a_short_pulse_is_not_stepped_over_when_it_returns():
    equations = "u' = 1\np = exp(-((u - 0.2)/0.02)^2)\nx' = p(t - 500)"
    model = rs.model(equations, initial={"u": 0, "x": 0}, history={"p": 0})
    assert rs.simulate(model, [1000])["x"] == pytest.approx(0.02 * math.sqrt(math.pi), rel=1e-7)


def test_order_of_convergence_with_a_delay():
    model, times = rs.model("x' = -x(t - 1)*pi/2", history={"x": "sin(pi*t/2)"}), np.linspace(0, 24, 481)

    def error(step):
        solution = integrate(model, times, 1e-14, 1e-16, fixed_step=step, method="implicit")
        return np.abs(solution.values[model.form.variables[0]] - np.sin(np.pi * times / 2)).max()

    assert math.log2(error(4) / error(2)) > 10


def test_the_error_follows_the_tolerance():
    model, times = rs.model("x' = y\ny' = -x", initial={"x": 0, "y": 1}), np.linspace(0, 100, 999)
    for rtol in (1e-3, 1e-6, 1e-9, 1e-12):
        assert np.abs(rs.simulate(model, times, rtol, 1e-16)["x"] - np.sin(times)).max() < 3 * rtol


def test_robertson_is_solved_implicitly():
    model = rs.model(
        "a' = -0.04*a + 1e4*b*c\nb' = 0.04*a - 1e4*b*c - 3e7*b^2\nc' = 3e7*b^2",
        initial={"a": 1, "b": 0, "c": 0},
    )
    run = rs.simulate(model, [1e11], atol=1e-20)
    # The reference solution of the Bari test set for initial value problems.
    assert [run["a"][0], run["b"][0]] == pytest.approx(
        [2.083340149701255e-8, 8.333360770334713e-14], rel=1e-6, abs=0
    )
    assert run.statistics["implicit_steps"] > 0 and run.statistics["steps"] < 400


def test_van_der_pol_relaxes():
    model = rs.model("x' = y\ny' = ((1 - x^2)*y - x)*1e6", initial={"x": 2, "y": 0})
    run = rs.simulate(model, [2])
    assert run["x"][0] == pytest.approx(1.706167732170483, rel=1e-7)  # from the same test set
    assert run.statistics["steps"] < 1500


@pytest.mark.parametrize("tau", [1e-7, 1e-3, 1.5])
def test_stiff_delay_equations(tau):
    # The delayed term is as stiff as the other; exp(-t/10) is a solution.
    model = rs.model(
        "x' = -(1e6*exp(tau/10) + 0.1)*x + 1e6*x(t - tau)", {"tau": tau}, history={"x": "exp(-t/10)"}
    )
    run = rs.simulate(model, [5, 30])
    assert run["x"] == pytest.approx(np.exp(-run.t / 10), rel=1e-6)
    assert run.statistics["steps"] < 300


def test_a_switch_in_the_equations():
    model = rs.model("x' = piecewise(1, x < c, 3)", {"c": 1}, initial={"x": 0})
    for c in np.linspace(0.1, 1.9, 40):
        assert rs.simulate(model.at({"c": c}), [2])["x"] == pytest.approx(c + 3 * (2 - c), rel=1e-6)


def test_every_function_of_the_language():
    formula = (
        "sin(u) + cos(u)^2 + tanh(u) + sqrt(u)*log(u) + exp(-u)/u^3 + abs(u - 2) + min(u, 1.5) + 2^u + erf(u)"
    )
    model = rs.model(f"u' = 1\nx' = {formula}\ny = {formula}", initial={"u": 1, "x": 0})

    def slope(u, _=None):
        smooth = math.sin(u) + math.cos(u) ** 2 + math.tanh(u) + u**0.5 * math.log(u) + math.exp(-u) / u**3
        return smooth + abs(u - 2) + min(u, 1.5) + 2**u + math.erf(u)

    run = rs.simulate(model, [2], rtol=1e-10)
    assert run["x"] == pytest.approx(solve_ivp(slope, (1, 3), [0], rtol=1e-12, atol=1e-13).y[0, -1], rel=1e-8)
    assert run["y"] == pytest.approx(slope(3))


def test_fractional_powers_of_a_compartment_that_empties():
    model = rs.model(
        "S' = -0.001*S^0.9*I^0.7\nI' = 0.001*S^0.9*I^0.7 - gamma*I\nR' = gamma*I",
        {"gamma": 0.001},
        initial={"S": 99, "I": 1, "R": 0},
    )
    run = rs.simulate(model, np.linspace(0, 20_000, 201))
    assert run["S"] + run["I"] + run["R"] == pytest.approx(100, rel=1e-9)
    assert abs(run["S"][-1]) < 1e-9 and run["R"][-1] > 99.99


def test_a_tank_that_runs_dry():
    run = rs.simulate(rs.model("x' = -sqrt(x)", initial={"x": 1}), [1, 2, 5])
    assert run["x"] == pytest.approx([0.25, 0, 0], abs=1e-8)


def test_an_epidemic_returns_from_a_trough_far_below_atol():
    model = rs.model(
        "S' = m - b*S*I - m*S\nI' = b*S*I - I", {"b": 10, "m": 0.0005}, initial={"S": 1, "I": 1e-4}
    )
    times = np.linspace(0, 700, 141)

    def in_logarithms(_, y):
        return [0.0005 - 10 * y[0] * math.exp(y[1]) - 0.0005 * y[0], 10 * y[0] - 1]

    reference = solve_ivp(
        in_logarithms, (0, 700), [1, math.log(1e-4)], "DOP853", times, rtol=1e-11, atol=1e-13, max_step=1
    )
    assert reference.y[1].min() < math.log(1e-40)
    assert np.log(rs.simulate(model, times)["I"]) == pytest.approx(reference.y[1], abs=1e-3)


@pytest.mark.parametrize("rate", [1, 1e5])
def test_thirty_compartments(rate):
    lines = ["x0' = -x0", *(f"x{k}' = x{k - 1} - x{k}" for k in range(1, 29)), f"y' = {rate}*(x28 - y)"]
    model = rs.model(lines, initial={"x0": 1, "y": 0} | {f"x{k}": 0 for k in range(1, 29)})
    run = rs.simulate(model, [10, 28, 60])
    assert run["x28"] == pytest.approx(run.t**28 * np.exp(-run.t) / float(math.factorial(28)), rel=1e-6)
    assert run.statistics["steps"] < 1500


def test_a_large_stiff_model_with_a_delay_stays_implicit():
    lines = [f"x{k}' = -{k + 1}*x{k} + v(t - 2)/2" for k in range(15)]
    model = rs.model([*lines, "v' = 1e6*(1 + x0 - v)"], initial={"v": 0} | {f"x{k}": 0 for k in range(15)})
    run = rs.simulate(model, [200])
    assert [run["v"][0], run["x9"][0]] == pytest.approx([2, 0.1], rel=1e-8)
    assert run.statistics["steps"] < 400
