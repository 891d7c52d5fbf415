import math
import pickle

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import relapse_sym as rs
from relapse_sym.model.balls import NoEnclosure
from relapse_sym.symbolic.points import krawczyk, system_on

TREATMENT = "S' = L - beta*S*I - mu*S; I' = beta*S*I - (mu + gamma)*I - a*I/(1 + b*I)"
BACKWARD = {"L": 10, "mu": 0.1, "gamma": 0.1, "a": 2, "b": 1, "beta": 0.01}


def test_herpes_formula_and_values():
    state = rs.endemic(rs.load("herpes"))
    assert str(state["I"]) == "d*(R0 - 1)/lambda"
    assert state.model.evaluate(state["I"]) == pytest.approx(0.110375827985, rel=1e-11)
    assert state.at({"lambda": 0.02}).values["I"] == pytest.approx(0.108092722962, rel=1e-11)
    assert state.model.at({"lambda": 0.05}).evaluate("endemic.I") == pytest.approx(0.112202312003, rel=1e-11)


def test_below_the_threshold_there_is_a_formula_but_no_value():
    model = rs.load("herpes").at({"lambda": 0.0001})
    assert [state.kind for state in rs.equilibria(model)] == ["disease_free"]
    assert str(rs.endemic(model)["I"]) == "d*(R0 - 1)/lambda"
    with pytest.raises(rs.ModelError, match="no endemic equilibrium at these values"):
        _ = rs.endemic(model).values


def test_at_the_threshold_the_equilibria_are_one():
    model = rs.load("sirs").at({"beta": 1})
    assert [state.kind for state in rs.equilibria(model)] == ["disease_free"]
    with pytest.raises(rs.ModelError):
        _ = rs.endemic(model).values


def test_xu():
    state = rs.endemic(rs.load("xu2013"))
    expected = {"S": 37.91390711968, "E": 11.25429930075, "I": 13.86321643079, "R": 23.10536071799}
    assert state.values == pytest.approx(expected, rel=1e-12)
    assert {name: state.model.evaluate(state[name]) for name in state} == pytest.approx(expected, rel=1e-12)
    assert str(state["I"]) == "mu*(R0 - 1)/(alpha*mu + beta)"


def test_monotone_example():
    model = rs.load("hsv2-monotone")
    assert model.evaluate("R0") == pytest.approx(1.202222220, abs=1e-9)
    assert rs.endemic(model).values["I"] == pytest.approx(0.05617283898, abs=1e-11)


def test_backward_bifurcation_shows_both_states():
    model = rs.model(TREATMENT, parameters=BACKWARD)
    found = rs.equilibria(model)
    roots = sorted(np.roots([1, -29, 60]))  # 0.1/(0.1 + 0.01 I) = 0.2 + 2/(1 + I), multiplied out
    assert model.evaluate("R0") < 1
    assert found.complete
    assert [state.values["I"] for state in found] == pytest.approx([0, *roots], rel=1e-13)
    assert len(found[1].equations) == 1
    with pytest.warns(rs.ModelWarning, match="of 2 endemic equilibria"):
        assert rs.endemic(model).values["I"] == pytest.approx(roots[1])
    assert (
        found[1].at({"beta": 0.011}).values["I"]
        < roots[0]
        < roots[1]
        < found[2].at({"beta": 0.011}).values["I"]
    )
    with pytest.raises(rs.ModelError):
        found[1].at({"beta": 0.001})


def test_enclosures_hold_the_exact_root():
    with ctx.workprec(300):
        balls = rs.equilibria(rs.model(TREATMENT, parameters=BACKWARD))[1].balls()
        (ball,) = (ball for symbol, ball in balls.items() if symbol.name == "I_star")
        assert ball.overlaps((29 - arb(601).sqrt()) / 2)
        assert ball.rad() < 1e-80


