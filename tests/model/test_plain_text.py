"""Equations as people type them: each spelling gives the model that plain ASCII gives, or a clear refusal."""

import warnings

import pytest
import sympy as sp

import relapse_sym as rs

SIS = "S' = mu - beta*S*I + gamma*I - mu*S\nI' = beta*S*I - (gamma + mu)*I"


def rhs(text, **keys):
    form = rs.model(text, **keys).form
    return {equation.variable.name: sp.expand(form.at_rest(equation.rhs)) for equation in form.equations}


def refusal(text, **keys):
    with pytest.raises(rs.ModelError) as caught:
        rs.model(text, **keys)
    return caught.value


def test_the_reference_model_is_what_it_says():
    S, I, mu, beta, gamma = sp.symbols("S I mu beta gamma")
    assert rhs(SIS) == {"S": mu - beta * S * I + gamma * I - mu * S, "I": beta * S * I - gamma * I - mu * I}


@pytest.mark.parametrize(
    "text",
    [
        "S′ = μ − β S I + γ I − μ S\nI′ = β·S·I – (γ + μ)×I",
        "dS/dt = mu(1 - S) - beta S(t) I(t) + gamma I(t)\nd/dt I(t) = beta I(t) (S) - (gamma + mu) I",
        "S'(t) = mu - beta*S*I  # infection\n   + gamma*I - mu*S\n\nI'(t) = beta*S*I -\n (gamma + mu)*I",
        "S' = mu - beta*S*I \\\n + gamma*I - mu*S; I' = I(beta*S - gamma - mu)",
        "Ṡ = 𝜇 − 𝛽𝑆 𝐼 + 𝛾𝐼 − 𝜇𝑆,\nİ = βS I − [γ + µ]I.",
        "S' = mu - beta*S*I + gamma*I - mu*S,   I' = beta*S*I - (gamma + mu)*I,   t >= 0   (2.1)",
        "(dS)/(dt) = mu - beta*S*I + gamma*I - mu*S,\r\nd(I)/dt = (beta*S*I\r\n  - {gamma + mu}*I)\r\n(3)",
        "F := beta*S*I\nS' = mu - F + gamma*I - mu*S\u200b\nI'\xa0=\tF - (gamma + mu)*I",
        ["S' = mu - beta*S*I + gamma*I - mu*S", "I' = beta*S*I - (gamma + mu)*I"],
    ],
)
def test_spellings_agree(text):
    assert rhs(text) == rhs(SIS)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2 I", "2*I"),
        ("2E", "2*E"),
        ("2E - 3", "2*E - 3"),
        ("2e-3 I", "I/500"),
        ("1E-3*I", "I/1000"),
        ("2e^(-a) I", "2*exp(-a)*I"),
        ("e^-a*I", "exp(-a)*I"),
        ("exp[-a] I", "exp(-a)*I"),
        ("I(1-I)", "I - I*I"),
        ("k(1 - I)^2", "k*(1 - I)*(1 - I)"),
        ("I^n (1 - I)", "(1 - I)*I^n"),
        ("-I^2", "-(I*I)"),
        ("2^3^2", "512"),
        ("I² + E⁻¹", "I*I + 1/E"),
        ("a/b*c", "a*c/b"),
        ("a/b/c", "a/(b*c)"),
        ("0.1 + 0.2", "3/10"),
        ("β₁ I + beta_{12} E", "beta_1*I + beta_12*E"),
        ("muI*I + kEI*E", "I*muI + E*kEI"),
        ("I^2(t - tau)", "I*I"),
        ("lambda_ I", "I*lambda_"),
        ("Gamma(3) I", "2*I"),
    ],
)
def test_readings(typed, meant):
    assert rhs(f"E' = -E\nI' = {typed}") == rhs(f"E' = -E\nI' = {meant}")


