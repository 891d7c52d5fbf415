"""The algebra alone, with no search to hide a wrong proof: what it must prove, and what it must not."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relapse_sym as rs
from relapse_sym.claims.local.existence import prove_existence
from relapse_sym.claims.local.proof import Question, prove_disease_free, prove_endemic
from relapse_sym.claims.local.transforms import NotShown
from relapse_sym.claims.setting import make_setting

RELAPSE = """
I' = lambda*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)
"""
HOSTS = "S' = L - beta*S*I - mu*S\n"
LATENT = "exp(-mu*tau)*beta*S(t - tau)*I(t - tau)"

# Both threshold theorems hold for each of these, for all parameter values.
THRESHOLD_MODELS = {
    "any relapse period": RELAPSE,
    "gamma relapse": RELAPSE + "P(s) = gamma_survival(s, k, r)",
    "Weibull relapse": RELAPSE + "P(s) = weibull_survival(s, k, r)",
    "lognormal relapse": RELAPSE + "P(s) = lognormal_survival(s, k, r)",
    "uniform relapse": RELAPSE + "P(s) = uniform_survival(s, a, a + b)",
    "linear relapse": RELAPSE + "P(s) = piecewise(1 - s/w, s < w, 0)",
    "relapse with jumps": RELAPSE + "P(s) = (fixed_survival(s, w) + exp(-a*s))/2",
    "any latent and relapse periods": """
        B = beta*I*(1 - E - I - R)
        E = integral(B(t - s)*exp(-d*s)*Q(s), s, 0, inf)
        R = integral(g*exp(-d*s)*P(s)*I(t - s), s, 0, inf)
        J = -integral(g*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
        I' = -integral(B(t - s)*exp(-d*s)*Q'(s), s, 0, inf) - (d + g)*I + J""",
    "delayed force of infection with waning": """
        S' = L - beta*S*I(t - tau) - mu*S + w*R
        I' = beta*S*I(t - tau) - (mu + g + a)*I
        R' = g*I - (mu + w)*R""",
    "Beddington-DeAngelis": """
        f(S, I) = beta*S*I/(1 + a*S + b*I)
        S' = L - f(S, I) - mu*S
        I' = exp(-mu*tau)*f(S(t - tau), I(t - tau)) - (mu + g)*I""",
    "standard incidence": """
        B = beta*S*I/(S + E + I + R)
        S' = L - B - mu*S
        E' = B - exp(-mu*tau)*B(t - tau) - mu*E
        I' = exp(-mu*tau)*B(t - tau) - (mu + g)*I
        R' = g*I - mu*R""",
    "latency and relapse delays": HOSTS + f"I' = {LATENT} - (mu + g)*I + g*exp(-mu*w)*I(t - w)",
    "fixed infectious period": HOSTS + f"I' = beta*S*I - {LATENT} - mu*I",
    "gamma latency": HOSTS
    + "I' = integral(gamma_density(s, k, r)*exp(-mu*s)*beta*S(t - s)*I(t - s), s, 0, inf) - (mu + g)*I",
    "any infectivity": "S' = L - B - mu*S\nB = S*W\nW = integral(A(a)*B(t - a), a, 0, inf)",
    "vector and host": """
        Sh' = Lh - bh*Sh*Iv - muh*Sh
        Ih' = exp(-muh*t1)*bh*Sh(t - t1)*Iv(t - t1) - (muh + g)*Ih
        Sv' = Lv - bv*Sv*Ih - muv*Sv
        Iv' = exp(-muv*t2)*bv*Sv(t - t2)*Ih(t - t2) - muv*Iv""",
    "virus": """
        x' = s - d*x - beta*x*v
        y' = beta*exp(-m*tau)*x(t - tau)*v(t - tau) - a*y
        v' = k*exp(-n*w)*y(t - w) - u*v""",
    "vaccination": """
        S' = L - beta*S*I(t - tau) - (mu + v)*S + w*V
        V' = v*S - (mu + w)*V
        I' = beta*S*I(t - tau) - (mu + g)*I""",
    "two groups": """
        F1 = b11*I1(t - a) + b12*I2(t - b)
        F2 = b21*I1(t - a) + b22*I2(t - b)
        S1' = L1 - S1*F1 - mu*S1
        I1' = S1*F1 - (mu + g1)*I1
        S2' = L2 - S2*F2 - mu*S2
        I2' = S2*F2 - (mu + g2)*I2""",
    "five equations": """
        S' = L - beta*S*I - mu*S + w*R
        E' = beta*S*I - (mu + k)*E
        I' = k*E - (mu + g + q)*I
        Q' = q*I - (mu + e)*Q
        R' = g*I + e*Q - (mu + w)*R""",
    "closed population": """
        N = S + I + R
        S' = mu*N - beta*S*I/N - mu*S + nu*R
        I' = beta*S*I/N - (mu + gamma)*I
        R' = gamma*I - (mu + nu)*R""",
}
BACKWARD = HOSTS + "I' = beta*S*I - (mu + g)*I - a*I/(1 + b*I)"
SIRS_RING = "I' = beta*I*(1 - I - A - B - C) - g*I\nA' = g*I - e*A\nB' = e*A - e*B\nC' = e*B - e*C"
DELAYED_BIRTHS = "S' = r*S*(1 - S(t - tau)/K) - beta*S*I\nI' = beta*S*I - g*I"


