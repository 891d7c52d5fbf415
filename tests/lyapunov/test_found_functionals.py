"""Functionals that are found with no hint, and their values along simulated solutions."""

import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import relapse_sym as rs

from .families import FAMILIES, SIR, UNSPECIFIED, groups, incidence

KINDS = ["disease_free", "endemic"]
# Their functionals decrease only once the total population has settled.
IN_THE_LIMIT = {
    ("SEIR with standard incidence", "endemic"),
    ("vector and host with standard incidence", "endemic"),
    ("vector and host with standard incidence", "disease_free"),
}


@cache
def family(name):
    return rs.model({**FAMILIES, **UNSPECIFIED}[name])


def with_values(model, kind):
    """Fixed unequal values, with transmission on the right side of the threshold, and a small population."""
    values = {name: round(0.3 + 0.07 * (k % 9), 2) for k, name in enumerate(model.parameters)}
    contact = [name for name in values if name.startswith("beta")]
    values |= {name: round(values[name] * (40 if kind == "endemic" else 0.05), 3) for name in contact}
    start = {name: round(0.04 + 0.03 * k, 2) for k, name in enumerate(model.variables)}
    renewal = {variable.name for variable in model.form.renewal_order}
    return model.at(values).starting({name: value for name, value in start.items() if name not in renewal})


@pytest.mark.parametrize(
    ("name", "kind"), [(n, k) for n in FAMILIES for k in KINDS if (n, k) != ("four groups", "disease_free")]
)
def test_each_standard_functional_decreases_along_a_solution(name, kind):
    model = with_values(family(name), kind)
    result = rs.lyapunov(getattr(rs, kind)(model))
    assert result.found, result.reason
    assert [str(test) for test in result.conditions] == ["R0 > 1" if kind == "endemic" else "R0 <= 1"]
    values = result.along(rs.simulate(model, np.linspace(0, 30, 1501), rtol=1e-9))
    values = values[300 if (name, kind) in IN_THE_LIMIT else 0 :]
    values = values[np.isfinite(values)]
    assert len(values) > 1000 and values.min() >= -1e-10
    assert np.diff(values).max() <= 1e-7 * values[0] + 1e-12
    assert values[-1] < 0.05 * values[0]


@pytest.mark.parametrize(
    "name",
    [
        "SIR",
        "SEIR",
        "SIRI",
        "saturated incidence",
        "delayed infectivity",
        "finite latency",
        "staged progression",
        "two groups",
        *UNSPECIFIED,
    ],
)
@pytest.mark.parametrize(("kind", "hypothesis"), [("disease_free", "R0 <= 1"), ("endemic", "R0 > 1")])
def test_both_theorems_are_proved_with_no_hint(name, kind, hypothesis):
    verdict = rs.check(family(name), f"globally_stable({kind})", given=hypothesis)
    assert verdict.status == "proved", verdict.reason
    assert "LaSalle" in verdict.reason


@pytest.mark.parametrize("example", ["herpes", "relapse-ode", "xu2013"])
def test_the_printed_derivative_is_the_slope_of_the_printed_functional(example):
    model = rs.load(example)
    state, times = rs.endemic(model), np.arange(0, 120, 0.02)
    result, run = rs.lyapunov(state), rs.simulate(model, times, rtol=1e-11, atol=1e-14)
    columns = {name: run[name] for name in model.variables}
    rest = dict(state.values)
    if "S" not in columns:
        columns["S"], rest["S"] = 1 - run["I"] - run["R"], 1 - rest["I"] - rest["R"]
    numbers = {**model.values, **{sp.Symbol(f"{name}_star"): value for name, value in rest.items()}}
    values, k = result.along(run), 4567 if example == "herpes" else 345
    formula = result.derivative.xreplace({**numbers, sp.Symbol("t"): times[k]})
    calls = formula.atoms(sp.core.function.AppliedUndef)
    slope = formula.xreplace(
        {call: np.interp(float(call.args[0]), times, columns[call.name]) for call in calls}
    )
    assert float(slope) == pytest.approx((values[k + 1] - values[k - 1]) / 0.04, rel=1e-3)
    assert np.nanmax(np.diff(values)) <= 1e-10


def test_the_weights_of_two_groups_come_from_spanning_trees():
    weights = rs.lyapunov(rs.endemic(rs.model(groups(2)))).weights
    b12, b21, S1, S2, I1, I2 = sp.symbols("beta1_2 beta2_1 S1_star S2_star I1_star I2_star")
    assert sp.cancel(weights["I2"] / weights["I1"] - b12 * S1 * I2 / (b21 * S2 * I1)) == 0


def test_the_disease_free_weights_are_the_left_perron_vector():
    weights = rs.lyapunov(rs.disease_free(family("SEIR"))).weights
    mu, sigma = sp.symbols("mu sigma")
    assert sp.cancel(weights["I"] / weights["E"] - (mu + sigma) / sigma) == 0


def test_the_relapse_model_is_globally_stable_among_histories_with_susceptibles():
    verdict = rs.check(rs.load("herpes"), "globally_stable(endemic)", given="R0 > 1")
    assert verdict.status == "proved" and "S, I > 0" in verdict.reason and "S + I + R = 1" in verdict.reason


