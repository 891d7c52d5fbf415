"""Arguments, defaults, warnings and errors of ``simulate``."""

import math
import pickle
import re

import numpy as np
import pytest

import relapse_sym as rs
from relapse_sym.model.deadline import TimeLimit, within

pytestmark = pytest.mark.filterwarnings("error")

DECAY = rs.model("x' = -k*x\ny = 2*x", {"k": 1}, initial={"x": 1})
LATENT = """
S' = 10 - mu*S - 0.02*S*I
E' = 0.02*S*I - mu*E - {survival}*0.02*S(t - tau)*I(t - tau)
I' = {survival}*0.02*S(t - tau)*I(t - tau) - 0.7*I
"""


@pytest.mark.parametrize(
    "times", [[2, 3], (3, 1, 1, 0), range(3), np.arange(6)[::2], 2, [0], np.float32([0.5])]
)
def test_time_starts_at_zero_whatever_the_times(times):
    run = rs.simulate(DECAY, times)
    assert run.t.tolist() == np.atleast_1d(times).tolist()
    assert run["x"] == pytest.approx(np.exp(-run.t)) and run["y"] == pytest.approx(2 * np.exp(-run.t))


@pytest.mark.parametrize(
    "times", [[], [-1, 1], [math.nan], [math.inf], [[1, 2]], "soon", None, [1j], range(10**12)]
)
def test_bad_times(times):
    with pytest.raises(rs.ModelError, match="times"):
        rs.simulate(DECAY, times)


@pytest.mark.parametrize("option", [{"rtol": -1}, {"rtol": "tight"}, {"atol": math.nan}, {"method": "rk4"}])
def test_bad_options(option):
    with pytest.raises(rs.ModelError, match=next(iter(option))):
        rs.simulate(DECAY, [1], **option)


@pytest.mark.parametrize("tolerances", [(0, 1e-9), (1e-9, 0), (1e-30, 1e-30)])
def test_tolerances_of_zero(tolerances):
    assert rs.simulate(rs.load("herpes"), [100], *tolerances)["I"] == pytest.approx(0.002033313954, rel=1e-6)


def test_a_run_prints_pickles_and_suggests():
    run = pickle.loads(pickle.dumps(rs.simulate(DECAY, [0, 1])))
    assert run.names == ("x", "y") and "0.367879" in str(run)
    with pytest.raises(rs.ModelError, match="Did you mean x"):
        run["X"]


def test_the_progress_bar(capsys):
    rs.simulate(DECAY, [1], progress=True)
    assert "simulating" in capsys.readouterr().err