@cache
def model(text, *assume):
    return rs.model(text, assume=list(assume)) if "=" in text else rs.load(text)


def question(text, hypotheses=None, assume=()):
    setting = make_setting(model(text, *assume), hypotheses)
    return Question(setting.generic, setting.region)


@pytest.mark.parametrize("name", ["herpes", "xu2013", "relapse-ode", *THRESHOLD_MODELS])
def test_threshold_theorems(name):
    text = THRESHOLD_MODELS.get(name, name)
    above = question(text, "R0 > 1")
    assert prove_disease_free(question(text, "R0 < 1"), True)
    assert prove_disease_free(above, False)
    assert prove_existence(above)
    assert any(step.theorem for step in prove_endemic(above, True))


@pytest.mark.parametrize(
    "text, hypotheses",
    [
        ("sirs", "R0 > 1"),
        (SIRS_RING, "R0 > 1"),
        (BACKWARD, "R0 > 1"),
        (BACKWARD, "R0 < 1"),
        (DELAYED_BIRTHS, "R0 > 1"),
        ("S' = r*S*(1 - S/K) - beta*S*I(t - tau)\nI' = beta*S*I(t - tau) - g*I", "R0 > 1"),
        ("S' = L - beta*S(t - tau)*I - mu*S\nI' = beta*S(t - tau)*I - (mu + g)*I", "R0 > 1"),
        (HOSTS + "I' = beta*S*I - mu*I - g*I(t - tau)", "R0 > 1"),
        # Without the relapse that balances it, a period of any shape is temporary immunity.
        ("I' = beta*I*(1 - I - R) - (d + g)*I\nR = integral(g*exp(-d*s)*P(s)*I(t - s), s, 0, inf)", "R0 > 1"),
        ("S' = L - S*C(S + I)*I - mu*S\nI' = S*C(S + I)*I - g*I", "R0 > 1"),
        ("S' = L - b*S*I - c*S*J - mu*S\nI' = b*S*I - g*I\nJ' = c*S*J - h*J", "R0 > 1"),
    ],
)
def test_endemic_states_that_can_be_unstable_are_not_proved_stable(text, hypotheses):
    with pytest.raises(NotShown):
        prove_endemic(question(text, hypotheses), True)


@pytest.mark.parametrize(
    "text, hypotheses, stable",
    [
        ("herpes", None, True),
        ("herpes", "R0 > 1", True),
        ("herpes", "R0 <= 1", True),
        ("herpes", "R0 < 1.0001", True),
        ("herpes", "lambda < d + gamma", True),
        ("herpes", "R0 >= 1", False),
        ("herpes", "R0 < 1", False),
        ("xu2013", "A*beta*exp(-mu*tau) < mu*(mu + gamma + epsilon)", True),
        (DELAYED_BIRTHS, "R0 < 1", True),
        (HOSTS + "I' = beta*S*I - mu*I - g*I(t - tau)", "R0 < 1", True),
        (HOSTS + "I' = beta*S*I - mu*I - integral(f(s)*I(t - s), s, 0, h)", "R0 < 1", True),
        ("S' = -beta*S*I\nI' = beta*S*I - g*I", "R0 < 1", True),
    ],
)
def test_false_claims_on_the_disease_free_state_are_not_proved(text, hypotheses, stable):
    with pytest.raises(NotShown):
        prove_disease_free(question(text, hypotheses), stable)


