import math
import pickle
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import relapse_sym as rs
from relapse_sym.spectrum.counting import count_unstable
from relapse_sym.spectrum.floating import float_function, float_function_of
from relapse_sym.spectrum.witness import mpmath_count

HAYES = rs.characteristic("z + a + b*exp(-z*tau)", parameters={"a": 1, "b": 2, "tau": 1})
rates = st.builds(
    lambda sign, digit, power: sign * digit * 10.0**power,
    st.sampled_from([-1, 1]),
    st.integers(1, 9),
    st.integers(-4, 0),
)


def test_herpes_is_certified_stable_by_both_counts():
    result = rs.stability(rs.endemic(rs.load("herpes")))
    assert (result.status, result.unstable_roots, result.certified) == ("stable", 0, True)
    assert (result.contour_count, result.mpmath_count) == (0, 0)
    assert result.abscissa == pytest.approx(-0.00331664637186, rel=1e-11)
    assert result.rightmost.certified and result.bound < 1
    assert pickle.loads(pickle.dumps(result)) == result
    assert str(result).startswith("stable (certified)")


def test_thieme1991_early_peak_is_unstable():
    state = rs.endemic(rs.load("hiv"))
    result = rs.stability(state)
    assert (result.unstable_roots, result.certified, result.mpmath_count) == (2, True, 2)
    assert result.rightmost[0].value == pytest.approx(0.4585251267 + 9.9791835186j, abs=1e-10)
    counts = [
        count_unstable(rs.characteristic(state.at({"theta": theta}))) for theta in (0.966498825, 0.966498826)
    ]
    assert [(count.unstable, count.certified) for count in counts] == [(0, True), (2, True)]


def test_small_cases():
    delayed = rs.equilibrium(rs.model("x' = -2*x(t - 1)"), near={"x": 0})
    assert rs.stability(delayed).abscissa == pytest.approx(0.17282, abs=1e-5)
    assert rs.stability(rs.characteristic("z + 8*exp(-z)")).unstable_roots == 4


@given(a=rates, b=rates, tau=st.sampled_from([0.001, 0.7, 13]))
def test_count_and_abscissa_agree_with_lambert_w(a, b, tau):
    b *= 1.01  # keeps the root off 0
    branches = lambertw(-b * tau * math.exp(a * tau), np.arange(-100, 100)) / tau - a
    chi = HAYES.at({"a": a, "b": b, "tau": tau})
    result = rs.stability(chi)
    assert result.certified and result.rightmost.certified
    assert result.unstable_roots == result.mpmath_count == (branches.real > 0).sum()
    assert result.abscissa == pytest.approx(branches.real.max(), rel=1e-8)
    assert all(abs(z) < result.bound for z in branches[branches.real >= 0])


@pytest.mark.parametrize(
    ("function", "on_axis"),
    [
        ("z + pi/2*exp(-z)", 2),
        ("z^2 + 1", 2),
        ("(z^2 + 2)^2", 4),
        ("z + 1 - exp(-z)", 1),
        ("z^2 - 4*z + 6 - (2*z + 6)*exp(-z)", 4),
    ],
)
def test_roots_on_the_axis_are_marginal(function, on_axis):
    result = rs.stability(rs.characteristic(function))
    assert (result.status, result.certified, result.unstable_roots, result.abscissa) == (
        "marginal",
        False,
        0,
        0,
    )
    assert sum(root.multiplicity for root in result.marginal_roots) == on_axis


def test_threshold_is_marginal():
    model = rs.load("herpes").at({"lambda": "d + gamma*(1 - exp(-d*w))"})
    assert rs.stability(rs.disease_free(model)).status == "marginal"


@pytest.mark.parametrize("offset", [1e-12, -1e-12, 1e-30, -1e-30, 1e-70])
def test_roots_very_near_the_axis_are_resolved(offset):
    result = rs.stability(rs.characteristic(f"z + (pi/2 + {offset})*exp(-z)"))
    assert result.certified and result.unstable_roots == (2 if offset > 0 else 0)
    assert result.abscissa / offset == pytest.approx((math.pi / 2) / (1 + math.pi**2 / 4))


