"""Integro-differential and renewal equations with any kernel, and infection age."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate as quadrature
from scipy import special, stats

import relapse_sym as rs
from relapse_sym.simulation.integrate import integrate

pytestmark = pytest.mark.filterwarnings("error")

RELAPSE = """
I' = lambda*I*(1 - I - R) - (d + gamma)*I + integral(gamma*exp(-d*s)*f(s)*I(t - s), s, 0, t)
R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, t)
"""
HERPES = {"d": "1/7300", "gamma": "1/3.5", "lambda": 0.03}

DENSITIES = {
    "exponential_density(s, 2)": stats.expon(scale=1 / 2),
    "gamma_density(s, 4, 3)": stats.gamma(4, scale=1 / 3),
    "gamma_density(s, 2.5, 2)": stats.gamma(2.5, scale=1 / 2),
    "gamma_density(s, 0.5, 1)": stats.gamma(0.5),
    "gamma_density(s, 0.1, 1)": stats.gamma(0.1),
    "gamma_density(s, 400, 200)": stats.gamma(400, scale=1 / 200),
    "uniform_density(s, 1, 2)": stats.uniform(1, 1),
    "uniform_density(s, 1, 1.000001)": stats.uniform(1, 1e-6),
    "weibull_density(s, 0.6, 1)": stats.weibull_min(0.6),
    "weibull_density(s, 5, 2)": stats.weibull_min(5, scale=2),
    "lognormal_density(s, 0, 2)": stats.lognorm(2),
    "lognormal_density(s, 1, 0.0001)": stats.lognorm(1e-4, scale=math.e),
    "0.5/(1 + s)^1.5": stats.lomax(0.5),
    "0.05/(1 + s)^1.05": stats.lomax(0.05),
    "piecewise(0, s < 1, exp(1 - s))": stats.expon(1),
    "piecewise(0, s < 1, (s - 1)*exp(1 - s))": stats.gamma(2, 1),
    "piecewise(0, s <= 1, gamma_density(s - 1, 0.5, 1))": stats.gamma(0.5, 1),
    "(1 + 1/sqrt(s))/2*hazard_survival((1 + 1/sqrt(s))/2, s)": None,
}


@pytest.mark.parametrize("density", DENSITIES)
def test_a_step_gives_the_distribution_function(density):
    model = rs.model(
        f"x' = 0\ny = integral(({density})*x(t - s), s, 0, inf)", initial={"x": 3}, history={"x": 1}
    )
    times = np.array([0, 0.01, 0.5, 1.5, 1.99, 2.718, 7, 300])
    law = DENSITIES[density]
    expected = law.cdf(times) if law else 1 - np.exp(-times / 2 - np.sqrt(times))
    assert rs.simulate(model, times)["y"] == pytest.approx(1 + 2 * expected, rel=1e-7)


@pytest.mark.parametrize("shape", [0.3, 1, 2.5, 7, 400])
@pytest.mark.parametrize("rate", [-0.3, 0.2])
def test_exponential_solutions_with_gamma_kernels(shape, rate):
    transform = (shape / (shape + rate / 2)) ** shape
    memory = f"integral(gamma_density(s, {shape}, {shape})*x(t - s), s, 0, inf)/{transform!r}"
    for equation in (f"x' = {rate / 2 - 1}*x + {memory}", f"x = {memory}"):
        run = rs.simulate(rs.model(equation, history={"x": f"exp({rate / 2}*t)"}), np.linspace(0, 30, 7))
        assert run["x"] == pytest.approx(np.exp(rate / 2 * run.t), rel=1e-6)


def test_a_mixture_hides_no_narrow_peak():
    kernel = "exp(-s)/2 + exp(-((s - 80)/0.01)^2)/(0.02*sqrt(pi))"
    model = rs.model(f"x' = 0\ny = integral(({kernel})*x(t - s), s, 0, t)", initial={"x": 1})
    assert rs.simulate(model, [70, 80, 90])["y"] == pytest.approx([0.5, 0.75, 1], rel=1e-7)


def test_an_abel_equation():
    run = rs.simulate(
        rs.model("x = 1 - integral(x(t - s)/sqrt(s), s, 0, 10)", history={"x": 0}), [1e-6, 0.1, 1, 9]
    )
    assert run["x"] == pytest.approx(special.erfcx(np.sqrt(np.pi * run.t)), rel=1e-7)


def test_the_renewal_function_of_a_uniform_law():
    run = rs.simulate(rs.model("m = integral(1 + m(t - s), s, 0, 1)", history={"m": -1}), [0.5, 1.5, 500])
    assert run["m"] == pytest.approx(
        [math.exp(0.5) - 1, math.exp(1.5) - 1 - 0.5 * math.exp(0.5), 1000 - 1 / 3], rel=1e-8
    )


def test_an_exponential_period_gives_the_ode():
    model = rs.model(RELAPSE + "P(s) = exp(-s/27)\nf(s) = P(s)/27", HERPES, initial={"I": 0.01})
    times = np.linspace(0, 3000, 31)

    def ode(_, y):
        i, r = y
        return [0.03 * i * (1 - i - r) - (1 / 7300 + 1 / 3.5) * i + r / 27, i / 3.5 - (1 / 7300 + 1 / 27) * r]

    reference = quadrature.solve_ivp(ode, (0, 3000), [0.01, 0], "LSODA", times, rtol=1e-12, atol=1e-15)
    run = rs.simulate(model, times)
    assert np.array([run["I"], run["R"]]) == pytest.approx(reference.y, rel=1e-7)


@pytest.mark.parametrize("shape", [3, 12])
def test_an_erlang_period_gives_its_chain(shape):
    kernel = f"P(s) = gamma_survival(s, k, k/27)\nf(s) = gamma_density(s, {shape}, {shape}/27)"
    model = rs.model(RELAPSE + kernel, HERPES | {"k": shape}, initial={"I": 0.01})
    times, rate = np.linspace(0, 1500, 31), shape / 27

    def chain(_, y):
        inflow = np.array([0.03 * y[0] * (1 - y.sum()) + rate * y[-1], y[0] / 3.5, *(rate * y[1:-1])])
        return inflow - (1 / 7300 + np.array([1 / 3.5] + [rate] * shape)) * y

    reference = quadrature.solve_ivp(
        chain, (0, 1500), [0.01] + [0] * shape, "LSODA", times, rtol=1e-12, atol=1e-15
    )
    assert rs.simulate(model, times)["I"] == pytest.approx(reference.y[0], rel=1e-7)


def test_a_narrowing_kernel_approaches_the_fixed_delay():
    kernel = "P(s) = uniform_survival(s, 27 - e, 27 + e)\nf(s) = uniform_density(s, 27 - e, 27 + e)"
    model = rs.model(RELAPSE + kernel, HERPES | {"e": 1}, initial={"I": 0.01})
    errors = [abs(rs.simulate(model.at({"e": e}), [400])["I"][0] - 0.005041637764) for e in (0.1, 0.01, 1e-6)]
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.02) and errors[2] < 1e-10


def test_a_table(tmp_path):
    ages = np.linspace(0, 10, 201)
    values = np.round(ages * np.exp(-ages) * (1 + 0.3 * np.sin(7 * ages)), 5)
    (tmp_path / "k.csv").write_text("\n".join(f"{a:.2f},{v:.5f}" for a, v in zip(ages, values, strict=True)))
    fine = np.linspace(0, 10, 200_001)
    transform = quadrature.simpson(np.interp(fine, ages, values) * np.exp(-fine / 10), x=fine)
    equation = f'x = integral(table("k.csv", s)*x(t - s), s, 0, 10)/{transform:.17f}'
    (tmp_path / "m.toml").write_text(f"equations = '{equation}'\n[history]\nx = 'exp(t/10)'")
    run = rs.simulate(rs.load(tmp_path / "m.toml"), [0, 3.33, 40])
    assert run["x"] == pytest.approx(np.exp(run.t / 10), rel=1e-7)


@pytest.mark.parametrize("growth", [0, 0.5])
def test_a_window_does_not_drift(growth):
    # With no decay, or with growth, the differentiated equation has a mode along which errors pile up.
    equations = "I' = 2.5*I*(1 - I - R) - I\nR = integral(exp(g*(s - 10))*I(t - s), s, 0, 10)"
    model = rs.model(equations, {"g": growth}, initial={"I": 0.01}, history={"I": 0})
    ago = np.linspace(10, 0, 2001)
    run = rs.simulate(model, 20_000 - ago, rtol=1e-6)
    assert run["R"][-1] == pytest.approx(
        quadrature.simpson(np.exp(growth * (ago - 10)) * run["I"], x=run.t), rel=3e-6
    )


@pytest.mark.parametrize(
    "kernel", ["piecewise(0.3, s < 0.7, 1.5, s < 1.3, 0)", "exp(-((s - 0.9)/0.003)^2)*100"]
)
def test_order_of_convergence_for_a_kernel_with_jumps_or_a_narrow_peak(kernel):
    equations = f"u' = 3*v\nv' = -3*u\nx = u + integral({kernel}*x(t - s), s, 0, 2)/4"
    peaks = [0.7, 0.85, 0.9, 0.95, 1.3]
    shape = (
        (lambda s: 0.3 if s < 0.7 else 1.5 * (s < 1.3))
        if "piece" in kernel
        else (lambda s: 100 * math.exp(-(((s - 0.9) / 0.003) ** 2)))
    )
    gain = 1 / (
        1
        - quadrature.quad(
            lambda s: shape(s) * np.exp(-3j * s), 0, 2, points=peaks, complex_func=True, epsabs=1e-13
        )[0]
        / 4
    )
    history = {"x": f"{gain.real:.17f}*sin(3*t) + {gain.imag:.17f}*cos(3*t)"}
    model, times = rs.model(equations, initial={"u": 0, "v": 1}, history=history), np.linspace(0, 60, 601)

    def error(step):
        solution = integrate(model, times, 1e-13, 1e-16, fixed_step=step, method="implicit")
        return np.abs(solution.values[model.form.variables[2]] - (gain * np.exp(3j * times)).imag).max()

    assert math.log2(error(2) / error(1)) > 9


def test_work_grows_linearly_and_memory_does_not():
    equations = "I' = 2.5*I*(1 - I - R) - I\nR = integral(weibull_survival(s, 9.5, 10)*I(t - s), s, 0, inf)"
    model = rs.model(equations, initial={"I": 0.01}, history={"I": 0})
    short, long = (rs.simulate(model, [horizon]).statistics for horizon in (300, 3000))
    assert long["evaluations"] < 12 * short["evaluations"]
    assert long["stored_steps"] == short["stored_steps"] < short["steps"]


def test_many_steps_within_the_reach_of_a_heavy_tail():
    model = rs.model(
        "u' = 5*v\nv' = -5*u\ny = integral(u(t - s)/(1 + s)^2, s, 0, t)", initial={"u": 0, "v": 1}
    )
    t = 2000
    parts = [
        quadrature.quad(lambda s: (1 + s) ** -2, 0, t, weight=w, wvar=5, epsabs=1e-12)[0]
        for w in ("cos", "sin")
    ]
    expected = math.sin(5 * t) * parts[0] - math.cos(5 * t) * parts[1]
    assert rs.simulate(model, [t])["y"] == pytest.approx(expected, abs=1e-7)


@given(st.floats(0, 3), st.floats(0.01, 3), st.floats(-2, 2), st.integers(0, 3))
def test_windows_against_quadrature(start, width, rate, power):
    equations = f"u' = v\nv' = -u\ny = integral(s^{power}*exp(-r*s)*u(t - s)^2, s, a, a + w)"
    values = {"a": round(start, 3), "w": round(width, 3), "r": round(rate, 3)}
    run = rs.simulate(rs.model(equations, values, initial={"v": 1}, history={"u": "sin(t)"}), [0, 1, 9])
    a, w, r = values.values()
    for t, y in zip(run.t, run["y"], strict=True):
        expected, _ = quadrature.quad(
            lambda s, t=t: s**power * math.exp(-r * s) * math.sin(t - s) ** 2, a, a + w
        )
        assert y == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_an_integral_since_the_start_sees_no_history():
    for kernel in ("exp(-s)", "2*s*exp(-s^2)"):
        model = rs.model(f"x' = 0\ny = integral({kernel}*x(t - s), s, 0, t)", history={"x": 1})
        assert rs.simulate(model, [0, 1])["y"] == pytest.approx([0, 1 - math.exp(-1)])
        limit = integrate(model, np.array([0.0, 1.0]), limiting=True)
        assert limit.values[model.form.variables[1]] == pytest.approx([1, 1])


def test_starts_can_be_given_as_numbers_and_functions():
    model = rs.model("x' = x(t - 1)")
    (x,) = model.form.variables
    solution = integrate(model, np.array([1.0]), initial={x: 2.0}, history={x: np.cos})
    assert solution.values[x] == pytest.approx(2 + math.sin(1))


@pytest.mark.parametrize(
    "hazard, cumulative",
    [
        ("21", lambda a: 21 * a),
        ("a^2", lambda a: a**3 / 3),
        ("piecewise(1, a < 0.5, 30)", lambda a: np.where(a < 0.5, a, 30 * a - 14.5)),
        ("1 + tanh(a)", lambda a: a + np.logaddexp(a, -a) - math.log(2)),
    ],
)
def test_an_initial_age_density_that_outlasts_the_survival(hazard, cumulative):
    equations = (
        f"di/dt + di/da = -({hazard})*i(t, a)\ni(t, 0) = 2*x\nx' = 0\nI = integral(i(t, a), a, 0, inf)"
    )
    run = rs.simulate(rs.model(equations, initial={"i": "exp(-a/10)", "x": 1}), [0, 0.001, 0.2, 2])

    def density(a, t):
        return (
            2 * np.exp(-cumulative(a)) if a < t else np.exp((t - a) / 10 + cumulative(a - t) - cumulative(a))
        )

    for t, total in zip(run.t, run["I"], strict=True):
        edges = sorted({0, t, 0.5, t + 0.5, 5, 20, 100, 500})
        parts = (
            quadrature.quad(density, a, b, args=(t,), epsabs=1e-12)[0]
            for a, b in zip(edges, edges[1:], strict=False)
        )
        assert total == pytest.approx(sum(parts), rel=1e-6)
    ages = [0, 0.1, 1, 50]
    assert run.density("i", ages) == pytest.approx(
        np.array([[density(a, t) for a in ages] for t in run.t]), rel=1e-7
    )


def test_the_hiv_model_oscillates_only_with_an_early_peak():
    model, times = rs.load("hiv"), np.linspace(0, 200, 8001)
    lasting, fading = (rs.simulate(model.at({"theta": theta}), times, rtol=1e-6)["I"] for theta in (1, 0.9))
    assert np.ptp(lasting[-800:]) == pytest.approx(np.ptp(lasting[-1600:-800]), rel=0.02)
    assert np.ptp(lasting[-800:]) > 0.02 and np.ptp(fading[-800:]) < 1e-5


def test_the_hiv_model_gives_back_its_density_and_its_aids_class():
    run = rs.simulate(rs.load("hiv").at({"theta": 0.9}), [80])
    young, old = np.linspace(0, 0.5, 201), np.linspace(0.5, 2, 1001)
    masses = [quadrature.simpson(run.density("i", ages)[0], x=ages) for ages in (young, old)]
    assert sum(masses) == pytest.approx(run["I"][0], rel=1e-6)
    assert 20 * masses[1] / 10 == pytest.approx(run["A"][0], rel=1e-6)  # inflow over nu, at rest
    assert run["S"][0] / run["T"][0] == pytest.approx(1 / 1.5, rel=1e-6)


def test_an_exponential_kernel_whose_rate_is_zero():
    model = rs.model("x' = integral(a*exp(-a*s)*x(t - s), s, 0, inf)", {"a": 0}, initial={"x": 1})
    assert rs.simulate(model, [5])["x"] == 1


def test_a_stieltjes_integral_against_a_survival_that_jumps():
    equations = (
        "x' = 0\ny = -integral(P'(s)*x(t - s), s, 0, inf)\nP(s) = piecewise(exp(-s), s < 1, exp(-s)/2)"
    )
    run = rs.simulate(rs.model(equations, initial={"x": 1}, history={"x": 0}), [0.5, 1.5])
    assert run["y"] == pytest.approx([1 - math.exp(-0.5), 1 - math.exp(-1.5) / 2], rel=1e-8)
    fixed = rs.model(RELAPSE + "P(s) = fixed_survival(s, 27)\nf(s) = -P'(s)", HERPES, initial={"I": 0.01})
    assert rs.simulate(fixed, [1000])["I"] == pytest.approx(0.02909557551, rel=1e-8)
