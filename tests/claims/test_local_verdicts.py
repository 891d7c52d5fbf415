"""Verdicts on stability claims, their counterexamples, and the other two witnesses."""

import math
import pickle

import numpy as np
import pytest

import relapse_sym as rs
from relapse_sym.claims import witnesses
from relapse_sym.claims.local import verdicts
from relapse_sym.simulation.rates import ObservedRate
from relapse_sym.symbolic.steps import Step

SIRS = "I' = beta*I*(1 - I - R) - gamma*I\nR = integral(gamma*I(t - s), s, 0, w)"
RELAPSE = """
I' = lambda*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)
"""
BACKWARD = "S' = L - beta*S*I - mu*S\nI' = beta*S*I - (mu + g)*I - a*I/(1 + b*I)"
DELAYED_BIRTHS = "S' = r*S*(1 - S(t - tau)/K) - beta*S*I\nI' = beta*S*I - g*I"


def test_a_proof_names_its_theorems_and_is_cross_checked():
    verdict = rs.check(rs.load("herpes"), "stable(endemic)", "R0 > 1")
    assert verdict.status == "proved"
    for words in ("Routh-Hurwitz", "linearised stability", "mpmath counts 0", "disturbance decays"):
        assert words in str(verdict)
    assert "rightmost root is -0.00331665" in str(verdict)
    assert pickle.loads(pickle.dumps(verdict)).status == "proved"


def test_a_proof_for_every_kernel_says_what_the_function_may_be():
    verdict = rs.check(rs.model(RELAPSE), "stable(endemic)", "R0 > 1")
    assert verdict.status == "proved"
    assert "P is any survival function" in str(verdict) and "Cross-check" in str(verdict)


def test_the_hopf_region_of_temporary_immunity_is_found_without_values():
    verdict = rs.check(rs.model(SIRS), "stable(endemic)", "R0 > 1")
    assert verdict.status == "refuted"
    beta, gamma, w = (float(verdict.counterexample[name]) for name in ("beta", "gamma", "w"))
    force = (beta - gamma) / (1 + gamma * w)
    z = 1j * np.linspace(0.1, 20, 200) / w
    for _ in range(60):  # Newton's method on the equation as derived by hand
        value = z**2 + force * (z + gamma * (1 - np.exp(-z * w)))
        z = z - value / (2 * z + force * (1 + gamma * w * np.exp(-z * w)))
    assert np.nanmax(z.real[abs(value) < 1e-9 * abs(z) ** 2]) > 1e-9 / w


def test_a_thin_hopf_region_is_found():
    # Three stages of immunity are the fewest that oscillate, and only with a short infectious period.
    ring = "I' = beta*I*(1 - I - A - B - C) - g*I\nA' = g*I - e*A\nB' = e*A - e*B\nC' = e*B - e*C"
    verdict = rs.check(rs.model(ring), "stable(endemic)", ["R0 > 1", "g < 125*e"], time_limit=60)
    assert verdict.status == "refuted"
    beta, g, e = (float(verdict.counterexample[name]) for name in ("beta", "g", "e"))
    force = (beta - g) / (1 + 3 * g / e)
    jacobian = [[-force] * 4, [g, -e, 0, 0], [0, e, -e, 0], [0, 0, e, -e]]
    assert g < 125 * e and np.linalg.eigvals(jacobian).real.max() > 0


def test_delayed_births_can_make_the_disease_free_state_unstable():
    verdict = rs.check(rs.model(DELAYED_BIRTHS), "stable(disease_free)", ["R0 < 1", "r*tau < 1.6"])
    assert verdict.status == "refuted"
    assert math.pi / 2 < verdict.counterexample["r"] * verdict.counterexample["tau"] < 1.6


def test_a_claim_for_every_kernel_is_refuted_by_a_concrete_one():
    immunity = "I' = beta*I*(1 - I - R) - (d + g)*I\nR = integral(g*exp(-d*s)*P(s)*I(t - s), s, 0, inf)"
    verdict = rs.check(rs.model(immunity), "stable(endemic)", "R0 > 1", time_limit=60)
    assert verdict.status == "refuted" and "P(x) = " in verdict.reason


@pytest.mark.parametrize("hypotheses", [None, "R0 >= 1"])
def test_no_endemic_equilibrium_refutes(hypotheses):
    model = rs.load("relapse-ode")
    verdict = rs.check(model, "stable(endemic)", hypotheses)
    assert verdict.status == "refuted" and "given" in verdict.reason
    assert model.at(verdict.counterexample).evaluate("R0") <= 1 + 1e-12


def test_the_threshold_itself_is_left_undecided():
    # At R0 = 1 this state is unstable if the bifurcation is backward, which no root shows.
    assert rs.check(rs.model(BACKWARD), "stable(disease_free)", "R0 <= 1").status == "undecided"


def test_claims_at_values():
    sirs = rs.load("sirs")
    assert rs.check(sirs, "unstable(endemic)", at={}).status == "certified"
    assert rs.check(sirs, "stable(endemic)", at={}).status == "refuted"
    assert rs.check(sirs, "stable(endemic)", at={"w": 1}).status == "certified"
    assert rs.check(sirs, "stable(endemic)", at={"beta": 0.5}).status == "refuted"
    assert rs.check(sirs, "stable(disease_free)", at={"beta": 1}).status == "undecided"


def test_one_unstable_endemic_equilibrium_of_two_refutes():
    values = {"L": 10, "mu": 0.1, "g": 0.1, "a": 2, "b": 1, "beta": 0.01}
    verdict = rs.check(rs.model(BACKWARD), "stable(endemic)", at=values)
    assert verdict.status == "refuted" and "one of the 2" in verdict.reason


def test_an_equilibrium_with_fewer_classes_is_set_aside():
    immune = "x' = s - x - x*y\ny' = x*y - y - y*c\nc' = y*c - c"
    verdict = rs.check(rs.model(immune, infected=["y"]), "stable(endemic)", at={"s": 10})
    assert verdict.status == "certified" and "set aside" in str(verdict)


@pytest.mark.parametrize(
    "name, replacement",
    [
        ("mpmath_count", lambda *_, **__: 2),
        ("rightmost_root", lambda *_: 0.5 + 1j),
        ("observed_rate", lambda *_: ObservedRate(0.3, 0.0, 1e-3, 1, 10.0)),
    ],
)
def test_a_witness_that_disagrees_withholds_the_verdict(monkeypatch, name, replacement):
    monkeypatch.setattr(witnesses, name, replacement)
    with pytest.warns(RuntimeWarning, match="disagree"):
        verdict = rs.check(rs.load("relapse-ode"), "stable(endemic)", "R0 > 1")
    assert verdict.status == "undecided" and verdict.reason.startswith("ERROR")


def test_an_inconclusive_simulation_is_no_agreement(monkeypatch):
    lost = ObservedRate(math.nan, math.nan, math.nan, None, 1.0, "lost in noise")
    monkeypatch.setattr(witnesses, "observed_rate", lambda *_: lost)
    verdict = rs.check(rs.load("relapse-ode"), "stable(endemic)", at={})
    assert verdict.status == "certified"
    assert "inconclusive: lost in noise" in str(verdict) and "decays" not in str(verdict)


def test_a_wrong_proof_does_not_survive_the_samples(monkeypatch):
    monkeypatch.setattr(verdicts, "prove_endemic", lambda *_: [Step("A wrong step.")])
    assert rs.check(rs.load("sirs"), "stable(endemic)", "R0 > 1").status == "refuted"
