"""False global claims are refuted or left open, and never proved."""

import numpy as np
import pytest

import relapse_sym as rs
from relapse_sym.claims.global_stability.questions import question_of
from relapse_sym.claims.setting import make_setting
from relapse_sym.symbolic.lyapunov.facts import NotShown
from relapse_sym.symbolic.lyapunov.proof import certificates

from .families import FAMILIES, SIR, groups, incidence

TREATMENT = "S' = L - beta*S*I - mu*S\nI' = beta*S*I - (mu + gamma)*I - a*I/(1 + b*I)"


def test_a_backward_bifurcation_refutes_extinction_below_the_threshold():
    verdict = rs.check(rs.model(TREATMENT), "globally_stable(disease_free)", given="R0 < 1")
    assert verdict.status == "refuted"
    L, beta, mu, gamma, a, b = (
        verdict.counterexample[name] for name in ("L", "beta", "mu", "gamma", "a", "b")
    )
    assert beta * L / mu < mu + gamma + a
    I = np.geomspace(1e-6, 1e6, 20001)
    assert (beta * L / (mu + beta * I) - mu - gamma - a / (1 + b * I)).max() > 0


def test_a_hopf_bifurcation_refutes_convergence_above_the_threshold():
    model = rs.model("I' = beta*I*(1 - I - R) - gamma*I\nR = integral(gamma*I(t - s), s, 0, w)")
    verdict = rs.check(model, "globally_stable(endemic)", given="R0 > 1")
    assert verdict.status == "refuted"
    assert rs.stability(rs.characteristic(rs.endemic(model.at(verdict.counterexample)))).unstable_roots >= 2


def test_two_endemic_equilibria_refute_the_claim():
    model = rs.model(TREATMENT, parameters={"L": 10, "mu": 0.1, "gamma": 0.1, "a": 2, "b": 1, "beta": 0.01})
    assert rs.check(model, "globally_stable(endemic)", at={}).status == "refuted"


@pytest.mark.parametrize(
    ("kind", "hypothesis"),
    [("disease_free", None), ("disease_free", "R0 < 1.001"), ("endemic", None), ("endemic", "R0 >= 1")],
)
def test_a_hypothesis_that_is_too_weak(kind, hypothesis):
    model = rs.model(SIR)
    verdict = rs.check(model, f"globally_stable({kind})", given=hypothesis)
    assert verdict.status == "refuted"
    assert (model.at(verdict.counterexample).evaluate("R0") > 1 + 1e-12) == (kind == "disease_free")


def test_at_values_the_best_verdict_is_certified():
    model = rs.load("xu2013")
    assert rs.check(model, "globally_stable(endemic)", at={"delta": 0}).status == "certified"
    assert rs.check(model, "globally_stable(disease_free)", at={"beta": 0.001}).status == "certified"
    assert rs.check(model, "globally_stable(disease_free)", at={}).status == "refuted"


def test_a_true_claim_without_a_functional_is_only_supported():
    equations = incidence("beta*S*I*exp(-a*I)")
    model = rs.model(equations, parameters={"Lambda": 1, "beta": 5, "a": 1, "mu": 1, "gamma": 1})
    verdict = rs.check(model, "globally_stable(endemic)", at={})
    assert verdict.status == "supported" and "No Lyapunov proof" in verdict.reason


NOT_THEOREMS = {
    "convex incidence": (incidence("beta*S*I*(1 + a*I)"), [], "disease_free", "R0 < 1"),
    "reinfection": (
        FAMILIES["SIRI"].replace("delta*R", "delta*R*I").replace("(mu + delta)*R", "mu*R - delta*R*I"),
        [],
        "disease_free",
        "R0 < 1",
    ),
    "delayed caution": (incidence("beta*S*I/(1 + a*I(t - tau)^2)"), [], "endemic", "R0 > 1"),
    "logistic hosts with a delay": (
        "S' = r*S*(1 - S/K) - beta*S*I\nI' = beta*S(t - tau)*I(t - tau) - a*I",
        [],
        "endemic",
        "R0 > 1",
    ),
    "a delayed outflow of susceptibles": (incidence("beta*S(t - tau)*I(t - tau)"), [], "endemic", "R0 > 1"),
    "an outflow without its survival factor": (
        incidence("beta*S*I", "beta*S(t - tau)*I(t - tau)")
        + "\nE' = beta*S*I - mu*E - beta*S(t - tau)*I(t - tau)",
        [],
        "endemic",
        "R0 > 1",
    ),
    "a class that never empties": (SIR + "\nD' = gamma*I", [], "endemic", "R0 > 1"),
    "a class that grows by itself": (SIR + "\nX' = I + a*X - b*X", [], "disease_free", "R0 < 1"),
    "two strains": (
        "S' = L - S*(a*I + b*J) - mu*S\nI' = a*S*I - g*I\nJ' = b*S*J - h*J",
        [],
        "endemic",
        "R0 > 1",
    ),
    "groups that may be apart": (groups(2), ["beta1_2 >= 0"], "endemic", "R0 > 1"),
    "saturation of either sign": (FAMILIES["saturated incidence"], ["real(a)"], "endemic", "R0 > 1"),
    "a kernel of either sign": (
        incidence("beta*S*integral((2 - s)*I(t - s), s, 0, 3)"),
        [],
        "endemic",
        "R0 > 1",
    ),
    "no deaths among the recovered": (SIR.replace("mu*R", "nu*R"), ["nu >= 0"], "endemic", "R0 > 1"),
    "immunity that is not known to wane": (
        "I' = beta*I*(1 - I - R) - (d + gamma)*I\nR = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)",
        [],
        "disease_free",
        "R0 < 1",
    ),
    "no births": ("S' = -beta*S*I\nI' = beta*S*I - gamma*I", [], "disease_free", "R0 < 1"),
}


@pytest.mark.parametrize("name", NOT_THEOREMS)
def test_the_prover_itself_finds_no_proof_of_a_false_claim(name):
    equations, assume, kind, hypothesis = NOT_THEOREMS[name]
    model = rs.model(equations, assume=assume)
    if (
        name == "a class that never empties"
    ):  # it has no R0, as it has no disease-free equilibrium to speak of
        hypothesis = "beta*Lambda > mu*(mu + gamma)"
    with pytest.raises(NotShown):
        certificates(question_of(make_setting(model, hypothesis), kind))


@pytest.mark.parametrize(("kind", "hypothesis"), [("disease_free", "R0 < 1.001"), ("endemic", "R0 >= 1")])
def test_the_prover_itself_keeps_to_the_threshold(kind, hypothesis):
    with pytest.raises(NotShown, match="does not follow"):
        certificates(question_of(make_setting(rs.model(FAMILIES["SEIR"]), hypothesis), kind))


def test_a_thin_backward_bifurcation_from_a_leaky_vaccine():
    model = rs.model(
        "S' = mu - b*S*I - (mu + v)*S + w*V + g*I; V' = v*S - s*b*V*I - (mu + w)*V\n"
        "I' = b*(S + s*V)*I - (mu + g)*I",
        assume=["s < 1"],
    )
    verdict = rs.check(model, "globally_stable(disease_free)", given="R0 < 1")
    assert verdict.status == "refuted"
    example = model.at(verdict.counterexample)
    assert example.evaluate("R0") < 1 and len(rs.equilibria(example)) == 3
