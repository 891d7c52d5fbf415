"""Kernels against textbook transforms, and against SciPy's distributions."""

import math
import pickle

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import relapse_sym as rs
from relapse_sym.model.symbols import AGE

D = 0.25
RELAPSE = """
I' = -R - integral(exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
R = integral(exp(-d*s)*P(s)*I(t - s), s, 0, inf)
"""
SURVIVALS = {
    "exponential_survival(s, 2)": stats.expon(scale=0.5).sf,
    "fixed_survival(s, 3)": lambda s: s < 3,
    "gamma_survival(s, 3, 2)": stats.gamma(3, scale=0.5).sf,
    "gamma_survival(s, 2.5, 2)": stats.gamma(2.5, scale=0.5).sf,
    "gamma_survival(s, 0.4, 2)": stats.gamma(0.4, scale=0.5).sf,
    "gamma_survival(s, 200, 100)": stats.gamma(200, scale=0.01).sf,
    "uniform_survival(s, 1, 3)": stats.uniform(1, 2).sf,
    "weibull_survival(s, 1.5, 2)": stats.weibull_min(1.5, scale=2).sf,
    "lognormal_survival(s, 0.5, 0.4)": stats.lognorm(0.4, scale=math.exp(0.5)).sf,
    "max(0, 1 - s/3)": lambda s: max(0, 1 - s / 3),
    "piecewise(1, s < 1, 0.5*exp(1 - s), s < 3, 0)": lambda s: (
        1 if s < 1 else 0.5 * math.exp(1 - s) * (s < 3)
    ),
    "0.3*fixed_survival(s, 2) + 0.7*exp(-s)": lambda s: 0.3 * (s < 2) + 0.7 * math.exp(-s),
    "piecewise(1, s <= 0, 0.5*exp(-s^2), s < 2, 0)": lambda s: 0.5 * math.exp(-s * s) * (s < 2),
    "1/(1 + s)^2": lambda s: (1 + s) ** -2,
    "hazard_survival(2*s/(1 + s), s)": lambda s: math.exp(-2 * s) * (1 + s) ** 2,
    "hazard_survival(piecewise(0, s < 1, 2), s)": lambda s: math.exp(-2 * max(0, s - 1)),
    "exp(-integral(u, u, 0, s))": lambda s: math.exp(-s * s / 2),
}


def discounted(function):
    spans = ((0, 1), (1, 2), (2, 3), (3, math.inf))
    return sum(
        integrate.quad(lambda s: math.exp(-D * s) * function(s), *span, epsabs=1e-12)[0] for span in spans
    )


def rates(model):
    """The masses that multiply I in the two equations."""
    I, R = sp.symbols("I R")
    return [model.evaluate(model.form.at_rest(e.rhs).xreplace({I: 1, R: 0})) for e in model.form.equations]


@pytest.mark.parametrize("survival", SURVIVALS)
def test_a_survival_function_and_its_stieltjes_derivative(survival):
    mean = discounted(SURVIVALS[survival])
    model = rs.model(f"{RELAPSE}P(s) = {survival}", {"d": D})
    assert rates(model) == pytest.approx([1 - D * mean, mean], rel=1e-8)  # by parts
    assert pickle.loads(pickle.dumps(model)).form == model.form


@pytest.mark.parametrize(
    ("density", "law"),
    [
        ("exponential_density(s, 2)", stats.expon(scale=0.5)),
        ("gamma_density(s, 2.5, 2)", stats.gamma(2.5, scale=0.5)),
        ("gamma_density(s, 1000.5, 500)", stats.gamma(1000.5, scale=0.002)),
        ("uniform_density(s, 1, 3)", stats.uniform(1, 2)),
        ("weibull_density(s, 1.5, 2)", stats.weibull_min(1.5, scale=2)),
        ("lognormal_density(s, 0.5, 0.4)", stats.lognorm(0.4, scale=math.exp(0.5))),
    ],
)
def test_densities(density, law):
    model = rs.model(f"I' = integral(exp(-d*s)*{density}*I(t - s), s, 0, inf)", {"d": D})
    assert rates(model) == pytest.approx([discounted(law.pdf)], rel=1e-8)


