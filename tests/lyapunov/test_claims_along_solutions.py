"""Printed derivatives, integral solutions and Razumikhin estimates."""

import pytest

import relapse_sym as rs

from .families import RELAPSE, SIR, XU_D1, XU_D2, XU_LET, XU_V1, XU_V2

EXPOSED = "integral(exp(-mu*(t - u))*f(S(u), I(u)), u, t - tau, t)"
XU = {
    "(20)": (f"derivative({XU_V1}) == {XU_D1}", None, "proved"),
    "(20) with a wrong power": (f"derivative({XU_V1}) == {XU_D1.replace('I^2', 'I')}", None, "refuted"),
    "(34)": (f"derivative({XU_V2}) == {XU_D2}", None, "proved"),
    "(34) with a wrong delay": (
        f"derivative({XU_V2}) == {XU_D2.replace('S(t - tau)', 'S(t - 2*tau)')}",
        None,
        "refuted",
    ),
    "the sign of (20)": (f"derivative({XU_V1}) <= 0", "R0 < 1", "proved"),
    "the sign of (20) at any R0": (f"derivative({XU_V1}) <= 0", None, "refuted"),
    "the sign of (34)": (f"derivative({XU_V2}) <= 0", None, "proved"),
    "the other sign of (34)": (f"derivative({XU_V2}) >= 0", None, "refuted"),
    "(21)": (f"solves(E, {EXPOSED})", None, "proved"),
    "(21) without deaths": ("solves(E, integral(f(S(u), I(u)), u, t - tau, t))", None, "refuted"),
    "logarithms": ("identically(log(S(t - tau)/S), log(S(t - tau)/S_star) + log(S_star/S))", None, "proved"),
    "a wrong logarithm": (
        "identically(log(S(t - tau)/S), log(S(t - tau)/S_star) + log(S/S_star))",
        None,
        "refuted",
    ),
    "a logarithm of either sign": ("identically(log(S - I), log(2*S - 2*I) - log(2))", None, "undecided"),
}


@pytest.mark.parametrize("name", XU)
def test_the_formulas_of_xu(name):
    says, hypothesis, status = XU[name]
    verdict = rs.check(rs.load("xu2013"), says, given=hypothesis, let=XU_LET)
    assert verdict.status == status, verdict.reason


EXTINCTION = "razumikhin(I^2/2, -beta*(1/R0 - 1)*I^2)"
CONVERGENCE = "razumikhin((I - I_star)^2/2, -beta*I*(1 - gamma*Phat)*(I - I_star)^2)"


@pytest.mark.parametrize(
    ("says", "status"),
    [
        (EXTINCTION, "proved"),
        (EXTINCTION.replace("1/R0", "2/R0"), "refuted"),
        (CONVERGENCE, "proved"),
        (CONVERGENCE.replace(" - gamma*Phat", ""), "refuted"),
        ("derivative(1 - I - R) == d - beta*S*I - d*S", "proved"),
        ("derivative(1 - I - R) == d - beta*S*I", "refuted"),
    ],
)
def test_the_estimates_of_the_relapse_model_hold_for_every_kernel(says, status):
    let = "Phat = integral(exp(-d*s)*P(s), s, 0, inf)"
    verdict = rs.check(rs.model(RELAPSE), says, given="R0 > 1" if "star" in says else None, let=let)
    assert verdict.status == status, verdict.reason


@pytest.mark.parametrize(("bound", "status"), [("(b - a)*x^2", "proved"), ("(0.9*b - a)*x^2", "refuted")])
def test_the_razumikhin_bound_of_a_linear_equation_is_sharp(bound, status):
    assert rs.check(rs.model("x' = -a*x + b*x(t - tau)"), f"razumikhin(x^2/2, {bound})").status == status


def test_a_counterexample_respects_the_razumikhin_condition_inside_integrals():
    # With the past at most I, R is at most gamma*w*I, so this lower-order estimate is true.
    model = rs.model("I' = -beta*I*(1 - I - R)\nR = integral(gamma*I(t - s), s, 0, w)", infected=["I"])
    assert rs.check(model, "razumikhin(I^2/2, -beta*I^2*(1 - I - gamma*w*I))").status == "proved"


def test_with_values_an_identity_is_certified():
    says = "derivative(S + I + R) == 1 - S - I - R"
    model = rs.model(SIR, parameters={"Lambda": 1, "beta": 4, "mu": 1, "gamma": 1})
    assert rs.check(model, says, at={}).status == "certified"
    assert rs.check(model, says, at={"mu": 2}).status == "refuted"


@pytest.mark.parametrize(
    "says",
    [
        "derivative(I)",
        "derivative(I) < 0",
        "derivative(derivative(I)) == 0",
        "solves(X, I)",
        "razumikhin(I^2)",
    ],
)
def test_a_malformed_statement_is_bad_input(says):
    with pytest.raises(rs.ModelError):
        rs.check(rs.model(SIR), says)
