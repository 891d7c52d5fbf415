import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import relapse_sym as rs
from relapse_sym.spectrum.regions import determinants

SCALAR = "z + a + b*exp(-z)"
SIRS = "I' = beta*I*(1 - I - R) - (gamma + d)*I\nR = integral(gamma*exp(-d*s)*I(t - s), s, 0, w)"
TREATMENT = "S' = 10 - beta*S*I - S/10\nI' = beta*S*I - I/5 - a*I/(1 + I)"


def mesh(first, second):
    return np.meshgrid(np.array(first, float), np.array(second, float), indexing="ij")


def lambert_parts(a, b, tau=1.0):
    return np.array([lambertw(-b * tau * np.exp(a * tau), k).real / tau - a for k in range(-40, 41)])


def at_zero(equations, **parameters):
    return rs.equilibrium(rs.model(equations, parameters), {"x": 0})


def test_every_point_agrees_with_lambert_w():
    values = np.linspace(-5, 5, 200)
    chart = rs.chart(rs.characteristic(SCALAR), {"a": values, "b": values})
    a, b = mesh(values, values)
    parts = np.array([lambertw(-b * np.exp(a), k).real - a for k in range(-3, 4)])
    clear = abs(parts).min(axis=0) > 1e-12
    assert (chart.unstable_roots[clear] == (parts > 0).sum(axis=0)[clear]).all()
    assert (chart.status[~clear] == "undecided").sum() > 190
    assert chart.certified is False and chart.abscissa is None


@given(st.floats(-3, 3), st.floats(0.01, 8), st.sampled_from([-1, 1]), st.floats(0.01, 12))
def test_counts_and_abscissa_for_any_delay(a, size, sign, tau):
    chi = rs.characteristic("z + a + b*exp(-z*tau)", {"b": sign * size})
    chart, parts = rs.chart(chi, {"a": [a], "tau": [tau]}, abscissa=True), lambert_parts(a, sign * size, tau)
    assert chart.abscissa[0, 0] == pytest.approx(parts.max(), abs=1e-6)
    if abs(parts).min() > 1e-7:
        assert chart.unstable_roots[0, 0] == (parts > 0).sum()


def test_a_point_on_a_boundary_is_undecided_and_one_beside_it_is_not():
    chart = rs.chart(SCALAR, {"a": [0], "b": [np.pi / 2 - 1e-11, np.pi / 2, np.pi / 2 + 1e-11, 0]})
    assert chart.unstable_roots.tolist() == [[0, -1, 2, -1]]


def test_herpes_is_stable_wherever_it_is_endemic():
    contact, w = np.linspace(0.0001, 0.05, 30), np.linspace(0, 60, 31)
    chart = rs.chart(rs.endemic(rs.load("herpes")), {"lambda": contact, "w": w})
    contact, w = mesh(contact, w)
    endemic = contact > 1 / 7300 + (1 - np.exp(-w / 7300)) / 3.5
    assert (chart.status == np.where(endemic, "stable", "no equilibrium")).all()


def test_abscissa_and_certificate_at_the_reference_values():
    state = rs.endemic(rs.load("herpes").at({"lambda": 0.0001}))  # which does not exist there
    chart = rs.chart(state, {"lambda": [0.0001, 0.02, 0.05], "w": [27]}, abscissa=True)
    assert chart.abscissa[1:, 0] == pytest.approx([-0.00216537368474, -0.00561915178550], rel=1e-9)
    assert np.isnan(chart.abscissa[0, 0])
    assert chart.certify(1, 0).certified
    with pytest.raises(rs.ModelError, match="no endemic"):
        chart.certify(0, 0)
    with pytest.raises(rs.ModelError, match="whole numbers"):
        chart.certify(3, 0)


