import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relapse_sym as rs

TREATMENT = "S' = 10 - beta*S*I - S/10\nI' = beta*S*I - I/5 - 2*I/(1 + I)"
STAGES = "x' = b*exp(-m*tau)*x(t - tau)*exp(-x(t - tau)) - x"


def state_of(equations, parameters, x=0, start=0.1):
    return rs.equilibrium(rs.model(equations, parameters, history={"x": x + start}), {"x": x})


def close(values):
    return pytest.approx(values, rel=1e-10)


def test_wright():
    first, second = rs.switches(state_of("x' = -a*x(t - 1)*(1 + x)", {"a": 1}), "a", 0, 10)
    assert [first.value, first.frequency, first.period] == close([math.pi / 2, math.pi / 2, 4])
    assert second.value == close(5 * math.pi / 2)
    assert (first.direction, first.unstable_before, first.unstable_after) == (1, 0, 2)
    assert first.lyapunov < 0 and first.criticality == "supercritical"
    # The classical amplitude is sqrt(40*(a - pi/2)/(3*pi - 2)).
    assert first.amplitude["x"] == pytest.approx(math.sqrt(40 / (3 * math.pi - 2)), rel=1e-5)


def test_mackey_glass():
    state = state_of("x' = 0.2*x(t - tau)/(1 + x(t - tau)^10) - 0.1*x", {"tau": 17}, x=1)
    found, frequency = rs.switches(rs.characteristic(state), "tau", 0, 40), math.sqrt(0.15)
    assert [s.value for s in found] == close(
        [(math.acos(-0.25) + 2 * math.pi * n) / frequency for n in range(3)]
    )
    assert [s.frequency for s in found] == close([frequency] * 3)
    assert found.intervals[0] == (0, found[0].value, 0) and not found.gaps


def test_stability_is_lost_and_regained_as_the_delay_grows():
    found = rs.switches(state_of(STAGES, {"b": 60, "m": 0.2, "tau": 1}, x=4), "tau", 0, 30)

    def criterion(tau):  # the function is z + 1 + gain*exp(-z*tau)
        gain = mpmath.log(60) - tau / 5 - 1
        return tau * mpmath.sqrt(gain**2 - 1) - mpmath.acos(-1 / gain)

    hopf = [s for s in found if s.frequency and 0 in (s.unstable_before, s.unstable_after)]
    expected = [float(mpmath.findroot(criterion, ends, solver="anderson")) for ends in ((0.1, 2), (9, 10.47))]
    assert [s.value for s in hopf] == close(expected)
    assert [s.direction for s in hopf] == [1, -1]
    assert [s.value for s in found if s.kind == "transcritical"] == close([5 * math.log(60)])
    curves = found.beretta_kuang
    assert np.interp(expected[0], curves.values, curves.S(0)[0]) == pytest.approx(0, abs=1e-3)


@settings(max_examples=6)
@given(st.floats(0.05, 0.3), st.floats(0.35, 0.9))
def test_every_crossing_of_a_delayed_oscillator(c, b):
    found = rs.switches(rs.characteristic("z^2 + c*z + 1 + b*exp(-z*tau)", {"c": c, "b": b}), "tau", 0, 25)
    expected = []
    for direction in (1, -1):
        y = math.sqrt(1 - c**2 / 2 + direction * math.sqrt((1 - c**2 / 2) ** 2 - 1 + b**2))
        expected += [((math.atan2(c * y, y**2 - 1) + 2 * math.pi * n) / y, direction) for n in range(9)]
    expected = sorted(pair for pair in expected if pair[0] < 25)
    assert [s.value for s in found] == close([value for value, _ in expected])
    assert [s.direction for s in found] == [direction for _, direction in expected]
    assert all(s.lyapunov is None for s in found)


@pytest.mark.parametrize("excess", [1e-4, 1e-9, 0, -1e-9])
def test_two_close_switches_do_not_hide_each_other(excess):
    chi = rs.characteristic("z + (pi/2 + e - (p - 3.3)^2/50)*exp(-z)", {"e": excess})
    half = math.sqrt(50 * max(excess, 0))
    expected = [3.3 - half, 3.3 + half] if half else []
    assert [s.value for s in rs.switches(chi, "p", 0, 10)] == pytest.approx(expected, abs=1e-9)


def test_crossings_that_leave_the_count_unchanged():
    found = rs.switches("(z^2 - p*z + 1)*(z^2 + p*z + 4)", "p", -1, 1.3)
    assert sorted((round(s.value, 12), round(s.frequency, 9), s.direction) for s in found) == [
        (0, 1, 1),
        (0, 2, -1),
    ]