def test_krawczyk_rejects_a_near_miss():
    system = system_on(rs.model("x' = (x - 1)^2 + 1e-20").form)
    with pytest.raises(NoEnclosure):
        krawczyk(system, [1.0000001], {})


def test_a_fold_is_listed_once():
    found = rs.equilibria(rs.model("x' = -x*(x - 2)^2"))
    assert [state.values["x"] for state in found] == [0, 2]


def test_each_strain_has_its_equilibrium():
    model = rs.model("S' = 1 - 2*S*I - 3*S*J - S; I' = 2*S*I - I; J' = 3*S*J - J")
    found = {tuple(round(value, 12) for value in state.values.values()) for state in rs.equilibria(model)}
    assert found == {(1, 0, 0), (0.5, 0.5, 0), (round(1 / 3, 12), 0, round(2 / 3, 12))}


def test_transcendental_incidence():
    found = rs.equilibria(rs.model("S' = 1 - 5*exp(-2*I)*S*I - S; I' = 5*exp(-2*I)*S*I - 2*I"))
    expected = brentq(lambda level: 5 * math.exp(-2 * level) * (1 - 2 * level) - 2, 0, 0.5, xtol=1e-15)
    assert [state.values["I"] for state in found] == pytest.approx([0, expected], rel=1e-12)


def test_nine_equations_with_no_closed_form():
    contacts = np.array([[3, 1, 0.5], [0.2, 2, 1], [1, 0.3, 4]])
    lines = []
    for i, row in enumerate(contacts):
        force = " + ".join(f"{weight}*I{j}/(1 + I{j})" for j, weight in enumerate(row))
        lines.append(
            f"S{i}' = 1 - S{i} - S{i}*({force}) + Z{i}/2\n"
            f"I{i}' = S{i}*({force}) - 2*I{i}; Z{i}' = I{i} - 1.5*Z{i}"
        )

    def field(time, state):
        s, i, r = state.reshape(3, 3)
        new = s * (contacts @ (i / (1 + i)))
        return np.concatenate([1 - s - new + r / 2, new - 2 * i, i - 1.5 * r])

    settled = solve_ivp(field, (0, 200), np.full(9, 0.3), rtol=1e-11, atol=1e-13).y[3:6, -1]
    found = rs.equilibria(rs.model(lines))
    assert [found[-1].values[f"I{i}"] for i in range(3)] == pytest.approx(settled, rel=1e-8)
    assert not found.complete and "not known to be complete" in str(found)


def test_a_conserved_total_comes_from_the_initial_values():
    model = rs.model(
        "S' = -b*S*I + g*I(t - w); I' = b*S*I - g*I; R' = g*I - g*I(t - w)",
        parameters={"b": 2, "g": 1, "w": 3},
        initial={"S": 1.9, "I": 0.1, "R": 0},
        history={"I": 0},
    )
    assert rs.endemic(model).values == pytest.approx({"S": 0.5, "I": 1.5 / 4, "R": 4.5 / 4})
    assert rs.characteristic(rs.endemic(model)).conserved == 2


def test_an_epidemic_without_births_has_no_endemic_state():
    model = rs.model("S' = -S*I; I' = S*I - I/2; R' = I/2", initial={"S": 1, "I": 0.01, "R": 0})
    assert not rs.equilibria(model).complete
    with pytest.raises(rs.ModelError, match="no endemic equilibrium"):
        rs.endemic(model)