@pytest.mark.parametrize(
    "text, hypotheses",
    [
        ("herpes", "R0 >= 1"),
        ("herpes", "R0 > 0.999"),
        ("S' = -beta*S*I\nI' = beta*S*I - g*I", "R0 > 1"),
        ("S' = L - beta*S*I - mu*S\nI' = beta*S*I + b*I - g*I", "R0 > 1"),  # explodes if b > g
        ("S' = L - beta*S*I/(1 + I) - mu*S\nI' = beta*S*I/(1 + I) + b*I - g*I", "beta*L/mu + b > g"),
    ],
)
def test_existence_is_not_proved_where_it_fails(text, hypotheses):
    asked = question(text, hypotheses)
    with pytest.raises(NotShown):
        prove_existence(asked)


def test_a_tabulated_survival_function(tmp_path):
    (tmp_path / "p.csv").write_text("0,1\n1,0.8\n2,0.3\n4,0\n")
    (tmp_path / "model.toml").write_text(f'equations = """{RELAPSE}P(s) = table("p.csv", s)\n"""')
    setting = make_setting(rs.load(tmp_path / "model.toml"), "R0 > 1")
    asked = Question(setting.generic, setting.region)
    assert prove_existence(asked) and prove_endemic(asked, True)


def test_a_bound_on_the_delay_can_give_stability():
    # z + r*exp(-z*tau) is stable exactly for r*tau < pi/2.
    assert prove_disease_free(question(DELAYED_BIRTHS, ["R0 < 1", "r*tau < 1"]), True)
    with pytest.raises(NotShown):
        prove_disease_free(question(DELAYED_BIRTHS, ["R0 < 1", "r*tau < 1.6"]), True)


def test_parameters_that_may_be_zero_are_covered():
    text = HOSTS + f"I' = {LATENT} - (mu + g)*I\nR' = g*I - mu*R"
    assert prove_endemic(question(text, "R0 > 1", ("tau >= 0", "g >= 0")), True)
    # With no deaths the recovered have a neutral mode.
    leaky = "I' = beta*I*(1 - I) - g*I\nR' = g*I - mu*R"
    assert prove_disease_free(question(leaky, "R0 < 1"), True)
    with pytest.raises(NotShown, match="mu = 0"):
        prove_disease_free(question(leaky, "R0 < 1", ("mu >= 0",)), True)


def test_a_kernel_that_changes_sign_is_not_bounded_by_its_mass():
    text = HOSTS + "I' = beta*S*integral((1 + 9*cos(s))*exp(-s/20)*I(t - s), s, 0, 50) - g*I"
    with pytest.raises(NotShown, match="one sign"):
        prove_disease_free(question(text, "R0 < 1"), True)


def test_the_lower_branch_can_be_proved_unstable():
    setting = make_setting(rs.model("I' = beta*I^2 - g*I", infected=["I"]))
    asked = Question(setting.generic, setting.region)
    assert prove_endemic(asked, False)
    with pytest.raises(NotShown):
        prove_endemic(asked, True)


@settings(max_examples=15, deadline=None)
@given(st.lists(st.integers(-3, 3), min_size=6, max_size=6), st.integers(1, 5), st.integers(1, 5))
def test_a_proof_for_every_delay_agrees_with_the_eigenvalues_on_the_unit_circle(entries, first, second):
    a, b, c, d, e, f = entries
    text = f"""
        I' = -I
        x' = {first}*(1 - x) + {a}*(y - 1) + {b}*(x(t - p) - 1) + {c}*(y(t - q) - 1)
        y' = {second}*(1 - y) + {d}*(x - 1) + {e}*(x(t - p) - 1) + {f}*(y(t - q) - 1)"""
    try:
        setting = make_setting(rs.model(text, infected=["I"]))
        prove_disease_free(Question(setting.generic, setting.region), True)
    except (NotShown, rs.ModelError):
        return
    circle = np.exp(2j * np.pi * np.arange(24) / 24)
    matrices = [[[-first + b * u, a + c * v], [d + e * u, -second + f * v]] for u in circle for v in circle]
    assert np.linalg.eigvals(matrices).real.max() < 1e-7