def test_a_double_pair_crosses_once():
    model = rs.model("x' = -a*x(t - 1)\ny' = -a*y(t - 1)", {"a": 1})
    (switch,) = rs.switches(rs.equilibrium(model), "a", 1, 2)
    assert (switch.value, switch.unstable_after, switch.lyapunov) == (close(math.pi / 2), 4, None)


def test_a_wide_range_does_not_hide_a_small_value():
    chi = rs.characteristic("z + 1 + 20*p/(1 + p^2)*exp(-z)")
    assert [
        s.direction for s in rs.switches(chi, "p", 0, 1e6) if 0 in (s.unstable_before, s.unstable_after)
    ] == [1, -1]


def test_the_early_peak():
    (switch,) = rs.switches(rs.endemic(rs.load("hiv")), "theta", 0, 1)
    assert switch.value == pytest.approx(0.9664988254, abs=1e-10)
    assert switch.frequency == pytest.approx(10.41555092, abs=1e-8)


def test_the_threshold_from_both_equilibria():
    model = rs.load("herpes").at({"lambda": 0.0001})
    threshold = 1 / 7300 - math.expm1(-27 / 7300) / 3.5
    (free,), (endemic,) = (
        rs.switches(state(model), "lambda", 0, 0.05) for state in (rs.disease_free, rs.endemic)
    )
    for switch in (free, endemic):
        assert (switch.value, switch.frequency, switch.criticality) == (close(threshold), 0, "forward")
    assert (free.direction, free.unstable_after, endemic.direction, endemic.unstable_before) == (1, 1, -1, -1)


def test_the_threshold_of_an_epidemic_without_births():
    model = rs.model("S' = -b*S*I\nI' = b*S*I - I\nR' = I", {"b": 1}, initial={"S": 0.5, "I": 0, "R": 0.5})
    state = rs.disease_free(model)
    found = rs.switches(state, "b", 0, 5)
    assert [s.value for s in found] == close([1 / state.values["S"]]) and "left out" in str(found)


def test_competitive_exclusion_is_neither_forward_nor_backward():
    model = rs.model("S' = 1 - S - 3*S*I1 - b*S*I2\nI1' = 3*S*I1 - I1\nI2' = b*S*I2 - I2", {"b": 0.5})
    (switch,) = rs.switches(rs.endemic(model), "b", 0, 7)
    assert (switch.value, switch.criticality) == (close(3), None)


def test_a_narrow_interval_of_existence():
    model = rs.model(
        "I' = (1.00000001 - (p - 3.31)^2/4)*I*(1 - I) - I",
        {"p": 1},
        infected=["I"],
        new_infections={"I": "(1.00000001 - (p - 3.31)^2/4)*I*(1 - I)"},
    )
    found = rs.switches(rs.endemic(model), "p", 2, 4.5)
    assert [s.value for s in found] == close([3.3098, 3.3102])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(unit):
    (switch,) = rs.switches(
        state_of("x' = -a*x(t - tau)*(1 + x)", {"a": 1 / unit, "tau": unit}), "tau", 0, 3 * unit
    )
    assert [switch.value / unit, switch.frequency * unit] == close([math.pi / 2, 1])
    # Routh-Hurwitz: z^3 + z^2 + z + p has a pair on the axis at p = 1.
    (switch,) = rs.switches(rs.characteristic("z^3 + u*z^2 + u^2*z + p*u^3", {"u": unit}), "p", 0.1, 3)
    assert [switch.value, switch.frequency / unit] == close([1, 1])


def test_a_backward_bifurcation_and_its_fold():
    free, lower, upper = rs.equilibria(rs.model(TREATMENT, {"beta": 0.01}))
    # The discriminant of the quadratic for I vanishes at the fold.
    fold = max(np.roots([7.8**2 + 8, -2 * 7.8 * 0.02 - 0.8 * 0.22, 0.02**2]))
    (threshold,) = rs.switches(free, "beta", 0, 0.05)
    assert (threshold.value, threshold.criticality) == (close(0.022), "backward")
    found = rs.switches(lower, "beta", 0, 0.05)
    assert [(s.value, s.kind, s.criticality) for s in found] == [
        (close(fold), "fold", None),
        (close(0.022), "transcritical", "backward"),
    ]
    assert rs.switches(upper, "beta", 0, 0.05)[0].value == close(fold)