@pytest.mark.parametrize(
    ("right", "words", "column"),
    [
        ("-beta*SI", "Write S*I", 12),
        ("-betaSI", "Write beta*S*I", 7),
        ("-bSI", "Write b*S*I", 7),
        ("beta*S - gammaI", "Write gamma*I", 15),
        ("-dI(t)", "Write d*I", 7),
        ("d*S - exp(-dw)*I(t - w)", "Write d*w", 17),
        ("a/b c", "a/(b*c)", 10),
        ("1/2 I", "a/(b*c)", 10),
        ("a/I(1 - S)", "ambiguous", 8),
        ("e^-a b", "exponent ends", 8),
        ("e*S - e^(-a)*I", "exp(...)", 12),
        ("2E-3", "2*E - 3", 6),
        ("I(tau)", "I(t - tau)", 6),
        ("k(S + I)", "product or a function", 6),
        ("phi(1 - S)", "product or a function", 6),
        ("b*I_tau", "I(t - tau)", 8),
        ("k1*S - k_1*I", "one name or two", 13),
        ("0,5*I", "decimals with a point", 7),
        ("S[1]", "S_1", 7),
        ("(1 - I) (2)", "equation number", 14),
        ("5% I", "percentage", 7),
        ("(S + I", "never closed", 6),
        ("S +", "expected a value", 9),
        ("S I 2", "follows a value", 10),
        ("epx(S)", "no function epx|Did you mean exp", 6),
        ("Exp(S)", "Did you mean exp", 6),
        ("heaviside(S)", "piecewise", 6),
        ("I/0", "no real value", 6),
        ("max(1/0, I)", "no real value", 6),
        ("integral(I(t - s), s, 0, oo)", "Write inf", 31),
        ("integral(I(t - s), s, 0)", "integral(f, s, a, b)", 6),
        ("piecewise(1, S < 1)", "otherwise", 6),
        ("S = 2", "", 0),
    ],
)
def test_refusals_name_the_place_and_the_remedy(right, words, column):
    error = refusal(f"S' = -S\nE' = -E\nI' = {right}")
    assert any(word in str(error) for word in words.split("|"))
    assert error.place.line == 3
    assert not column or error.place.column == column
    assert error.remedy


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x' = -x + a*x'(t - 1)", "neutral"),
        ("x' = -x + a*dx(t - 1)/dt", "neutral"),
        ("x' = -x\ny' = dx/dt - y", "neutral"),
        ("x' - a*x'(t - 1) = -x", "neutral"),
        ("d/dt(x - a*x(t - 1)) = -x", "neutral"),
        ("x = a*x(t - 1) + b", "neutral"),
        (r"\dot{x} = -x + a \dot{x}(t - \tau)", "neutral"),
        (r"\frac{dx}{dt} = -x + a \frac{dx(t - \tau)}{dt}", "neutral"),
        ("x' = -x(t - x)", "state-dependent"),
        ("tau = 1 + x^2\nx' = -x(t - tau)", "state-dependent"),
        ("x' = -integral(x(t - s), s, 0, x)", "state-dependent"),
        ("x' = -x + sin(t)", "explicit time dependence"),
        ("x' = -beta(t)*x", "explicit time dependence"),
        ("beta(t) = 1 + cos(t)\nx' = -beta(t)*x", "explicit time dependence"),
        ("beta = 1 + cos(t)\nx' = -beta*x", "explicit time dependence"),
        ("x' = -x(t/2)", "explicit time dependence"),
        ("x' = -x(0)", "explicit time dependence"),
        ("x' = -integral(x(t - s)*t, s, 0, 1)", "explicit time dependence"),
        ("x' = -x(t + 1)", "advanced"),
        ("x' = -integral(x(t + s), s, 0, 1)", "future"),
        ("x'' = -x", "second derivative"),
        ("x' = -x\nx(0) = 1", "initial value"),
        ("x' = -x\nx' = x", "two equations"),
        ("a = b\nb = a\nx' = a", "circle"),
        ("a = 1", "no differential or renewal"),
    ],
)
def test_kinds_of_model_that_are_refused_by_name(text, kind):
    error = refusal(text)
    assert kind in str(error)
    assert error.place is not None


@pytest.mark.parametrize("text", ["x' = -\beta x", "x' = -x(t - \tau)", "x' = - \rho x", "x' = a - \nu x"])
def test_a_python_string_that_lost_its_backslash(text):
    assert "Put r before" in str(refusal(text))


