"""Functionals that the user gives: right ones prove the claim, and wrong ones are rejected."""

import pytest

import relapse_sym as rs

from .families import FAMILIES, RELAPSE, SIR, UNSPECIFIED, XU_LET, XU_V1, XU_V2

VOLTERRA = "S - S_star*log(S) + I - I_star*log(I)"


@pytest.mark.parametrize(
    ("kind", "hypothesis", "functional"),
    [
        ("disease_free", "R0 < 1", XU_V1),
        ("disease_free", "R0 < 1", None),
        ("endemic", "R0 > 1", XU_V2),
        ("endemic", "R0 > 1", None),
    ],
    ids=["theorem 2", "theorem 2 unaided", "theorem 3", "theorem 3 unaided"],
)
def test_the_global_theorems_of_xu(kind, hypothesis, functional):
    says = f"globally_stable({kind})"
    verdict = rs.check(rs.load("xu2013"), says, given=hypothesis, functional=functional, let=XU_LET)
    assert verdict.status == "proved", verdict.reason
    proof = " ".join(step.text for step in verdict.steps)
    for part in (
        "Region",
        "Positivity",
        "Boundedness",
        "compatibility",
        "Invariant set",
        "stable",
        "delta = 0",
    ):
        assert part in proof


@pytest.mark.parametrize(
    ("kind", "hypothesis", "functional"),
    [
        ("disease_free", "R0 < 1", XU_V1.replace("exp(mu*tau)*I", "I")),
        ("endemic", "R0 > 1", XU_V2.replace("(mu + delta)", "(mu + 2*delta)")),
    ],
    ids=["theorem 2", "theorem 3"],
)
def test_a_wrong_weight_is_rejected_with_a_state_where_the_functional_rises(kind, hypothesis, functional):
    says = f"globally_stable({kind})"
    verdict = rs.check(
        rs.load("xu2013"), says, given=hypothesis, functional=functional, let=XU_LET, time_limit=8
    )
    assert verdict.status == "undecided" and verdict.counterexample is None
    assert "rejected" in verdict.reason and "V' > 0 at" in verdict.reason


@pytest.mark.parametrize(
    ("equations", "kind", "functional"),
    [
        (SIR, "disease_free", "I"),
        (SIR, "disease_free", "(S - disease_free.S)^2/(2*disease_free.S) + I"),
        (SIR, "endemic", VOLTERRA),
        (SIR, "endemic", "S - (mu + gamma)/beta*log(S) + I - mu*(R0 - 1)/beta*log(I)"),
        (SIR, "endemic", "(S - endemic.S)^2/(2*endemic.S) + I - endemic.I*log(I)"),
        (FAMILIES["SEIR"], "disease_free", "sigma*E + (mu + sigma)*I"),
        (
            FAMILIES["SIRS"],
            "endemic",
            "(S + I + R - S_star - I_star - R_star)^2/2 + 2*mu/beta*(I - I_star*log(I))"
            " + mu/gamma*(R - R_star)^2",
        ),
        (
            RELAPSE,
            "endemic",
            VOLTERRA
            + " - integral(gamma*exp(-d*s)*P'(s)*integral(I(u) - I_star*log(I(u)), u, t - s, t), s, 0, inf)",
        ),
        (
            UNSPECIFIED["any latency"],
            "disease_free",
            """integral(f(s)*exp(-mu*s), s, 0, inf)*(S - S_0*log(S)) + I
            + integral(integral(f(v)*exp(-mu*v), v, s, inf)*beta*S(t - s)*I(t - s), s, 0, inf)""",
        ),
    ],
    ids=range(9),
)
def test_textbook_functionals_are_accepted(equations, kind, functional):
    result = rs.lyapunov(getattr(rs, kind)(rs.model(equations)), functional)
    assert result.found, result.reason


@pytest.mark.parametrize(
    ("kind", "functional", "reason"),
    [
        ("disease_free", "-I", "positive definite"),
        ("disease_free", "S + I", "positive definite"),
        ("disease_free", "0", "invariant set"),
        ("disease_free", "S - S_0*log(S) + 2*I", "non-positive"),
        ("disease_free", VOLTERRA, "no value of the disease-free"),
        ("endemic", "I - I_star*log(I)", "does not grow with S"),
        ("endemic", "S - S_star*log(S) + 1.000001*(I - I_star*log(I))", "non-positive"),
        ("endemic", "S - 2*S_star*log(S) + I - I_star*log(I)", "positive definite"),
        ("endemic", VOLTERRA + " + R - R_star*log(R)", "non-positive"),
        ("endemic", VOLTERRA + " - (R - R_star)^2", "positive definite"),
        ("endemic", VOLTERRA + " + I(t - 1)", "delayed value"),
        ("endemic", VOLTERRA + " + abs(I - I_star)", "not Volterra"),
    ],
)
def test_a_wrong_functional_names_the_hypothesis_that_fails(kind, functional, reason):
    model = rs.model(
        SIR, parameters={"Lambda": 1, "beta": 4 if kind == "endemic" else 1, "mu": 1, "gamma": 1}
    )
    result = rs.lyapunov(getattr(rs, kind)(model), functional)
    assert not result.found and "rejected" in result.reason and reason in result.reason


def test_a_weight_that_is_right_at_the_values_only_gives_no_general_result():
    values = {"Lambda": 1, "beta": 40, "mu": 1, "gamma": 1, "sigma": 2, "alpha": 1}
    model = rs.model(FAMILIES["SEIR"], parameters=values)
    functional = "S - S_star*log(S) + E - E_star*log(E) + 1.5*(I - I_star*log(I))"
    result = rs.lyapunov(rs.endemic(model), functional)
    assert result.found and not result.conditions
    assert not rs.lyapunov(rs.endemic(model.at({"sigma": 2.001})), functional)


def test_a_missing_integral_is_noticed():
    state = rs.endemic(rs.load("herpes"))
    assert not rs.lyapunov(state, VOLTERRA)
    assert rs.lyapunov(state, VOLTERRA + " + gamma*exp(-d*w)*integral(I(u) - I_star*log(I(u)), u, t - w, t)")


@pytest.mark.parametrize("name", ["infinite latency", "two groups", "Ross-Macdonald", "SIRS without births"])
def test_a_found_functional_can_be_given_back(name):
    state = rs.endemic(rs.model(FAMILIES[name]))
    assert rs.lyapunov(state, rs.lyapunov(state).V).found


@pytest.mark.parametrize(
    ("functional", "message"),
    [
        ("I - I_stra*log(I)", "I_star"),
        ("I +", "functional"),
        ("t*I", "time"),
        (3, "text"),
        ("endemic.X", "X"),
    ],
)
def test_a_malformed_functional_is_bad_input(functional, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.lyapunov(rs.endemic(rs.model(SIR)), functional)
