import math
import pickle

import pytest
import sympy as sp
from scipy.special import lambertw

import relapse_sym as rs

SIR = "S' = A - beta*S*I - mu*S\nI' = beta*S*I - (mu + gamma)*I"
VALUES = {"A": 1, "beta": 2, "mu": 0.1, "gamma": 0.4}


def by_differences(quantity, model, name):
    value = model.parameters[name]
    up, down = (quantity(model.at({name: value * (1 + sp.Rational(k, 10**5))})) for k in (1, -1))
    return math.log(up / down) / 2e-5


def test_formulas_without_values():
    result, (mu, gamma) = rs.sensitivity(rs.model(SIR)), sp.symbols("mu gamma")
    assert result["R0"]["beta"] == 1 and not result.values
    assert sp.cancel(result["R0", "mu"] + 1 + mu / (mu + gamma)) == 0
    assert sp.cancel(result["endemic.S"]["gamma"] - gamma / (mu + gamma)) == 0


def test_numbers():
    result = pickle.loads(pickle.dumps(rs.sensitivity(rs.model(SIR, VALUES))))
    assert result["R0"] == pytest.approx({"A": 1, "beta": 1, "mu": -1.2, "gamma": -0.8})
    assert result["I"]["A"] == pytest.approx(40 / 39)
    # The pair has the real part -A*beta/(2*(mu + gamma)) while it is complex.
    result = rs.sensitivity(rs.model(SIR, {**VALUES, "beta": 0.2}))
    assert result["abscissa"] == pytest.approx({"A": 1, "beta": 1, "mu": -0.2, "gamma": -0.8}, abs=1e-8)


def test_a_value_given_as_a_formula_follows():
    result = rs.sensitivity(rs.model(SIR, {**VALUES, "beta": "c*(mu + gamma)", "c": 4}))
    assert result["R0"] == pytest.approx({"A": 1, "beta": 1, "mu": -1, "gamma": 0, "c": 1})


def test_below_the_threshold_it_is_about_the_disease_free_state():
    result = rs.sensitivity(rs.model(SIR, {**VALUES, "beta": 0.045}))
    assert list(result) == ["R0", "disease_free.S", "abscissa"] and "no endemic" in str(result)
    assert result["abscissa"]["beta"] == pytest.approx(0.45 / -0.05)


def test_the_root_of_a_model_that_is_no_epidemic():
    result = rs.sensitivity(rs.equilibrium(rs.model("x' = -a*x(t - tau)", {"a": 2, "tau": 1})))
    w = lambertw(-2)
    assert result["abscissa"]["a"] == pytest.approx((w / (1 + w)).real / w.real, rel=1e-8)


def test_an_equilibrium_with_no_closed_form():
    model = rs.model(SIR.replace("beta*S*I", "beta*exp(-I)*S*I"), VALUES)
    result = rs.sensitivity(model)
    for name in ("beta", "mu"):
        level = by_differences(lambda m: rs.endemic(m).values["I"], model, name)
        rate = by_differences(lambda m: rs.stability(rs.endemic(m)).abscissa, model, name)
        assert [result["I"][name], result["abscissa"][name]] == pytest.approx([level, rate], rel=1e-6)


def test_bad_input_is_refused():
    with pytest.raises(rs.ModelError, match="model or an equilibrium"):
        rs.sensitivity("herpes")
    with pytest.raises(rs.ModelError, match="Choose one of R0"):
        rs.sensitivity(rs.model(SIR))["beta"]
