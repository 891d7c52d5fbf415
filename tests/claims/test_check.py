import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import relapse_sym as rs
from relapse_sym.claims.floats import evaluate
from relapse_sym.claims.sampling import samples, search
from relapse_sym.claims.setting import make_setting

EQUATIONS = {
    "any kernel": """
        I' = lambda*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
        R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)""",
    "treatment": "S' = L - beta*S*I - mu*S\nI' = beta*S*I - (mu + gamma)*I - a*I/(1 + b*I)",
    "strains": "S' = L - b1*S*I1 - b2*S*I2 - mu*S\nI1' = b1*S*I1 - g1*I1\nI2' = b2*S*I2 - g2*I2",
    "vector": "x' = a*y*(1 - x) - r*x\ny' = c*x*(1 - y) - m*y",
    "logistic": "S' = r*S*(1 - S/K) - beta*S*I\nI' = beta*S*I - g*I",
    "harvest": "S' = r*S*(1 - S/K) - d*S - b*S*I\nI' = b*S*I - g*I",
    "own R0": "S' = mu - R0*S*I - mu*S\nI' = R0*S*I - 2*I",
}
TREATED = {"L": 10, "mu": 0.1, "gamma": 0.1, "a": 2, "b": 1, "beta": 0.01}


@cache
def model(name):
    return rs.model(EQUATIONS[name]) if name in EQUATIONS else rs.load(name)


def herpes_r0(values):
    d, gamma, w = (float(values[name]) for name in ("d", "gamma", "w"))
    return float(values["lambda"]) / (d - gamma * math.expm1(-d * w))


@pytest.mark.parametrize(
    ("name", "says", "hypothesis", "status"),
    [
        ("herpes", "endemic.I > 0", "R0 > 1", "proved"),
        ("herpes", "endemic.I > 0", None, "refuted"),
        ("herpes", "endemic.I > 0", "R0 >= 1", "refuted"),
        ("herpes", "endemic.I == 0", "R0 == 1", "proved"),
        ("herpes", "R0 == lambda/(d + gamma*(1 - exp(-d*w))) + 1e-40", None, "refuted"),
        ("herpes", "R0 == min(lambda/(d + gamma*(1 - exp(-d*w))), 1e9)", None, "refuted"),
        ("herpes", "equivalent(R0 > 1, endemic.I > 0) and not R0 <= 0", None, "proved"),
        ("herpes", "equivalent(R0 > 1, lambda > d)", None, "refuted"),
        ("herpes", "implies(R0 > 1, log(R0 - 1) < R0)", None, "proved"),
        ("herpes", "log(R0 - 1) < R0", None, "undecided"),
        ("herpes", "(d - gamma)/(d - gamma) > 0", None, "undecided"),
        ("herpes", "(d - gamma)/(d - gamma) == 1", "d == gamma", "undecided"),
        ("herpes", "sqrt(d - gamma)^2 == d - gamma", None, "undecided"),
        ("herpes", "R0 < 0", ["R0 > 1", "lambda < d"], "undecided"),
        ("herpes", "coefficient(endemic.Q(z), z, 1) == -gamma*exp(-d*w)", None, "proved"),
        ("herpes", "proportional(d*(z + d)*endemic.chi, endemic.P + endemic.Q*exp(-z*w))", None, "proved"),
        ("herpes", "proportional(endemic.chi, endemic.P + endemic.Q*exp(-z*w))", None, "refuted"),
        ("herpes", "abs(endemic.Q(i*w))^2 == gamma^2*exp(-2*d*w)*(w^2 + d^2*R0^2)", None, "proved"),
        ("herpes", "integral(s, s, d, w) > 0", None, "refuted"),
        ("herpes", "lambda*I*(1 - I) <= lambda/4", None, "proved"),
        ("herpes", "lambda*I*(1 - I) < lambda/4", None, "refuted"),
        ("xu2013", "diff(R0, tau) < 0 < diff(R0, delta)", None, "proved"),
        ("xu2013", "delta*R0 > 0", None, "refuted"),
        ("any kernel", "R0 == lambda/(d*(1 + gamma*integral(exp(-d*s)*P(s), s, 0, inf)))", None, "proved"),
        ("any kernel", "R0 == lambda/(d*(1 + gamma*integral(P(s), s, 0, inf)))", None, "refuted"),
        ("treatment", "endemic.S == L/(mu + beta*endemic.I)", None, "proved"),
        ("treatment", "endemic.S == L/(mu + 2*beta*endemic.I)", None, "refuted"),
        ("treatment", "endemic.I > 0", None, "refuted"),
        ("strains", "R0 >= b1*L/(mu*g1)", None, "proved"),
        ("strains", "R0 == b1*L/(mu*g1)", None, "refuted"),
        ("vector", "equivalent(R0 > 1, a*c > r*m)", None, "proved"),
        ("harvest", "R0 >= 0 and disease_free.S >= 0", None, "proved"),
        ("harvest", "R0 == b*K*(1 - d/r)/g", "r > d", "proved"),
        ("harvest", "R0 == b*K*(1 - d/r)/g", None, "refuted"),
        ("harvest", "R0 == 0", "r <= d", "proved"),
        ("harvest", "r > d", "R0 > 1", "proved"),
        ("logistic", "R0 == beta*K/g", None, "proved"),
        ("own R0", "reproduction_number == R0/2", None, "proved"),
        ("herpes", "equivalent(R0 > 1, exists(endemic))", None, "proved"),
        ("herpes", "exists(endemic)", "R0 >= 1", "refuted"),
        ("herpes", "not exists(endemic)", "R0 < 1.000001", "refuted"),
        ("treatment", "unique(endemic)", "R0 > 1", "proved"),
        ("treatment", "not exists(endemic)", "R0 < 1", "refuted"),
        ("strains", "exists(endemic)", "R0 > 1", "proved"),
        ("strains", "unique(endemic)", "R0 > 1", "refuted"),
        ("logistic", "exists(disease_free)", None, "proved"),
        ("logistic", "unique(disease_free)", None, "refuted"),
    ],
)
def test_verdicts(name, says, hypothesis, status):
    assert rs.check(model(name), says, hypothesis).status == status


