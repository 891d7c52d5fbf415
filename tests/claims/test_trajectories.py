"""Claims tried by simulation: what they accept, what they reject, and the starts that they use."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import relapse_sym as rs
from relapse_sym.claims.arguments import Argument
from relapse_sym.claims.trajectories.starts import SHAPES, Trial

SIR = "S' = L - beta*S*I - mu*S\nI' = beta*S*I - (mu + g)*I"
CLOSED = "S' = -beta*S*I + g*I(t - w)\nI' = beta*S*I - g*I\nR' = g*I - g*I(t - w)"
WRIGHT = "x' = -a*x(t - 1)*(1 + x)"
BACKWARD = rs.model(
    "S' = L - beta*S*I - mu*S\nI' = beta*S*I - (mu + g)*I - a*I/(1 + b*I)",
    {"L": 10, "mu": 0.1, "g": 0.1, "a": 2, "b": 1, "beta": 0.01},
)


@pytest.mark.parametrize(
    ("name", "says", "hypothesis"),
    [
        ("herpes", "attracts(endemic)", "R0 > 1"),
        ("xu2013", "attracts(disease_free)", "R0 < 1"),
        ("herpes", "always(0 < I < 1)", None),
        ("xu2013", "always(E >= 0 and S + E + I + R <= A/mu)", None),
        ("sirs", "persistent(I)", "R0 > 1"),
        ("relapse-general", "always(I + R <= 1)", None),
    ],
)
def test_known_theorems_are_supported_and_never_more(name, says, hypothesis):
    verdict = rs.check(rs.load(name), says, given=hypothesis)
    assert verdict.status == "supported"
    assert "not a proof" in verdict.reason
    assert "oscillating" in str(verdict)


@pytest.mark.parametrize(("rate", "kind"), [(0.0011919, "endemic"), (0.0011917, "disease_free")])
def test_slow_convergence_near_the_threshold_is_not_failure(rate, kind):
    assert rs.check(rs.load("herpes"), f"converges({kind})", at={"lambda": rate}).status == "supported"


def test_algebraic_convergence_at_the_threshold_is_not_failure():
    model = rs.model(SIR, {"L": 1, "mu": 1, "g": 1, "beta": 2})
    assert rs.check(model, "attracts(disease_free)", at={}).status == "supported"


@pytest.mark.parametrize(("rate", "kind"), [(0.0011919, "disease_free"), (0.0011917, "endemic")])
def test_slow_divergence_near_the_threshold_is_not_convergence(rate, kind):
    assert rs.check(rs.load("herpes"), f"converges({kind})", at={"lambda": rate}).status == "undecided"


def test_lasting_oscillation_is_not_convergence():
    assert rs.check(rs.load("sirs"), "converges(endemic)", at={}).status == "undecided"


def test_a_second_attractor_is_found_but_simulation_refutes_nothing():
    verdict = rs.check(BACKWARD, "attracts(disease_free)", at={})
    assert verdict.status == "undecided"
    assert "seems false" in verdict.reason


@pytest.mark.parametrize(("infected", "status"), [(0.001, "supported"), (30, "undecided")])
def test_converges_uses_the_models_own_start(infected, status):
    model = BACKWARD.starting({"S": 100, "I": infected})
    assert rs.check(model, "converges(disease_free)", at={}).status == status


def test_a_bound_that_is_slightly_too_tight_is_refuted():
    model = rs.model(SIR)
    assert rs.check(model, "always(S + I <= L/mu)").status == "supported"
    verdict = rs.check(model, "always(S + I <= 0.99*L/mu)")
    assert verdict.status == "refuted"
    assert verdict.counterexample.keys() == model.parameters.keys()


def test_an_outflow_that_ignores_an_empty_class_is_refuted():
    assert rs.check(rs.model(SIR.replace("- mu*S", "- mu*S - v")), "always(S >= 0)").status == "refuted"


def test_a_missing_survival_factor_is_refuted():
    lines = """
    S' = L - beta*S*I - mu*S
    E' = beta*S*I - mu*E - {0}*beta*S(t - w)*I(t - w)
    I' = {0}*beta*S(t - w)*I(t - w) - (mu + g)*I
    """
    assert rs.check(rs.model(lines.format("exp(-mu*w)")), "always(E >= 0)").status == "supported"
    assert rs.check(rs.model(lines.format("1")), "always(E >= 0)").status == "refuted"


def test_variables_of_other_models_may_be_negative():
    model = rs.model(WRIGHT, {"a": 1.7})
    assert rs.check(model, "always(x > -1)", at={}).status == "supported"
    assert rs.check(model, "always(x > -1/2)", at={}).status == "refuted"


def test_the_history_must_satisfy_the_condition_too():
    # By the maximum principle x stays below any bound on its history; a larger history would push it over.
    assert rs.check(rs.model("x' = -x + x(t - w)/2"), "always(x <= 1)").status == "supported"


@pytest.mark.parametrize("condition", ["I <= endemic.I", "I >= endemic.I"])
def test_rounding_in_an_equilibrium_refutes_nothing(condition):
    # One equation cannot cross its equilibrium, which here has no closed form.
    model = rs.model("I' = beta*I*exp(-I)*(1 - I) - I", {"beta": 3})
    assert rs.check(model, f"always({condition})", given="R0 > 1").status == "supported"


def test_a_violation_with_no_exact_check_is_undecided():
    verdict = rs.check(rs.load("herpes"), "always(R < 1/2)", at={})
    assert verdict.status == "undecided"
    assert "seems false" in verdict.reason


def test_a_condition_that_no_start_satisfies_supports_nothing():
    assert rs.check(rs.load("relapse-ode"), "always(I > 2)", at={}).status == "undecided"


def test_persistence_is_refuted_below_the_threshold():
    model = rs.load("herpes")
    verdict = rs.check(model, "persistent(I)", given="R0 > 0.9")
    assert verdict.status == "refuted"
    assert 0.9 < model.at(verdict.counterexample).evaluate("R0") < 1


def test_an_outbreak_that_burns_out_is_not_persistent():
    model = rs.model("S' = -2*S*I\nI' = 2*S*I - I\nR' = I", initial={"S": 0.99, "I": 0.01, "R": 0})
    verdict = rs.check(model, "persistent(I)")
    assert verdict.status == "undecided"
    assert "seems false" in verdict.reason


def test_the_same_seed_gives_the_same_evidence():
    first, second = (rs.check(BACKWARD, "attracts(disease_free)", at={}) for _ in range(2))
    assert str(first) == str(second)


def first_values(model, seed):
    trial = Trial(model)
    starts = list(trial.starts(SHAPES, (), np.random.default_rng(seed)))
    assert {start.shape for start in starts} == set(SHAPES)
    for start in starts:
        values = trial.solve(start, np.zeros(1), 1e-9, 1e-20, 10).values
        yield start, {name: values[sp.Symbol(name)][0] for name in model.variables}


def past_integral(integrand, length):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    return length / 2 * weights @ integrand(length / 2 * (nodes - 1))


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_starts_leave_some_susceptible(seed):
    for start, values in first_values(rs.load("herpes"), seed):
        recovered = past_integral(lambda t, s=start: np.exp(t / 7300) * s.value(sp.Symbol("I"), t) / 3.5, 27)
        assert values["I"] > 0
        assert values["I"] + recovered <= 1 + 1e-6


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_the_exposed_are_those_infected_in_the_history(seed):
    for start, values in first_values(rs.load("xu2013"), seed):

        def survivors(t, start=start):
            S, I = (start.value(x, t) for x in sp.symbols("S I"))
            return np.exp(0.1 * t) * 0.02 * S * I / (1 + 0.05 * I)

        assert values["E"] == pytest.approx(past_integral(survivors, 2), rel=1e-6, abs=1e-12)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_starts_keep_a_conserved_total(seed):
    model = rs.model(CLOSED, {"beta": 0.3, "g": 1, "w": 2}, initial={"S": 9, "I": 1, "R": 0})
    for _, values in first_values(model, seed):
        assert sum(values.values()) == pytest.approx(10)
        assert min(values.values()) >= -1e-9


def test_an_argument_is_as_strong_as_its_weakest_step():
    argument = Argument(rs.load("herpes"))
    assert argument.conclusion("Nothing was shown.").status == "undecided"
    argument.show("An identity", "R0*d <= lambda")
    assert argument.conclusion("So.").status == "proved"
    argument.show("A number", "R0 > 25", at={})
    assert argument.conclusion("So.").status == "certified"
    assert argument.refutation("So.", {"d": 1}).status == "refuted"
    argument.observe("Samples", [True, True])
    assert argument.conclusion("So.").status == "supported"
    assert argument.refutation("So.", {"d": 1}).status == "undecided"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: a.show("False", "R0 > 1"),
        lambda a: a.observe("One fails", [1, 0]),
        lambda a: a.observe("None", []),
    ],
)
def test_a_failed_step_spoils_an_argument(spoil):
    argument = Argument(rs.load("herpes"))
    argument.show("True", "R0 > 0")
    spoil(argument)
    assert argument.conclusion("So.").status == "undecided"
    assert argument.refutation("So.", {"d": 1}).status == "undecided"