@pytest.mark.parametrize("shape", ["k", "2.5", "200"])
def test_a_gamma_kernel_of_any_shape_keeps_its_closed_transform(shape):
    model = rs.model(f"{RELAPSE}P(s) = gamma_survival(s, {shape}, a)")
    assert not any(memory.kernel.mass.has(sp.Integral) for memory in model.form.memories)


@pytest.mark.parametrize(
    "survival",
    [
        "weibull_survival(s, k, w)",
        "lognormal_survival(s, log(w), k)",
        "hazard_survival(k*h(s), s)",
        "1/(1 + s)^k",
    ],
)
def test_without_a_closed_form_both_kernels_share_one_integral(survival):
    slope, level = (memory.kernel.mass for memory in rs.model(f"{RELAPSE}P(s) = {survival}").form.memories)
    assert level.has(sp.Integral)
    assert sp.expand(slope - (1 - sp.Symbol("d") * level)) == 0


def test_parts_are_not_used_where_a_boundary_term_remains():
    defective = rs.model(f"{RELAPSE}P(s) = (1 + weibull_survival(s, 1.5, 2))/2", {"d": D})
    assert rates(defective)[0] == pytest.approx(discounted(stats.weibull_min(1.5, scale=2).pdf) / 2)
    slope = RELAPSE.splitlines()[1].replace("-R", "")
    undiscounted = rs.model(f"{slope}\nP(s) = (1 + weibull_survival(s, 1.5, 2))/2", {"d": D}).at({"d": 0})
    assert rates(undiscounted) == pytest.approx([0.5])
    cut = rs.model(f"{slope.replace('inf', '1')}\nP(s) = weibull_survival(s, 1.5, 2)", {"d": D})
    assert rates(cut) == pytest.approx(
        [discounted(lambda s: stats.weibull_min(1.5, scale=2).pdf(s) * (s < 1))]
    )


def test_a_jump_at_age_zero_is_counted_once():
    step = rs.model(f"{RELAPSE}P(s) = fixed_survival(s, w)", {"d": D, "w": 1})
    assert rates(step.at({"w": 0})) == rates(step.fix({"w": 0})) == [1, 0]
    assert rates(rs.model(f"{RELAPSE}P(s) = fixed_survival(s, w)", {"d": D, "w": 0})) == [1, 0]
    share = rs.model(f"{RELAPSE}P(s) = piecewise(1, s <= 0, p*exp(-s))", {"d": 1, "p": 0.5})
    assert rates(share) == [0.75, 0.25]
    both = rs.model(f"{RELAPSE}P(s) = (fixed_survival(s, 0) + fixed_survival(s, w))/2", {"d": 1, "w": 1})
    assert rates(both)[0] == pytest.approx((1 + math.exp(-1)) / 2)


def test_a_sum_of_stieltjes_derivatives():
    text = "I' = -integral((p*P'(s) + q*Q'(s) - exp(-s))*I(t - s), s, 0, inf)"
    model = rs.model(f"{text}\nP(s) = fixed_survival(s, 1)\nQ(s) = exp(-s)", {"p": 2, "q": 4})
    assert rates(model) == [7]


@pytest.mark.parametrize("derivative", ["P'(s)", "dP(s)", "d_s P(s)"])
def test_ways_to_write_the_derivative(derivative):
    model = rs.model(RELAPSE.replace("P'(s)", derivative))
    assert model.form == rs.model(RELAPSE).form
    assert model.define("P(t) = exp(-a*t)").form == rs.model(f"{RELAPSE}P(s) = exp(-a*s)").form


def test_a_derivative_at_a_state_is_an_ordinary_one():
    model = rs.model("C(x) = x^3\ng(x) = C'(x)\nT' = g(T) - C''(T)")
    assert model.form.equations[0].rhs == 3 * sp.Symbol("T") ** 2 - 6 * sp.Symbol("T")


def test_an_unspecified_function_has_no_numbers_until_it_is_defined():
    model = rs.model(RELAPSE, {"d": D})
    with pytest.raises(rs.ModelError, match="P is unspecified"):
        model.require_values()
    assert rates(model.define("P(s) = exp(-a*s)", {"a": 0.75})) == [0.75, 1]


def test_a_definition_replaces_a_value():
    model = rs.load("herpes").define("lambda = c*beta", {"c": 3, "beta": 0.01})
    assert "lambda" not in model.parameters
    assert model.evaluate("lambda") == 0.03