def test_a_counterexample_in_a_thin_region_is_found_and_can_be_replayed():
    verdict = rs.check(model("herpes"), "abs(R0 - 7) > 1e-9")
    assert herpes_r0(verdict.counterexample) == pytest.approx(7, abs=1.1e-9)
    assert rs.check(model("herpes"), "abs(R0 - 7) > 1e-9", at=verdict.counterexample).status == "refuted"
    assert pickle.loads(pickle.dumps(verdict)) == verdict


def test_a_backward_bifurcation_is_found():
    v = rs.check(model("treatment"), "not exists(endemic)", "R0 < 1").counterexample
    loss = v["mu"] + v["gamma"]
    # beta*L*(1 + b*I) = (mu + beta*I)*(loss*(1 + b*I) + a) has two positive roots.
    square = v["beta"] * loss * v["b"]
    linear = v["beta"] * (loss + v["a"]) + v["mu"] * loss * v["b"] - v["beta"] * v["L"] * v["b"]
    constant = v["mu"] * (loss + v["a"]) - v["beta"] * v["L"]
    assert constant > 0 > linear and linear**2 >= 4 * square * constant


def test_a_wrong_coefficient_is_named():
    verdict = rs.check(model("herpes"), "endemic.Q(z) == -gamma*exp(-d*w)*(2*z + d*R0)", "R0 > 1")
    assert "coefficients of z differ" in str(verdict)
    assert "constant terms" not in str(verdict)


def test_an_identity_says_where_it_is_defined():
    verdict = rs.check(model("herpes"), "(d^2 - w^2)/(d - w) == d + w")
    assert verdict.status == "proved" and "d - w != 0" in verdict.reason


def test_a_true_statement_without_a_proof_is_only_supported():
    assert rs.check(model("herpes"), "erf(w) < 2*w").status == "supported"


def test_at_makes_a_claim_about_those_values():
    herpes, treated = model("herpes"), model("treatment").at(TREATED)
    assert rs.check(herpes, "R0 > 25", at={}).status == "certified"
    assert rs.check(herpes, "R0 > 25", at={"lambda": 0.02}).status == "refuted"
    assert rs.check(herpes, "R0 > 25", "R0 < 1", at={}).status == "undecided"
    assert rs.check(herpes, "R0*(d + gamma - gamma*exp(-d*w)) == lambda", at={}).status == "certified"
    assert rs.check(herpes, "y^2 ~ 4.00", let="real(y)", at={"y": -2}).status == "certified"
    assert rs.check(treated, "exists(endemic) and endemic.I ~ 26.758", at={}).status == "certified"
    assert rs.check(treated, "unique(endemic)", at={}).status == "refuted"


def test_abbreviations():
    lines = ["positive(x)", "q = exp(-d*w)", "h(m) = m*q - m^2", "k(m) = diff(h(m), m)"]
    assert (
        rs.check(model("herpes"), "h(x) <= h(q/2) and h'(q/2) == k(k(q/4)) == 0", let=lines).status
        == "proved"
    )
    assert set(rs.check(model("herpes"), "h(x) > 0", let=lines).counterexample) == {
        "d",
        "gamma",
        "lambda",
        "w",
        "x",
    }