def test_a_fold_with_no_closed_form():
    (fold,) = rs.switches(state_of("x' = p*exp(x) - x(t - 0.1)", {"p": 0.1}), "p", -1, 1)
    assert (fold.value, fold.kind, fold.direction, fold.unstable_after) == (close(1 / math.e), "fold", 1, -1)


def test_the_threshold_of_an_equilibrium_with_no_closed_form():
    model = rs.model("S' = 1 - beta*exp(-I)*S*I - S/2\nI' = beta*exp(-I)*S*I - I", {"beta": 0.1})
    (switch,) = rs.switches(rs.endemic(model), "beta", 0, 5)
    assert (switch.value, switch.criticality) == (close(0.5), "forward")


@pytest.mark.parametrize(
    ("equations", "parameters", "x", "span"),
    [
        ("x' = 0.2*x(t - p)/(1 + x(t - p)^10) - 0.1*x", {"p": 4}, 1, (1, 6)),
        ("x = p*integral(x(t - s)*exp(-x(t - s)), s, 1, 3)", {"p": 20}, 3.7, (5, 200)),
        ("x' = x*(1 - p*integral(gamma_density(s, 3.5, 1)*x(t - s), s, 0, inf))*p", {"p": 1}, 1, (0.2, 2)),
    ],
    ids=["delay", "renewal", "gamma kernel"],
)
def test_the_predicted_amplitude_is_that_of_the_simulation(equations, parameters, x, span):
    state = state_of(equations, parameters, x)
    (switch,) = rs.switches(state, "p", *span)
    assert switch.lyapunov < 0
    excess = 0.01 * switch.value
    moved, predicted = state.at({"p": switch.value + excess}), switch.amplitude["x"] * math.sqrt(excess)
    end = 6 / rs.stability(moved).abscissa
    model = moved.model.starting(history={"x": moved.values["x"] + predicted})
    run = rs.simulate(model, np.linspace(end, end + 2 * switch.period, 400), rtol=1e-6)
    assert np.ptp(run["x"]) / 2 == pytest.approx(predicted, rel=0.03)


def test_a_subcritical_cycle_parts_decay_from_growth():
    state = state_of("x' = -a*x(t - 1) - x(t - 1)^3", {"a": 1.55})
    (switch,) = rs.switches(state, "a", 1, 2)
    assert switch.lyapunov > 0 and switch.criticality == "subcritical"
    assert switch.amplitude["x"] == pytest.approx(math.sqrt(4 / 3), rel=1e-5)  # by harmonic balance
    cycle = switch.amplitude["x"] * math.sqrt(switch.value - 1.55)
    for share in (0.95, 1.05):
        model = state.model.starting(history={"x": f"{share * cycle}*cos(pi*t/2)"})
        late = abs(rs.simulate(model, np.linspace(100, 104, 200))["x"]).max()
        assert (late > share * cycle) == (share > 1)


def test_the_normalisation_of_the_lyapunov_coefficient():
    # With q = (1, -i)/sqrt(2), x + i*y is sqrt(2)*u, so that c = -2.
    model = rs.model("x' = p*x - 3*y - x*(x^2 + y^2)\ny' = 3*x + p*y - y*(x^2 + y^2)", {"p": -1})
    (switch,) = rs.switches(rs.equilibrium(model), "p", -1, 2)
    assert (switch.value, switch.lyapunov) == (0, pytest.approx(-2 / 3))


def test_a_root_that_stays_on_the_axis_is_reported_as_a_gap():
    found = rs.switches("z^2 + p", "p", 1, 2)
    assert found == [] and found.gaps == ((1, 2),) and "Undecided" in str(found)


def test_switches_pickle_and_say_what_is_not_proved():
    found = rs.switches(rs.endemic(rs.load("sirs")), "w", 0, 10)
    assert pickle.loads(pickle.dumps(found)) == found and "not proved" in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a", 2, 1), "lower end first"),
        (("a", 0, math.inf), "finite"),
        (("a", None, 1), "finite"),
        (("b", 0, 1), "not a parameter"),
        (("a", 0, 20000), "narrower"),
    ],
)
def test_bad_ranges_are_refused(arguments, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.switches("z + a*exp(-z)", *arguments)


def test_births_that_equal_deaths_in_value_keep_the_total():
    model = rs.model(
        "S' = b*(S + I) - c*S*I - d*S + g*I; I' = c*S*I - (d + g)*I",
        {"b": 0.1, "d": 0.1, "c": 1, "g": 0.2},
        initial={"S": 0.9, "I": 0.1},
    )
    (switch,) = rs.switches(rs.endemic(model), "c", 0.1, 2)
    assert switch.value == pytest.approx(0.3)