def test_an_infinite_delay_states_its_phase_space_and_first_moment():
    result = rs.lyapunov(rs.endemic(family("any latency")))
    assert "first moment" in result.region and "bounded away from 0" in result.region
    assert any("phase space" in step.text for step in result.steps)


def test_a_kernel_without_a_first_moment_gives_no_functional():
    model = rs.model(incidence("beta*S*integral(I(t - s)/(1 + s)^2, s, 0, inf)"))
    result = rs.lyapunov(rs.endemic(model))
    assert not result and "first moment" in result.reason


@pytest.mark.parametrize("assume", [["beta >= 0"], ["tau >= 0", "gamma >= 0"]])
def test_parameters_that_may_be_zero(assume):
    model = rs.model(FAMILIES["fixed latency"], assume=assume)
    assert rs.check(model, "globally_stable(disease_free)", given="R0 < 1").status == "proved"
    assert rs.check(model, "globally_stable(endemic)", given="R0 > 1").status == "proved"


def test_a_model_that_is_no_epidemic():
    model = rs.model("x' = x*(2 - x - y)\ny' = y*(3*x - 3)")
    result = rs.lyapunov(rs.equilibrium(model, near={"x": 1.1, "y": 0.9}))
    assert result.weights == {"x": 1, "y": sp.Rational(1, 3)}


@pytest.mark.parametrize(
    ("state", "reason"),
    [
        (lambda: rs.disease_free(rs.load("herpes")), "R0 = 25.1723 is above 1"),
        (lambda: rs.endemic(rs.load("herpes").at({"lambda": 1e-4})), "there is no endemic equilibrium"),
        (lambda: rs.endemic(rs.load("sirs")), "no weights"),
        (lambda: rs.endemic(rs.load("hiv")), "renewal variable"),
        (lambda: rs.equilibrium(rs.model("x' = -2*x(t - 1)")), "non-negative"),
        (lambda: rs.equilibrium(rs.model("x' = x*(1 - x)")), "no class loses"),
        (
            lambda: rs.equilibrium(rs.model("x' = x*(1 - y)\ny' = y*(x - 1)"), {"x": 1, "y": 1}),
            "invariant set",
        ),
    ],
)
def test_none_found_says_why(state, reason):
    result = rs.lyapunov(state())
    assert (
        not result.found and result.V is None and str(result).startswith("No Lyapunov functional was found")
    )
    with pytest.raises(rs.ModelError, match=reason):
        result.along({"t": [0, 1]})


def test_a_result_pickles_and_takes_plain_arrays():
    model = rs.model(SIR, parameters={"Lambda": 1, "beta": 4, "mu": 1, "gamma": 1})
    result = pickle.loads(pickle.dumps(rs.lyapunov(rs.endemic(model))))
    values = result.along({"t": [0, 1], "S": [0.5, 1], "I": [0.25, 0.25]})
    assert values == pytest.approx([0, 0.5 - 0.5 * np.log(2)])
    with pytest.raises(rs.ModelError, match="lacks"):
        result.along({"t": [0, 1], "S": [1, 1]})
    with pytest.raises(rs.ModelError, match="equilibrium"):
        rs.lyapunov(model)


@cache
def saturated_decomposition():
    result = rs.lyapunov(rs.endemic(family("Beddington-DeAngelis incidence")))
    S, I = (sp.Function(name)(sp.Symbol("t")) for name in "SI")
    plain = {S: sp.Symbol("S"), I: sp.Symbol("I")}
    return result.V.xreplace(plain), [term.xreplace(plain) for term in result.terms]


@settings(max_examples=25, deadline=None)
@given(st.lists(st.floats(0.05, 20), min_size=8, max_size=8))
def test_each_term_is_nonpositive_and_they_add_up_to_the_derivative(numbers):
    S, I, S1, I1, a, b, mu, gamma = numbers
    beta = (mu + gamma) * (1 + a * S1 + b * I1) / S1
    infections, births = beta * S * I / (1 + a * S + b * I), mu * S1 + (mu + gamma) * I1
    values = dict(zip(sp.symbols("S I S_star I_star a b mu gamma beta"), [*numbers, beta], strict=True))
    V, terms = saturated_decomposition()
    rates = {"S": births - infections - mu * S, "I": infections - (mu + gamma) * I}
    slope = sum(float(V.diff(sp.Symbol(name)).xreplace(values)) * rate for name, rate in rates.items())
    parts = [float(term.xreplace(values)) for term in terms]
    assert max(parts) <= 1e-9 and sum(parts) == pytest.approx(slope, rel=1e-7, abs=1e-7)


def test_with_immigration_of_infectives_the_positive_equilibrium_is_globally_stable():
    # Brauer and van den Driessche (2001): there is no disease-free state, and no threshold.
    equations = "S' = (1 - p)*A - b*S*I - mu*S\nI' = p*A + b*S*I - (mu + g)*I"
    model = rs.model(equations, assume=["0 <= p < 1"])
    assert rs.check(model, "globally_stable(endemic)", given="p > 0").status == "proved"
    verdict = rs.check(model, "globally_stable(disease_free)", given="p > 0")
    assert verdict.status == "undecided" and "no disease-free state" in verdict.reason