@pytest.mark.parametrize(
    ("says", "status", "words"),
    [
        ("R0 ~ 25.17", "certified", "25.1723063"),
        ("R0 ~ 25.18", "certified", ""),
        ("R0 ~ 25.19", "refuted", "3 of the 4"),
        ("R0 ~ 25.1700", "refuted", "4 of the 6"),
        ("-2.517e1 ~ -R0", "certified", ""),
        ("R0 ~ 0.2517*10^2", "certified", ""),
        ("R0 ~ 16", "refuted", "0 of the 2"),
        ("R0 ~ 25.17230599", "refuted", "last digits only"),
        ("7300*d ~ 1.1", "certified", ""),
        ("lambda/R0 ~ 0.001917", "refuted", "0.00119178591"),
    ],
)
def test_printed_numbers(says, status, words):
    verdict = rs.check(model("herpes"), says)
    assert verdict.status == status and words in verdict.reason
    assert ("last digits" in verdict.reason) == ("last digits" in words)


@given(st.integers(1, 9), st.integers(-4, 4))
def test_a_number_passes_exactly_within_one_unit(places, offset):
    written = (math.floor(25.1723063287 * 10**places) + offset) / 10**places
    verdict = rs.check(model("herpes"), f"R0 ~ {written:.{places}f}")
    assert verdict.status == ("certified" if offset in (0, 1) else "refuted")


@pytest.mark.parametrize(
    ("says", "options", "words"),
    [
        ("R0 == lamda/d", {}, "Did you mean lambda"),
        ("stabel(endemic)", {}, "Did you mean stable"),
        ("stable(endemc)", {}, "Did you mean endemic"),
        ("not stable(endemic)", {}, "unstable"),
        ("R0 = 1", {}, "=="),
        ("R0 ~ d", {}, "decimal number"),
        ("I ~ 0.1", {}, "endemic.I"),
        ("z > 0", {}, "real"),
        ("i*d > 0", {}, "no order"),
        ("R0 > 0", {"let": "d = 2"}, "already in use"),
        ("R0 > 0", {"given": 3}, "given"),
        ("R0 > 0", {"at": {"lamda": 1}}, "Did you mean lambda"),
        ("R0 > 0", {"functional": "I"}, "globally_stable"),
        ("R0 > 0", {"time_limit": "soon"}, "seconds"),
        ("exists(endemic)", {"given": "I > 0"}, "endemic.I"),
    ],
)
def test_bad_claims(says, options, words):
    with pytest.raises(rs.ModelError, match=words):
        rs.check(model("herpes"), says, **options)


def test_the_time_limit_gives_undecided():
    verdict = rs.check(model("herpes"), "erf(w) < 2*w", time_limit=0.02)
    assert verdict.status == "undecided" and "time limit" in verdict.reason


@pytest.mark.parametrize(("low", "high"), [(1, math.inf), (1, 1.000001)])
def test_samples_are_admissible_varied_and_seeded(low, high):
    hypothesis = f"{low} < R0" + f" < {high}" * (high < math.inf)
    setting = make_setting(model("herpes"), hypothesis)
    found = [setting.counterexample(values) for values in samples(setting, 30)]
    assert len(found) == 30 and all(low < herpes_r0(values) < high for values in found)
    assert max(x["w"] for x in found) > 1e4 * min(x["w"] for x in found)
    assert samples(make_setting(model("herpes"), hypothesis), 30) == samples(setting, 30)


def _hill(point):
    return 0.1 - sum(abs(math.log10(value / 30)) for x, value in point.items() if x.name in ("d", "w"))


def test_the_search_climbs_to_a_small_region():
    values, _ = search(make_setting(model("herpes"), "R0 > 1"), _hill, lambda values: values)
    assert _hill({x: float(value) for x, value in values.items()}) > 0


def test_searches_on_an_executor_equal_the_serial_ones():
    herpes, says = model("herpes"), "endemic.I < 0.999999999"
    violation = partial(evaluate, sp.Symbol("w") - 1000)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        verdict = rs.check(herpes, says, "R0 > 1", executor=executor)
        results = [
            search(make_setting(herpes, executor=pool), violation, lambda values: values)
            for pool in (executor, None)
        ]
    assert verdict.status == "refuted" and verdict == rs.check(herpes, says, "R0 > 1")
    assert results[0] == results[1] and results[0][0] is not None
