import cmath
import math

import pytest
import sympy as sp

import relapse_sym as rs

z, d, gamma, w, R0 = sp.symbols("z d gamma w R0")


def value(model, formula, point):
    formula = model.formula(formula.subs(z, point))
    return model.evaluate(formula)


def test_herpes_has_the_p_and_q_of_the_paper():
    chi = rs.characteristic(rs.endemic(rs.load("herpes")))
    q = sp.exp(-d * w)
    assert (
        sp.expand(chi.P - (z**2 + (gamma * q + d * R0) * z + d * (R0 - 1) * (gamma + d) + gamma * d * q)) == 0
    )
    assert sp.expand(chi.Q - (-gamma * q * z - gamma * d * R0 * q)) == 0
    assert chi.introduced_roots == [-d]
    assert sp.simplify(chi.expr * (z + d) - chi.P - chi.Q * sp.exp(-z * w)) == 0


def test_xu_factors_as_in_the_paper():
    model = rs.load("xu2013")
    chi = rs.characteristic(rs.endemic(model))
    assert chi.factors[0] == (z + sp.Symbol("mu"), 1)
    assert rs.characteristic(rs.disease_free(model)).factors[0] == (z + sp.Symbol("mu"), 2)
    assert value(model, chi.expr, sp.Rational("-0.1585328531034")) == pytest.approx(0, abs=1e-14)
    assert chi.introduced_roots == []


def test_a_pole_is_not_an_introduced_root():
    state = rs.equilibrium(rs.model("x' = -integral(exp(-s)*x(t - s), s, 0, inf)"), near={"x": 0})
    chi = rs.characteristic(state)
    assert (chi.P, chi.Q, chi.introduced_roots) == (z**2 + z + 1, 0, [])


def test_introduced_roots_have_multiplicity():
    state = rs.equilibrium(rs.model("x' = -integral(s*x(t - s), s, 0, 1)"), near={"x": 0})
    assert rs.characteristic(state).introduced_roots == [0, 0]


def test_several_delays():
    a, b, u, v = sp.symbols("a b u v")
    model = rs.model("x' = -a*x(t - u) - b*x(t - v)", parameters={"a": 1, "b": 1, "u": 1, "v": 2})
    chi = rs.characteristic(rs.equilibrium(model, near={"x": 0}))
    assert chi.terms == {0: z, u: a, v: b}
    assert chi.Q is None


def test_a_variable_named_z_keeps_its_name():
    chi = rs.characteristic(rs.equilibrium(rs.model("z' = -z(t - 1)"), near={"z": 0}))
    assert chi.z != z and chi.expr == chi.z + sp.exp(-chi.z)


def test_unspecified_kernels_give_equation_54_of_thieme():
    general = rs.model(
        "S' = L - B - S; B = S*C(T)*W/T; T = S + I\n"
        "I = integral(P(a)*B(t - a), a, 0, inf); W = integral(Q(a)*B(t - a), a, 0, inf)",
        parameters={"L": 2},
    )
    concrete = general.define("C(T) = 9*T/(1 + T); P(a) = exp(-2*a); Q(a) = a*exp(-2*a)")
    state, point = rs.endemic(concrete).values, 0.7
    S, W, T = state["S"], state["W"], state["T"]
    M, slope = 9 / (1 + T), -9 / (1 + T) ** 2
    printed = 1 + W / (1 + point) * (M + S * slope) - S * slope * W / (point + 2) - S * M / (point + 2) ** 2
    for model in (general, concrete):
        formula = rs.characteristic(rs.endemic(model)).expr
        assert value(concrete, formula, sp.Rational(7, 10)) == pytest.approx((1 + point) * printed)


def test_unspecified_survival_gives_equation_3_3():
    general = rs.model(
        "I' = lambda*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)\n"
        "R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)",
        parameters={"lambda": 2, "d": 0.1, "gamma": 3},
    )
    formula = rs.characteristic(rs.disease_free(general)).expr
    step = general.define("P(s) = fixed_survival(s, 4)")
    assert value(step, formula, 1) == pytest.approx(1 + 3.1 - 2 - 3 * math.exp(-1.1 * 4))


def test_typed():
    chi = rs.characteristic("z + a + b*exp(-z*tau) = 0", parameters={"a": 1, "b": 2, "tau": 1})
    a, b = sp.symbols("a b")
    assert (chi.P, chi.Q, chi.introduced_roots) == (z + a, b, [])
    root = rs.roots(chi.at({"b": 3}))[0].value
    assert abs(root + 1 + 3 * cmath.exp(-root)) < 1e-14


@pytest.mark.parametrize(
    "function", ["z*exp(z) + 2", "2*z + 4*exp(-z)", "(z + 2*exp(-z))*exp(-3*z)", "lambda + 2*e^(-lambda)"]
)
def test_typed_forms_of_one_function(function):
    assert rs.roots(rs.characteristic(function))[0].value.real == pytest.approx(0.172816002840, abs=1e-11)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("z + z*exp(-z)/2 + 1", "neutral"),
        ("1 + exp(-z)/2", "neutral"),
        ("z + exp(z)", "advanced"),
        ("z + sqrt(z + 1)", "quasi-polynomial"),
        ("a + 1", "no zeros"),
    ],
)
def test_typed_functions_that_are_refused(function, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.characteristic(function)


def test_a_missing_value_is_named():
    with pytest.raises(rs.ModelError, match="no value for b"):
        rs.stability(rs.characteristic("z + a + b*exp(-z)", parameters={"a": 1}))