@pytest.mark.parametrize(
    "kernel",
    ["1", "exp(a*s)", "1/(1 + s)", "exp(-s)/s", "s/(1 + s^2)", "sin(s)", "piecewise(0, s < 1, a)", "1/s^2"],
)
def test_infinite_mass_is_refused_by_name(kernel):
    with pytest.raises(rs.ModelError, match="kernel .* has infinite mass") as caught:
        rs.model(
            f"y' = -y\nx' = -integral(({kernel})*x(t - s), s, 0, inf)", {"a": 1} if "a" in kernel else {}
        )
    assert caught.value.place.line == 2


def test_values_that_make_the_mass_infinite_are_refused():
    model = rs.model("x' = -integral(exp((a - b)*s)*x(t - s), s, 0, inf)", {"a": 1, "b": 2})
    with pytest.raises(rs.ModelError, match="infinite mass"):
        model.at({"a": 2})


@pytest.mark.parametrize("law", ["lognormal_density(s, 0.5, g)", "weibull_survival(s, 1.5, g)"])
def test_a_kernel_that_its_values_leave_undefined(law):
    model = rs.model(f"x' = -integral({law}*x(t - s), s, 0, inf)", {"g": 0.2})
    with pytest.raises(rs.ModelError, match="undefined"):
        model.at({"g": 0})


def test_the_order_of_break_points_comes_from_assumptions_or_values():
    text = "I' = integral(fixed_survival(s, a)*I(t - s), s, 0, b)"
    with pytest.raises(rs.ModelError, match="not known"):
        rs.model(text)
    assert rs.model(text, assume=["a < b"]).form.memories[0].kernel.mass == sp.Symbol("a")
    model = rs.model(text, {"a": 1, "b": 2})
    assert rates(model) == [1]
    assert rates(model.at({"a": 5})) == [2]


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 9)), min_size=1, max_size=4))
def test_a_staircase_has_the_mass_of_its_steps(steps):
    ends = [sum(width for width, _ in steps[: i + 1]) for i in range(len(steps))]
    cases = "".join(f"{height}, s < {end}, " for (_, height), end in zip(steps, ends, strict=True))
    model = rs.model(f"I' = integral(piecewise({cases}0)*I(t - s), s, 0, inf)")
    assert rates(model) == [sum(width * height for width, height in steps)]


AGES = """
S' = 1 - S - i(t, 0)
{left} = -(1 + alpha)*i(t, a)
i(t, 0) = S*integral(b*a*i(t, a), a, 0, inf)
"""


@pytest.mark.parametrize(
    "left",
    [
        "di/dt + di/da",
        "∂i(t,a)/∂a + ∂i(t,a)/∂t",
        "(d/dt + d/da) i(t, a)",
        "i_t + i_a",
        r"\partial_t i(t,a) + \partial_a i(t,a)",
        r"\frac{\partial i}{\partial t} + \frac{\partial i}{\partial a}",
        r"\frac{\partial}{\partial t} i(t,a) + \frac{\partial}{\partial a} i(t,a)",
    ],
)
def test_infection_age_becomes_a_renewal_equation(left):
    form = rs.model(AGES.format(left=left), initial={"i": "exp(-3*a)"}).form
    (density,), (memory,) = form.densities, form.memories
    alpha, b, t = sp.symbols("alpha b t")
    assert sp.simplify(density.survival / sp.exp(-(1 + alpha) * AGE)) == 1
    assert memory.integrand == density.birth
    assert memory.kernel.mass == b / (1 + alpha) ** 2
    assert sp.simplify(dict(form.history)[density.birth] / sp.exp((2 - alpha) * t)) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("(1 + alpha)", "S", "age alone"),
        ("i(t, 0) = S", "B = S", "no value at age 0"),
        ("i(t, 0) = S", "i(0, t) = S", "time first"),
        (" + di/da = ", " = -di/da ", "belongs on the left"),
    ],
)
def test_faulty_age_equations(old, new, words):
    with pytest.raises(rs.ModelError, match=words):
        rs.model(AGES.format(left="di/dt + di/da").replace(old, new))


def test_the_bundled_infectivity_is_scaled_to_its_reproduction_number():
    model = rs.load("hiv").at({"theta": 0.7})
    W, B = sp.symbols("W B")
    assert model.evaluate(model.form.steady[W].xreplace({W: 0, B: 1})) == pytest.approx(1.5, rel=1e-14)