def test_pi_is_the_number_unless_the_model_makes_it_a_rate():
    assert rs.model("x' = -pi/2*x(t - 1)").form.equations[0].rhs.has(sp.pi)
    assert rs.model("x' = -a*sin(pi*x)").parameters == {"a": None}
    for text in ("S' = pi - mu*S", "S' = (1 - p)*pi - mu*S", "S' = (1 - pi)*b - mu*S"):
        assert "pi" in rs.model(text).parameters
    assert rs.model("S' = -pi*S", {"π": 2}).parameters == {"pi": 2}
    assert "pi" in rs.model("S' = -pi*S", assume=["0 < pi < 1"]).parameters
    with pytest.warns(rs.ModelWarning, match="3.14159"):
        rs.model("S' = pi - mu*S", {"mu": 1})


def test_e_alone_is_a_parameter():
    assert rhs("x' = e*x - e^2", parameters={"e": 3}) == {
        "x": sp.Symbol("e") * sp.Symbol("x") - sp.Symbol("e") ** 2
    }


@pytest.mark.parametrize("typed", ["beta_1", "beta1", "β₁", "β1", r"\beta_{1}"])
@pytest.mark.parametrize("key", ["beta_1", "beta1", "β₁", r"\beta_1", sp.Symbol("beta_1", positive=True)])
def test_a_value_may_use_either_spelling(typed, key):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = rs.model(f"x' = {typed} (1 - x) - b x", {key: 2, "b": "beta1/4"}, assume=["β₁ > b"])
    assert sorted(model.parameters.values()) == [sp.Rational(1, 2), 2]
    assert model.at({key: 3}).evaluate("beta_1 + beta1 + b") == 6.75


def test_two_spellings_with_two_values_are_two_names():
    model = rs.model("x' = k1 - k_1*x", {"k1": 1, "k_1": 2})
    assert model.parameters == {"k1": 1, "k_1": 2}
    assert "twice" in str(refusal("x' = -k1*x", parameters={"k1": 1, "k_1": 2}))


def test_a_line_between_digits_counts():
    model = rs.model("x' = b11_0 - b1_10*x")
    assert model.at({"b_1_10": 2}).parameters == {"b11_0": None, "b1_10": 2}


def test_a_run_together_name_with_a_value_is_a_parameter():
    assert rs.model("S' = SI - S\nI' = -I", {"SI": 1}).parameters == {"SI": 1}
    assert "beta*S" in str(refusal("S' = -S\nI' = betaS*I", parameters={"beta": 1}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"parameters": {"gama": 1}}, "Did you mean gamma"),
        ({"parameters": {"gamma": float("nan")}}, "finite number"),
        ({"parameters": {"gamma": True}}, "finite number"),
        ({"parameters": {"gamma": "1/0"}}, "no real value"),
        ({"parameters": {"gamma": "2*gamma"}}, "no value"),
        ({"parameters": {"I": 1}}, "both a value and an equation"),
        ({"parameters": [1]}, "mapping"),
        ({"initial": {"i": 1}}, "Did you mean I"),
        ({"initial": {"I": "t"}}, "depends on"),
        ({"infected": ["J"]}, "not a variable"),
        ({"assume": ["gamma"]}, "expected a condition"),
        ({"assume": ["I > 0"]}, "is a variable"),
        ({"assume": ["gamma < 1"], "parameters": {"gamma": 2}}, "fails at gamma = 2"),
        ({"assume": ["gamma < 1 or gamma > 3"], "parameters": {"gamma": 2}}, "fails at gamma = 2"),
    ],
)
def test_bad_arguments(keys, words):
    assert words in str(refusal("I' = -gamma*I", **keys))


def test_signs_follow_assumptions_and_values():
    model = rs.model("x' = a*x + b + c + d*k", {"a": -1, "b": 0}, assume=["real(c)", "d >= 0"])
    signs = {symbol.name: sign for symbol, sign in model.form.signs.items()}
    assert signs == {"a": "real", "b": "nonnegative", "c": "real", "d": "nonnegative", "k": "positive"}


def test_other_values_keep_the_form_unless_they_change_its_shape():
    model = rs.load("herpes")
    assert model.at({"λ": 0.05}).form is model.form
    assert model.at({"w": 0}).form.signs[sp.Symbol("w")] == "nonnegative"
    with pytest.raises(rs.ModelError, match="negative|backwards"):
        model.at({"w": -1})


def test_initial_values_may_use_each_other():
    model = rs.model(SIS, initial={"I": 0.01, "S": "1 - I"})
    assert dict(model.form.initial)[sp.Symbol("S")] == sp.Rational(99, 100)
