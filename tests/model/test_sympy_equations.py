import pytest
import sympy as sp
from sympy import Derivative, Eq, Function, Integral

import relapse_sym as rs

t, s = sp.symbols("t s")
x, y, P = map(Function, "xyP")
a, tau = sp.symbols("a tau")
TYPED = rs.model("x' = a*x(t - tau)/(1 + y) - 0.1*x\ny' = x - y").form


def delayed(x, y, t, a, tau):
    return [Eq(x(t).diff(t), a * x(t - tau) / (1 + y(t)) - 0.1 * x(t)), Eq(y(t).diff(t), x(t) - y(t))]


def test_functions_of_time():
    assert rs.model(delayed(x, y, t, a, tau)).form == TYPED


def test_assumptions_and_latex_names_do_not_make_other_symbols():
    positive = sp.symbols(r"t a \tau", positive=True)
    equations = delayed(Function("x", positive=True), Function("y", real=True), *positive)
    model = rs.model(equations, {positive[1]: 2.5, tau: sp.Rational(1, 3)}, [x(t)], {x(t): 1}, {x: sp.exp(t)})
    assert model.form.equations == TYPED.equations
    assert model.parameters == {"a": sp.Rational(5, 2), "tau": sp.Rational(1, 3)}
    assert model.evaluate(positive[1] * 2) == 5


def test_time_may_have_another_name():
    assert rs.model(delayed(x, y, sp.Symbol("time"), a, tau)).form == TYPED


def test_plain_symbols_as_variables():
    S, I, N = sp.symbols("S I N")
    equations = [Eq(Derivative(S, t), -a * S * I / N), Eq(Derivative(I, t), a * S * I / N - I), Eq(N, S + I)]
    assert rs.model(equations).form == rs.model("S' = -a*S*I/N\nI' = a*S*I/N - I\nN = S + I").form


def test_a_matrix_equation():
    state = sp.Matrix([x(t), y(t)])
    equation = Eq(state.diff(t), sp.Matrix([[0, 1], [-a, 0]]) * state)
    assert rs.model(equation).form == rs.model("x' = y\ny' = -a*x").form


@pytest.mark.parametrize(
    "integral",
    [Integral(x(t - s) * P(s).diff(s), (s, 0, sp.oo)), Integral(x(s) * P(t - s).diff(t), (s, -sp.oo, t))],
)
def test_integrals_and_functions(integral):
    model = rs.model([Eq(x(t).diff(t), integral)])
    typed = rs.model("x' = integral(x(t - s)*P'(s), s, 0, inf)")
    assert model.form == typed.form
    assert model.define("P(s) = exp(-a*s)").form.steady == {sp.Symbol("x"): -sp.Symbol("x")}


def test_a_negative_symbol_is_not_taken_for_positive():
    model = rs.model([Eq(x(t).diff(t), sp.Symbol("a", negative=True) * x(t))])
    assert model.form.signs == {a: "real"}
    assert model.form.assumptions == (a < 0,)


def test_a_symbol_may_be_defined_afterwards():
    model = rs.model([Eq(x(t).diff(t), -a * x(t))]).define("a = b*x")
    assert model.form.equations == rs.model("x' = -b*x^2").form.equations


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        (Eq(x(t).diff(t), x(t - 1).diff(t)), "neutral"),
        (Eq((x(t) - x(t - 1)).diff(t), x(t)), "neutral"),
        (Eq(x(t).diff(t), -x(t - x(t))), "state-dependent"),
        (Eq(x(t).diff(t), sp.sin(t) * x(t)), "explicit time"),
        (Eq(x(t).diff(t), P(t) * x(t)), "explicit time"),
        (Eq(x(t).diff(t), sp.I * x(t)), "imaginary"),
        (Eq(x(t).diff(t), sp.floor(x(t))), "floor"),
        (Eq(x(t).diff(t), sp.Symbol("_m0")), "cannot be a name"),
        (Eq(x(t).diff(t), x(t, 1)), "one argument"),
        (Eq(x(t).diff(t, 2), -x(t)), "left-hand side"),
        (Eq(a.diff(t), -a), "left-hand side"),
        (x(t).diff(t) + x(t), "as an equation"),
    ],
)
def test_refusals(equation, words):
    with pytest.raises(rs.ModelError, match=words) as caught:
        rs.model([Eq(y(t).diff(t), -y(t)), equation])
    assert "equation 2" in str(caught.value)
