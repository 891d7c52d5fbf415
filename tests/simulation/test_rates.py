"""The growth or decay rate that a simulation shows."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import relapse_sym as rs
from relapse_sym.simulation.rates import observed_rate

pytestmark = pytest.mark.filterwarnings("error")

SIR = "S' = -2*S*I/N + w*R\nI' = 2*S*I/N - I\nR' = I - w*R"


def assert_finds(model, state, root):
    seen = observed_rate(model, state)
    assert abs(seen.rate - root.real) <= seen.uncertainty < 0.1 * abs(root)
    assert seen.frequency == pytest.approx(abs(root.imag), abs=seen.uncertainty)
    assert seen.sign == math.copysign(1, root.real)
    assert seen.agrees_with(root.real) and not seen.agrees_with(1.5 * root.real)


@pytest.mark.parametrize(
    "rate, level, root",
    [
        (0.03, 0.110375827985, -0.00331664637186),
        (0.05, 0.112202312003, -0.0056191517855),
        (0.0001, 0, -0.000125509317521),
    ],
)
def test_herpes(rate, level, root):
    recovered = level * 7300 / 3.5 * -math.expm1(-27 / 7300)
    assert_finds(rs.load("herpes").at({"lambda": rate}), {"I": level, "R": recovered}, root)


def test_growth_at_the_disease_free_state():
    loss = 1 / 7300 + 1 / 3.5 - 0.03
    root = lambertw(27 / 3.5 * math.exp(27 * (loss - 1 / 7300))).real / 27 - loss
    assert_finds(rs.load("herpes"), {"I": 0, "R": 0}, root)


def test_the_hiv_model():
    model = rs.load("hiv")
    assert_finds(model, rs.endemic(model).values, 0.4585251267 + 9.9791835186j)


@settings(max_examples=12)
@given(st.integers(1, 80))
def test_a_delay_equation_against_lambert_w(tenths):
    assert_finds(rs.model("x' = -a*x(t - 1)*(1 + x)", {"a": tenths / 10}), {"x": 0}, lambertw(-tenths / 10))


@pytest.mark.parametrize(
    "equations, root",
    [
        ("x' = -exp(-1)*x(t - 1)", -1),  # a double root
        ("x' = -1e6*x", -1e6),
        ("x' = -x\ny' = 1e-5*y", 1e-5),
        ("x' = -integral(exp(-s)*x(t - s), s, 0, t)", complex(-0.5, 3**0.5 / 2)),
        ("x' = -x + 2*integral(gamma_density(s, 0.5, 1)*x(t - s), s, 0, inf)", 2 ** (2 / 3) - 1),
        ("x = integral(x(t - s), s, 0, 1)/2", lambertw(-math.exp(-0.5) / 2, -1).real + 0.5),
    ],
)
def test_known_roots(equations, root):
    model = rs.model(equations)
    assert_finds(model, dict.fromkeys(model.variables, 0), root)


def test_conserved_quantities_are_ignored():
    waning = rs.model(SIR, {"N": 1, "w": 0.1})
    assert_finds(
        waning, {"S": 0.5, "I": 0.5 / 11, "R": 5 / 11}, complex(-21 / 220, (0.1 - (21 / 220) ** 2) ** 0.5)
    )
    closed = rs.model(SIR, {"N": 1e6, "w": 0})
    assert_finds(closed, {"S": 3e5, "I": 0, "R": 7e5}, -0.4)
    assert_finds(closed, {"S": 1e6, "I": 0, "R": 0}, 1)


def test_a_centre_has_no_sign():
    seen = observed_rate(rs.model("x' = y\ny' = -x"), {"x": 0, "y": 0})
    assert seen.sign is None and seen.frequency == pytest.approx(1)


@pytest.mark.parametrize(
    "equations",
    [
        "x' = -x^3",
        "x' = sqrt(x)",
        "x' = 1 - x",  # not an equilibrium
        "x' = -10*x + 1e-9*x(t - 5)",  # the rate is -4.5, but that mode is lost in rounding errors
        "x' = -x + integral(x(t - s)/(1 + s)^1.5, s, 0, inf)/4",
    ],
)
def test_no_rate_is_made_up(equations):
    seen = observed_rate(rs.model(equations), {"x": 0})
    assert not seen.conclusive and seen.agrees_with(-1) is None and "inconclusive" in str(seen)


@pytest.mark.parametrize("rate", [1e-3, 2e-4, 1e-5, 2e-6])
def test_settling_on_a_nearby_state_is_not_decay(rate):
    model = rs.model("S' = 1 - S - (1 + r)*S*I\nI' = (1 + r)*S*I - I", {"r": rate})
    seen = observed_rate(model, {"S": 1, "I": 0})
    assert seen.sign == 1 and seen.agrees_with(rate)


def test_a_large_shift_along_a_conserved_quantity_is_decay():
    assert_finds(rs.model(SIR, {"N": 1, "w": 0}), {"S": 0.49, "I": 0, "R": 0.51}, -0.02)


@pytest.mark.parametrize("rate", [3e-7, 1e-7, 1e-8])
def test_an_attractor_within_reach_of_the_kick_gives_no_decay(rate):
    assert observed_rate(rs.model("x' = r*x - x^2", {"r": rate}), {"x": 0}).sign != -1


def test_a_mode_far_slower_than_the_others():
    assert_finds(rs.model("x' = -x\ny' = -1e-8*y"), {"x": 0, "y": 0}, -1e-8)


def test_herpes_just_above_its_threshold_is_not_seen_to_decay():
    assert observed_rate(rs.load("herpes").at({"lambda": 0.0011918}), {"I": 0, "R": 0}).sign != -1