def test_broken_assumptions_and_negative_delays_are_marked():
    chart = rs.chart(rs.endemic(rs.load("hiv")), {"theta": [0.966, 0.967, 1, 1.1], "r": [1.5, 0.9]})
    assert chart.unstable_roots[:, 0].tolist() == [0, 2, 2, -1]
    assert chart.status[3, 0] == "inadmissible" and chart.status[0, 1] == "no equilibrium"
    chart = rs.chart("z + b*exp(-z*tau)", {"b": [1], "tau": [-1, 0, 2]})
    assert chart.status.tolist() == [["inadmissible", "stable", "unstable"]]


@pytest.mark.parametrize(
    "kernel",
    ["gamma_density(s, k, 1)", "gamma_density(s, k, 1)*(cos(s)^2 + sin(s)^2 + 1)/2"],
    ids=["closed", "fitted"],
)
def test_a_gamma_kernel_of_any_shape(kernel):
    # z*(1 + z)^k + b has a root i*omega where k*atan(omega) = pi/2.
    state = at_zero(f"x' = -b*integral({kernel}*x(t - s), s, 0, inf)", b=1, k=2.5)
    for shape in (1.5, 3.7):
        angle = np.pi / (2 * shape)
        edge = np.tan(angle) / np.cos(angle) ** shape
        chart = rs.chart(state, {"k": [shape], "b": [edge * (1 - 1e-8), edge * (1 + 1e-8)]})
        assert chart.unstable_roots.tolist() == [[0, 2]]


def test_the_order_of_break_points_may_change_within_the_grid():
    state = at_zero("x' = -3*integral(piecewise(1, s < u, 0)*x(t - s), s, 0, v)", u=1, v=2)
    u, v = [0.5, 1.2, 1.4, 3], [0.7, 1.25, 1.3, 2]
    # Unstable once 3*length^2 > pi^2/2.
    assert (
        (rs.chart(state, {"u": u, "v": v}).unstable_roots > 0) == (np.minimum(*mesh(u, v)) > np.pi / 6**0.5)
    ).all()


def test_a_value_given_as_a_formula_follows_the_grid():
    chi = rs.characteristic("z + b*exp(-z*tau)", {"b": "c^2", "c": 1, "tau": 1})
    assert rs.chart(chi, {"c": [1, -2], "tau": [0.3, 1]}).unstable_roots.tolist() == [[0, 0], [0, 2]]


@pytest.mark.parametrize("own", [0, 0.01])
def test_a_rate_of_zero_in_the_model_or_on_the_grid(own):
    state = rs.endemic(rs.model(SIRS, {"beta": 2.5, "gamma": 1, "d": own, "w": 10}))
    chart = rs.chart(state, {"d": [0, 1e-4, 1, 2], "w": [5, 10]})
    assert chart.unstable_roots.tolist() == [[0, 2], [0, 2], [0, 0], [-1, -1]]


def test_conserved_totals_are_left_out():
    equations = "S' = -beta*S*I + I(t - w)\nI' = beta*S*I - I\nR' = I - I(t - w)"
    model = rs.model(
        equations, {"beta": 2.5, "w": 5}, initial={"S": 0.99, "I": 0.01, "R": 0}, history={"I": 0}
    )
    chart = rs.chart(rs.endemic(model), {"beta": [2.5], "w": [5, 10]})
    assert chart.unstable_roots.tolist() == [[0, 2]]
    assert chart.certify(0, 0).status == "stable"


def test_both_branches_of_a_backward_bifurcation():
    _, lower, upper = rs.equilibria(rs.model(TREATMENT, {"beta": 0.01, "a": 2}))
    grid = {"beta": np.linspace(0.001, 0.03, 20), "a": np.linspace(0.1, 3, 20)}
    beta, a = mesh(*grid.values())
    # I solves A*I^2 + B*I + C = 0.
    A, B, C = beta / 5, beta * (0.2 + a - 10) + 0.02, (0.2 + a) / 10 - 10 * beta
    two = (C > 0) & (B < 0) & (B**2 > 4 * A * C)
    assert ((rs.chart(upper, grid).unstable_roots >= 0) == (two | (C < 0))).all()
    assert (rs.chart(lower, grid).unstable_roots == np.where(two, 1, -1)).all()