def test_conserved_quantity():
    model = rs.model(
        "S' = -2*S*I + R/10\nI' = 2*S*I - I\nR' = I - R/10", initial={"S": 0.99, "I": 0.01, "R": 0}
    )
    chi = rs.characteristic(rs.endemic(model))
    result = rs.stability(chi)
    assert (result.status, result.conserved, result.certified) == ("marginal", 1, False)
    assert rs.stability(chi.reduced).status == "stable"


def test_a_removable_point_on_the_axis_is_no_root():
    result = rs.stability(rs.characteristic("z + 1 + (1 - exp(-z))/z"))
    assert (result.status, result.certified) == ("stable", True)


def test_a_rate_of_zero_is_the_limit_of_small_rates():
    zero, small = (rs.stability(rs.endemic(rs.load("herpes").at({"d": d}))) for d in (0, 1e-12))
    assert zero.certified and zero.abscissa == pytest.approx(small.abscissa, rel=1e-7)


def test_badly_scaled_model():
    model = rs.model("S' = 1e3 - 1e-6*S - 3e-5*S*I\nE' = 3e-5*S(t - 2)*I(t - 2) - 10*E\nI' = 10*E - 1e4*I")
    result = rs.stability(rs.endemic(model))
    assert (result.status, result.certified, result.mpmath_count) == ("stable", True, 0)
    assert result.bound < 4e4


def test_long_delay_with_many_unstable_roots():
    frequency = math.sqrt(24)
    pairs = math.floor((1000 * frequency - math.acos(-1 / 5)) / math.tau) + 1
    count = count_unstable(rs.characteristic("z + 1 + 5*exp(-1000*z)"))
    assert (count.unstable, count.certified) == (2 * pairs, True)


def test_model_without_a_derivative_is_refused():
    with pytest.raises(rs.ModelError, match="differentiable|derivative"):
        rs.stability(rs.disease_free(rs.model("S' = 1 - S - S*I^0.7\nI' = S*I^0.7 - I")))


def test_witnesses_that_disagree_give_no_verdict(monkeypatch):
    monkeypatch.setattr(import_module("relapse_sym.spectrum.stability"), "sampled_count", lambda *_: 2)
    result = rs.stability(HAYES)
    assert (result.status, result.certified, result.unstable_roots) == ("undecided", False, -1)
    assert "mpmath counts 2" in result.notes[0]


def test_no_time_gives_no_certificate():
    count = count_unstable(HAYES, seconds=-1)
    assert not count.certified and "time" in count.reason


def test_mpmath_count_and_floats_on_their_own():
    chi = HAYES.at({"a": 0, "b": 8})
    assert (mpmath_count(chi), mpmath_count(chi, left=1.0)) == (4, 2)
    function = float_function(chi.matrix, {symbol: float(value) for symbol, value in chi.values.items()})
    assert function(1j) == pytest.approx((1j + 8 * np.exp(-1j), 1 - 8 * np.exp(-1j)))
    assert function.rightmost() == pytest.approx(lambertw(-8))
    assert function.unstable_roots() == 4
    assert float_function_of(rs.characteristic("z^2 + 1")).unstable_roots() is None


@pytest.mark.parametrize(("excess", "status"), [(0, "marginal"), (1e-31, "unstable"), (-1e-40, "stable")])
def test_a_rate_that_cancels_to_rounding_noise(excess, status):
    values = {"a": "1/3", "b": f"1/7 + 4/21 + {excess}"}
    assert rs.stability(rs.characteristic("z + exp(a) - exp(b)", parameters=values)).status == status


def test_a_removable_point_over_a_constant_with_exponentials():
    function = "z + 2 - k/(1 - exp(-k*tau))*(1 - exp(-(k + z)*tau))/(k + z)"
    result = rs.stability(rs.characteristic(function, parameters={"k": 0.3, "tau": 2}))
    assert result.certified and result.rightmost.certified and result.status == "stable"
