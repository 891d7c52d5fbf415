"""Whatever the text, a model or a ModelError comes out; past a limit, the limit is named."""

import contextlib
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relapse_sym as rs

DOUBLING = "\n".join(f"f{i + 1}(x) = f{i}(x + 1)*f{i}(x + sin(x))" for i in range(40))
PAST_LIMITS = {
    "tower": "x' = 9^9^9^9",
    "tower of exponentials": "x' = exp(exp(exp(exp(9))))*x",
    "tower with pi": "x' = 9^9^(9*pi)^9",
    "tower through a function": "f(a) = a^a\nx' = f(f(f(9)))",
    "tower through a definition": "a = 9^9\nx' = 9^a",
    "power of a power": "x' = ((x^9999)^9999)^9999",
    "logarithm in an exponent": "x' = exp(9999*log(10^3000))",
    "long product": "x' = " + "*".join(["9^4000"] * 5000),
    "long sum": "x' = " + "+".join(f"1/(10^3000 + {i})" for i in range(300)),
    "long number": "x' = 1e999999999",
    "many digits": "x' = " + "9" * 5000,
    "factorial": "x' = gamma_function(10^9)",
    "gamma shape": "x' = gamma_density(x, 10^9, 9)",
    "round brackets": "x' = " + "(" * 100_000,
    "calls": "x' = " + "x(" * 50 + "t" + ")" * 50,
    "powers": "x' = " + "x^" * 50_000 + "2",
    "braces": r"\dot x = " + "{" * 100_000,
    "fractions": r"\dot x = " + r"\frac" * 30_000,
    "long text": "x' = " + "x + " * 100_000,
    "many lines": "".join(f"x{i}' = 1\n" for i in range(3000)),
    "doubling definitions": f"f0(x) = x\n{DOUBLING}\nx' = f40(x)",
}


@pytest.mark.parametrize("name", PAST_LIMITS)
def test_limits(name):
    with pytest.raises(rs.ModelError, match="limit") as caught:
        rs.model(PAST_LIMITS[name])
    assert "time limit" not in str(caught.value)
    assert len(str(caught.value)) < 600


def test_limits_hold_for_values():
    with pytest.raises(rs.ModelError, match="limit"):
        rs.model("x' = a*b*x", {"a": 9, "b": "a^a^a^a"})
    with pytest.raises(rs.ModelError, match="limit"):
        rs.load("herpes").at({"w": "9^9^9^9"})


def test_large_real_models_are_within_the_limits():
    chain = [f"x{i}' = a{i}*x{i - 1}(t - tau) - 1.2345678901234e-30*x{i}^10" for i in range(1, 150)]
    assert len(rs.model(["x0' = -x0", *chain]).variables) == 150


def test_text_is_never_run(tmp_path):
    mark = tmp_path / "ran"
    code = f'__import__("pathlib").Path("{mark}").touch()'
    for keys in (
        {"equations": f"x' = {code}"},
        {"parameters": {"a": code}},
        {"assume": [code]},
        {"history": {"x": code}},
    ):
        with pytest.raises(rs.ModelError):
            rs.model(**{"equations": "x' = -a*x", **keys})
    assert not mark.exists()


VOCABULARY = r"""
    x y x' a t s e pi inf P P' i 0 1 2.5 1e3 + - * / ^ ( ) ( ) [ ] { } , ; = < <= == ~ ' . " # $ & | _ %
    and not exp( log( min( integral( piecewise( table( hazard_survival( gamma_survival( (t-a) (t-s)
    ,s,0,inf) (2) β ₁ ² ∂ d dt ds \\ \frac \int_0^ \dot \left( \right) \begin{cases} \end{cases} \text{
    \sqrt \quad \tag \infty \mathrm \hat \
"""
WORDS = VOCABULARY.split()
SOUP = st.lists(st.sampled_from([*WORDS, " ", " ", "\n", "\0", "\r", "é", "٣", "\ud800"]), max_size=14).map(
    "".join
)
LEAVES = st.sampled_from(
    ["x", "y", "a", "b", "s", "t", "0", "1", "2", "0.5", "inf", "x(t - a)", "x(t - s)", "P(s)", "P'(s)"]
)
SHAPES = [
    *("({} + {})", "({} - {})", "{}*{}", "{}/({})", "({})^({})", "exp(-{})*{}", "log({})*{}", "sqrt({})*{}"),
    *("min({}, {})", "abs({} - {})", "x(t - {})*{}", "piecewise({0}, {1} < 1, 0)", "f({})*{}", "f'({})*{}"),
    *("integral({}, s, 0, {})", "integral({}*{}, s, 0, inf)", "integral({}*x(t - s), s, {}, 2)"),
    *("gamma_survival(s, {}, {})", "uniform_density(s, {}, {})", "hazard_survival({}, s)*{}"),
]
FORMULAS = st.recursive(
    LEAVES, lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner), max_leaves=6
)


def only_model_errors(*arguments, **keys):
    with warnings.catch_warnings(), contextlib.suppress(rs.ModelError):
        warnings.simplefilter("ignore", rs.ModelWarning)
        assert str(rs.model(*arguments, **keys))


@settings(max_examples=400)
@given(st.sampled_from(["", "x' = ", r"\dot x = ", "x' = -x\n"]), SOUP)
def test_any_text(start, text):
    only_model_errors(start + text)


@settings(max_examples=60)
@given(FORMULAS, FORMULAS, st.sampled_from([{}, {"a": 1, "b": 0}, {"a": -1, "b": 2}]))
def test_any_formula(first, second, values):
    only_model_errors(f"f(s) = {second}\nx' = {first}\ny = a*b*x", values)


@settings(max_examples=100)
@given(st.sampled_from(["parameters", "initial", "history", "assume"]), SOUP | FORMULAS)
def test_any_value(key, text):
    entry = [text] if key == "assume" else {"a" if key == "parameters" else "x": text}
    only_model_errors("x' = -a*x(t - 1)", **{key: entry})