@pytest.mark.parametrize("r", [0.5, 2])
def test_the_disease_free_state_changes_when_the_host_dies_out(r):
    model = rs.model("S' = r*S*(1 - S) - S - b*S*I\nI' = b*S*I - I", {"r": r, "b": 1})
    assert rs.chart(rs.disease_free(model), {"r": [0.5, 2], "b": [1, 5]}).unstable_roots.tolist() == [
        [0, 0],
        [0, 1],
    ]


def test_a_typed_denominator_adds_no_root():
    # (1 - exp(-z*tau))/z is a uniform kernel, which is unstable once b*tau^2 > pi^2/2.
    chart = rs.chart("z + b*(1 - exp(-z*tau))/z", {"b": [4.9, 5], "tau": [0.5, 1]})
    assert chart.unstable_roots.tolist() == [[0, 0], [0, 2]]
    chart = rs.chart("(z - a)*(z + 1)/(z - b)", {"a": [1], "b": [1, 2]})
    assert chart.unstable_roots.tolist() == [[0, 1]]


def test_a_leading_coefficient_may_vanish():
    chart = rs.chart("e*z^2 + z + b*exp(-z)", {"e": [0, 1e-3], "b": [1, 2]})
    assert chart.unstable_roots.tolist() == [[0, 2], [0, 2]]


def test_a_large_dense_matrix_is_not_expanded():
    size = 14
    mean = " + ".join(f"x{j}(t - 1)" for j in range(size))
    model = rs.model([f"x{i}' = -a*x{i} - b*({mean})/{size}" for i in range(size)], {"a": 1, "b": 1})
    a, b = [-0.4, 0.5], [-2, 1, 3]
    chart = rs.chart(rs.equilibrium(model), {"a": a, "b": b})
    (block,) = chart._family(np.ones((1, 2))).parts[0][3].blocks
    assert isinstance(block, determinants.Unexpanded)
    a, b = mesh(a, b)
    assert (chart.unstable_roots == (lambert_parts(a, b) > 0).sum(axis=0) + (size - 1) * (a < 0)).all()


def test_the_unexpanded_walk_handles_renewal_equations(monkeypatch):
    monkeypatch.setattr(determinants, "_is_expandable", lambda pattern, size: size == 1)
    chart = rs.chart(rs.endemic(rs.load("hiv")), {"theta": [0.966, 1], "r": [1.5]}, abscissa=True)
    assert chart.unstable_roots.tolist() == [[0], [2]]
    assert chart.abscissa[1, 0] == pytest.approx(0.4585251267, abs=1e-9)


def test_a_chart_pickles_and_prints():
    chart = pickle.loads(pickle.dumps(rs.chart(rs.endemic(rs.load("sirs")), {"beta": [0.5, 2.5], "w": [10]})))
    assert chart.certify(1, 0).unstable_roots == 2
    assert "no equilibrium" in str(chart) and "floating point" in str(chart)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"a": [1]}, "two parameters"),
        ({"a": [1], "c": [1]}, "not a parameter"),
        ({"a": [1], "b": []}, "finite numbers"),
        ({"a": [1], "b": [np.nan]}, "finite numbers"),
        ({"a": [1], "b": [1j]}, "finite numbers"),
        ({"a": [1], "b": 2}, "finite numbers"),
        ({"a": [1], "b": [[1, 2], [3]]}, "finite numbers"),
        ({"a": range(10**6), "b": range(10**9)}, "at most"),
    ],
)
def test_bad_grids_are_refused(grid, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.chart(SCALAR, grid)


def test_a_missing_value_is_named():
    with pytest.raises(rs.ModelError, match="no value for tau"):
        rs.chart("z + a + b*exp(-z*tau)", {"a": [1], "b": [1]})
    with pytest.raises(rs.ModelError, match="no value for"):
        rs.chart(rs.endemic(rs.model(SIRS)), {"beta": [1], "w": [1]})