def test_unspecified_contact_rate_gives_one_scalar_equation():
    general = rs.model(
        "S' = L - B - S; B = S*C(T)*W/T; T = S + I\n"
        "I = integral(P(a)*B(t - a), a, 0, inf); W = integral(Q(a)*B(t - a), a, 0, inf)",
        parameters={"L": 2},
    )
    (equation,) = rs.endemic(general).equations
    concrete = general.define("C(T) = 9*T/(1 + T); P(a) = exp(-2*a); Q(a) = a*exp(-2*a)")
    births = brentq(
        lambda b: (2 - b) * 9 / (3 - b / 2) / 4 - 1, 0, 2, xtol=1e-15
    )  # (32) of Thieme and Castillo-Chavez
    assert concrete.evaluate("R0") == pytest.approx(concrete.evaluate(rs.reproduction_number(general))) == 1.5
    assert concrete.evaluate("endemic.I") == pytest.approx(births / 2)
    assert concrete.evaluate(equation) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("equations", "near", "expected"),
    [
        ("x' = 0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x", {"x": 1.2}, 1),
        ("x' = -2*x(t - 1)*(1 + x)", {"x": 0.1}, 0),
        ("x' = -2*x(t - 1)*(1 + x)", {"x": -0.9}, -1),
        ("x' = 8*x(t - 3)*exp(-x(t - 3)) - x", {"x": 2}, math.log(8)),
        ("x' = cos(x(t - 1)) - x", {"x": 1}, 0.7390851332151607),
        ("x' = -x^3", {"x": 0}, 0),
        ("x' = x(t - 1) - x", {"x": 3}, 3),
        ("x' = y; y' = -y - sin(x(t - 1))", {"x": 3}, math.pi),
    ],
)
def test_near(equations, near, expected):
    assert rs.equilibrium(rs.model(equations), near=near).values["x"] == pytest.approx(expected, rel=1e-14)


def test_near_follows_parameters_and_ends_at_a_fold():
    state = rs.equilibrium(rs.model("x' = a - x^2", parameters={"a": 1}), near={"x": -1})
    assert state.at({"a": 200}).values["x"] == pytest.approx(-math.sqrt(200))
    with pytest.raises(rs.ModelError):
        state.at({"a": -1})


def test_results_pickle():
    state = rs.equilibria(rs.model(TREATMENT, parameters=BACKWARD))[1]
    assert pickle.loads(pickle.dumps(state)).values == state.values


@given(*[st.integers(1, 30)] * 4)
def test_every_positive_root_is_listed(births, treatment, saturation, contact):
    values = {"L": births, "mu": 1, "gamma": 1, "a": treatment, "b": saturation, "beta": contact / 8}
    beta = contact / 8
    left = np.polymul([beta, 1], [2 * saturation, 2 + treatment])
    roots = np.roots(np.polysub(left, [beta * births * saturation, beta * births]))
    expected = sorted({round(root.real, 6) for root in roots if abs(root.imag) < 1e-7 and root.real > 1e-9})
    found = rs.equilibria(rs.model(TREATMENT).at(values))
    assert found.complete
    assert [state.values["I"] for state in found[1:]] == pytest.approx(expected, abs=2e-6)


def test_a_start_that_does_not_fit_its_history_is_reported():
    equations = "S' = -2*S*I + I(t - 1); I' = 2*S*I - I; R' = I - I(t - 1)"
    model = rs.model(equations, initial={"S": 0.8, "I": 0.2, "R": 0})
    with pytest.warns(rs.ModelWarning, match="R starts -0.2 off"):
        rs.endemic(model)
        assert "own start has one" in rs.check(model, "endemic.I ~ 0.250").reason


@pytest.mark.parametrize(
    "name", ["analyze", "reproduction_number", "disease_free", "endemic", "equilibria", "equilibrium"]
)
def test_a_name_is_no_model(name):
    with pytest.raises(rs.ModelError, match="Give a model"):
        getattr(rs, name)("herpes")


def test_proportions_stay_below_one():
    model = rs.model("s' = 0.02 - 0.5*s*i - 0.02*s + 0.1*s*i; i' = 0.5*s*i - 0.22*i + 0.1*i^2")
    expected = min(np.roots([1, -2.15, 0.14]))  # 0.01/(0.02 + 0.4*i) = 0.22 - 0.1*i, multiplied out
    assert rs.endemic(model).values["i"] == pytest.approx(expected)