@pytest.mark.parametrize(
    "equations, start, message",
    [
        ("x' = -k*x", {"x": 1}, "no value for k"),
        ("x' = -x", {"x": "x0"}, "no value for x0"),
        ("x' = -f(x)", {"x": 1}, "f is unspecified"),
        ("x' = -x\ny' = x", {"x": 1}, "y has no initial value"),
        ("x = integral(x(t - s), s, 0, 1)", {}, "x has no history"),
        ("x' = x^2", {"x": 1}, "blows up near t = 1"),
        ("x' = 100*x", {"x": 1}, "blows up near t = 7"),
        ("x' = exp(x)", {"x": 0}, "blows up near t = 1"),
        ("x' = 1/x", {"x": 0}, "x has no finite real value at t = 0"),
        ("x' = -1 - sqrt(x)", {"x": 1}, "no finite real value at t = 0.61"),
        ("x' = -1/x", {"x": 1}, "t = 0.5"),
        ("x' = piecewise(-1, x > 0, 1)", {"x": 1}, "step size collapses at t = 1"),
    ],
)
def test_failures_are_named(equations, start, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.simulate(rs.model(equations, initial=start), [10])


@pytest.mark.parametrize("kernel", ["exp(-s)", "exp(-s)*sqrt(s)"])
def test_a_history_that_outgrows_the_kernel(kernel):
    model = rs.model(f"x' = -integral({kernel}*x(t - s), s, 0, inf)", history={"x": "exp(-2*t)"})
    with pytest.raises(rs.ModelError, match="no finite integral"):
        rs.simulate(model, [1])


def test_default_histories():
    assert rs.simulate(rs.model("x' = -x(t - 1)", initial={"x": 2}), [0.5])["x"] == pytest.approx(1)
    own = rs.model("x' = -y(t - 1)\ny = x^2 + integral(y(t - s)*exp(-s), s, 0, t)", initial={"x": 2})
    assert rs.simulate(own, [0.25])["x"] == pytest.approx(1)
    given = rs.model("x = 2*integral(x(t - s), s, 0, 1)", initial={"x": 1})
    assert rs.simulate(given, [0, 0.5])["x"] == pytest.approx([2, 1 + math.e])


def test_an_initial_value_that_a_renewal_equation_overrules():
    with pytest.warns(rs.ModelWarning, match="R = 0.3 is not used"):
        rs.simulate(rs.load("herpes").starting({"R": 0.3}), [1])
    assert rs.simulate(rs.load("herpes").starting({"R": 0}), [0])["R"] == 0


def test_an_outflow_that_ignores_its_compartment():
    model = rs.model("S' = -b*S*I - v\nI' = b*S*I - I", {"b": 2, "v": 0.1}, initial={"S": 1, "I": 0})
    with pytest.warns(rs.ModelWarning, match="S turns negative at t = 10. The outflow v goes on"):
        rs.simulate(model, [20])


def test_a_missing_survival_factor():
    start = {"S": 90, "E": 3.6, "I": 1}
    with pytest.warns(rs.ModelWarning, match=re.escape("lacks the survival factor exp(-mu*tau)")):
        rs.simulate(rs.model(LATENT.format(survival=1), {"mu": 0.1, "tau": 2}, initial=start), [100])
    rs.simulate(rs.model(LATENT.format(survival="exp(-mu*tau)"), {"mu": 0.1, "tau": 2}, initial=start), [100])


def test_a_start_that_does_not_match_its_history():
    model = rs.load("xu2013").at({"beta": 0.002}).starting({"E": 0})
    needed = 0.002 * 90 / 1.05 * (1 - math.exp(-0.2)) / 0.1
    with pytest.warns(
        rs.ModelWarning, match=f"E turns negative.*does not match the history.*E = {needed:.6g}"
    ):
        rs.simulate(model, [100])


def test_compartments_are_recognised_by_their_flows():
    model = rs.model("u' = -2*u*v - 0.1\nv' = 2*u*v - v", initial={"u": 1, "v": 0.1})
    with pytest.warns(rs.ModelWarning, match="u turns negative"):
        rs.simulate(model, [20])


@pytest.mark.parametrize(
    "equations",
    [
        "x' = -x(t - 1)",
        "x' = -2*x(t - 1)*(1 + x)",
        "I' = -V\nV' = I",
        "x' = 10*(y - x)\ny' = x*(28 - z) - y\nz' = x*y - 8*z/3",
    ],
)
def test_other_models_may_be_negative(equations):
    model = rs.model(equations)
    run = rs.simulate(model.starting(dict.fromkeys(model.variables, 1)), np.linspace(0, 10, 50))
    assert run[model.variables[0]].min() < -0.1


def test_a_long_run_can_be_interrupted():
    model = rs.model("x' = y\ny' = -x", initial={"x": 0, "y": 1})
    with pytest.raises(TimeLimit):
        within(0.2, lambda: rs.simulate(model, [1e9]))


def test_names_are_never_code():
    model = rs.model("exec' = -import*exec\neval' = exec", {"import": 1}, initial={"exec": 1, "eval": 0})
    assert rs.simulate(model, [1])["exec"] == pytest.approx(math.exp(-1))


def test_a_trough_below_the_range_of_floats_is_reported():
    model = rs.model("S' = 0.0001*(1 - S) - 3*S*I; I' = 3*S*I - I", initial={"S": 0.99, "I": 0.01})
    with pytest.warns(rs.ModelWarning, match="I falls below 1e-250"):
        rs.simulate(model, np.linspace(0, 20000, 401))
