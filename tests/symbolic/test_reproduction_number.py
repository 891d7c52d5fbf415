import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import relapse_sym as rs

RELAPSE = """
I' = lambda*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)
"""
SEIR_RELAPSE = """
S' = mu - beta*S*I - mu*S
E' = beta*S*I - (mu + sigma)*E
I' = sigma*E - (mu + gamma)*I + delta*R
R' = gamma*I - (mu + delta)*R
"""

# name: (equations, R0 derived by hand)
TEXTBOOK = {
    "standard incidence": (
        "N = S + E + I + R; S' = L - beta*S*I/N - mu*S; E' = beta*S*I/N - (mu + sigma)*E\n"
        "I' = sigma*E - (mu + gamma + alpha)*I; R' = gamma*I - mu*R",
        "beta*sigma/((mu + sigma)*(mu + gamma + alpha))",
    ),
    "relapse": (SEIR_RELAPSE, "beta*sigma/(mu + sigma)/(mu + gamma - gamma*delta/(mu + delta))"),
    "vector and host in proportions": (
        "x' = a*b*m*y(t - u)*(1 - x) - r*x; y' = a*c*exp(-mu*v)*x(t - v)*(1 - y) - mu*y",
        "sqrt(a^2*b*c*m*exp(-mu*v)/(mu*r))",
    ),
    "competing strains": (
        "S' = L - b1*S*I1 - b2*S*I2 - mu*S; I1' = b1*S*I1 - (mu + g1)*I1; I2' = b2*S*I2 - (mu + g2)*I2",
        "max(b1/(mu + g1), b2/(mu + g2))*L/mu",
    ),
    "fixed infectious period": (
        "S' = mu - beta*S*I - mu*S; I' = beta*S*I - beta*exp(-mu*tau)*S(t - tau)*I(t - tau) - mu*I",
        "beta*(1 - exp(-mu*tau))/mu",
    ),
    "fixed infectious period without deaths": (
        "S' = -beta*S*I + beta*S(t - tau)*I(t - tau); I' = beta*S*I - beta*S(t - tau)*I(t - tau)",
        "beta*tau*N_0",
    ),
    "virus with an immune response": (
        "T' = s - d*T - beta*T*V; y' = beta*exp(-m*tau)*T(t - tau)*V(t - tau) - a*y - p*y*z\n"
        "V' = k*y - u*V; z' = c*y*z - b*z",
        "beta*k*s*exp(-m*tau)/(a*d*u)",
    ),
    "virus absorbed on entry": (
        "T' = s - d*T - beta*T*V; y' = beta*T*V - a*y; V' = k*y - u*V - beta*T*V",
        "beta*k*s/d/(a*(u + beta*s/d))",
    ),
    "water-borne": (
        "S' = mu - S*(b*I + c*W/(K + W)) - mu*S; I' = S*(b*I + c*W/(K + W)) - (mu + g)*I; W' = xi*I - nu*W",
        "(b + c*xi/(K*nu))/(mu + g)",
    ),
    "saturated treatment with relapse": (
        "S' = mu - b*S*I - mu*S; I' = b*S*I - mu*I - a*I/(1 + k*I) + r*H; H' = a*I/(1 + k*I) - (mu + r)*H",
        "b/(mu + a - a*r/(mu + r))",
    ),
    "leaky vaccine": (
        "S' = mu - b*S*I - (mu + v)*S\n"
        "V' = v*S - (1 - e)*b*V*I - mu*V; I' = b*I*(S + (1 - e)*V) - (mu + g)*I",
        "b*(mu + (1 - e)*v)/((mu + v)*(mu + g))",
    ),
    "asymptomatic branch": (
        "F = b*(I + k*A); S' = mu - F*S - mu*S; A' = (1 - p)*F*S - (mu + g)*A; I' = p*F*S - (mu + h)*I",
        "b*(p/(mu + h) + k*(1 - p)/(mu + g))",
    ),
    "density-dependent deaths": (
        "S' = r*S*(1 - (S + I)/K) - b*S*I; I' = b*S*I - d*I - c*I*(S + I)",
        "b*K/(d + c*K)",
    ),
    "logistic hosts with vertical transmission": (
        "S' = r*S*(1 - (S + I)/K) - b*S*I - d*S; I' = q*I*(1 - (S + I)/K) + b*S*I - e*I",
        "(q*d/r + b*K*(1 - d/r))/e",
    ),
    "hosts and infectives": ("N' = r*N*(1 - N/K) - a*I; I' = b*I*(N - I) - (a + g)*I", "b*K/(a + g)"),
    "treatment up to a capacity": (
        "S' = A - b*S*I - mu*S; I' = b*S*I - g*I - r*min(I, c)",
        "b*A/(mu*(g + r))",
    ),
    "treatment by cases": (
        "S' = A - b*S*I - mu*S; I' = b*S*I - g*I - piecewise(r*I, I <= c, r*c)",
        "b*A/(mu*(g + r))",
    ),
    "logistic total with standard incidence": ("N' = r*N*(1 - N/K) - a*y; y' = b*y*(N - y)/N - g*y", "b/g"),
    "maturation delay": ("I' = b*(N - I)*I/N - g*I; N' = 9*exp(-N(t - T))*N(t - T) - N - e*I", "b/g"),
    "a competitor of the host": (
        "X' = X*(1 - X - Y/2) - b*X*J; Y' = Y*(1 - Y - X/2); J' = b*X*J - g*J",
        "2*b/(3*g)",
    ),
    "two strains in proportions": ("I' = a*I*(1 - I - J) - g*I; J' = b*J*(1 - I - J) - h*J", "max(a/g, b/h)"),
    "chance of escaping infection": (
        "S' = A - S*(1 - exp(-b*I)) - mu*S; I' = S*(1 - exp(-b*I)) - g*I",
        "A*b/(mu*g)",
    ),
    "numbers that SymPy merges": ("I' = 0.5*(I - I^2) + 0.1*J - 0.8*I; J' = 0.3*I - 0.6*J", "2/3"),
    "numbers that leave a gain": ("I' = I*(0.5*(1 - I) - 0.2)", "2.5"),
    "numbers with a delayed return": ("I' = I*(0.9*(1 - I) - 1) + 0.5*I(t - 2)", "1.8"),
    "a rate that is a difference": (
        "S' = A - (b - c)*S*I - mu*S; I' = (b - c)*S*I - g*I",
        "A*(b - c)/(g*mu)",
    ),
    "a divisor that is a difference": ("I' = b/(a - c)*(1 - I)*I - g*I", "b/(g*(a - c))"),
    "a kernel with two rates": (
        "I' = b*(1 - I)*integral(a*c*(exp(-a*s) - exp(-c*s))/(c - a)*I(t - s), s, 0, inf) - g*I",
        "b/g",
    ),
    "susceptibles eliminated": (
        "V' = v*(N - V - I) - mu*V; I' = b*(N - V - I)*I - g*I",
        "b*N*mu/(g*(mu + v))",
    ),
    "a constant immune class": ("I' = b*(N - V - I)*I/(N - V) - g*I", "b/g"),
    "media": (
        "S' = mu - (b - c*M)*S*I - mu*S; I' = (b - c*M)*S*I - g*I; M' = m + k*I - d*M",
        "(b - c*m/d)/g",
    ),
    "scaled": ("S' = mu - g*r*S*I - mu*S; I' = g*I*(r*S - 1)", "r"),
    "scaled, in proportions": ("I' = g*I*(r*(1 - I) - 1)", "r"),
    "per capita": ("I' = I*(beta - gamma - beta*I)", "beta/gamma"),
    "a branch that does not transmit": (
        "S' = mu - b*S*I - mu*S; E' = b*S*I - (mu + s)*E; I' = p*s*E - g*I; A' = (1 - p)*s*E - g*A",
        "b*p*s/((mu + s)*g)",
    ),
    "a branch that relapses": (
        "S' = mu - b*S*I - mu*S; I' = b*S*I - g*I + r*H; H' = p*g*I - r*H; R' = (1 - p)*g*I - mu*R",
        "b/(g*(1 - p))",
    ),
    "vertical transmission": ("S' = m*(1 - q*I) - b*S*I - m*S; I' = b*S*I + m*q*I - g*I", "(b + m*q)/g"),
    "fixed infectious period in proportions": (
        "I' = b*(1 - I)*I - b*exp(-mu*tau)*(1 - I(t - tau))*I(t - tau) - mu*I",
        "b*(1 - exp(-mu*tau))/mu",
    ),
    "a branch back to the susceptibles": (
        "S' = mu - b*S*I - mu*S + (1 - p)*s*E; E' = b*S*I - (mu + s)*E; I' = p*s*E - g*I",
        "b*p*s/((mu + s)*g)",
    ),
    "delayed relapse from a class of its own": (
        "S' = mu - b*S*I - mu*S; I' = b*S*I - (g + mu)*I + g*exp(-mu*w)*I(t - w)\n"
        "R' = g*I - g*exp(-mu*w)*I(t - w) - mu*R",
        "b/(mu + g*(1 - exp(-mu*w)))",
    ),
    "proportions with deaths": (
        "i' = b*(1 - i - r)*i - (g + a + n)*i + a*i^2; r' = g*i - n*r + a*i*r",
        "b/(g + a + n)",
    ),
    "proportions with deaths and latency": (
        "e' = b*(1 - e - i - r)*i - (k + n - a*i)*e; i' = k*e - (g + a + n - a*i)*i; r' = g*i - (n - a*i)*r",
        "b*k/((k + n)*(g + a + n))",
    ),
    "logistic hosts": ("S' = r*S*(1 - S/K) - b*S*I; I' = b*S*I - g*I", "b*K/g"),
    "logistic vectors": (
        "M' = r*M*(1 - M/K); x' = b*y*(1 - x) - g*x; y' = c*x*(M - y) - mu*y",
        "sqrt(b*c*K/(g*mu))",
    ),
    "prey disease with a predator": (
        "S' = L - b*S*I - mu*S; I' = b*S*I - g*I - a*I*Y; Y' = e*a*I*Y - m*Y",
        "b*L/(mu*g)",
    ),
    "reinfection and relapse": (
        "S' = mu - b*S*I - mu*S; I' = b*I*(S + k*R) - (mu + g)*I + r*R; R' = g*I - k*b*R*I - (mu + r)*R",
        "b/(mu + g - g*r/(mu + r))",
    ),
    "multiplied out": ("I' = (beta - gamma)*I - beta*I^2", "beta/gamma"),
    "linear": ("I' = beta*I - gamma*I", "beta/gamma"),
    "renewal": ("S' = mu - B - mu*S; B = S*integral(b*s*exp(-k*s)*B(t - s), s, 0, inf)", "b/k^2"),
    "proportionate mixing": (
        "F = c1*I1 + c2*I2; I1' = a1*F*(1 - I1) - g1*I1; I2' = a2*F*(1 - I2) - g2*I2",
        "a1*c1/g1 + a2*c2/g2",
    ),
    "second-order incidence": ("S' = mu - b*S*I^2 - mu*S; I' = b*S*I^2 - g*I", "0"),
    "running total": ("S' = mu - b*S*I - mu*S; I' = b*S*I - g*I; Z' = b*S*I", "b/g"),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_models(name):
    equations, expected = TEXTBOOK[name]
    model = rs.model(equations)
    derived, by_hand = rs.reproduction_number(model), model.formula(expected)
    assert derived.free_symbols == by_hand.free_symbols
    for seed in range(3):
        draw = np.random.default_rng(seed)
        values = {symbol: draw.uniform(0.1, 0.9) for symbol in sorted(by_hand.free_symbols, key=str)}
        assert float(derived.subs(values)) == pytest.approx(float(by_hand.subs(values)), rel=1e-12)


def test_herpes_reads_as_in_the_paper():
    assert str(rs.reproduction_number(rs.load("herpes"))) == "lambda/(d + gamma*(1 - exp(-d*w)))"


@pytest.mark.parametrize(
    ("rate", "expected"),
    [(0.0001, 0.0839076877624), (0.02, 16.7815375525), (0.03, 25.1723063287), (0.05, 41.9538438812)],
)
def test_herpes_values(rate, expected):
    assert rs.load("herpes").at({"lambda": rate}).evaluate("R0") == pytest.approx(expected, rel=1e-11)


def test_delayed_outflow_counts_against_new_infections():
    method = rs.next_generation(rs.load("xu2013"))
    assert method.infected == ("E", "I", "R")
    assert method.model.evaluate(method.R0) == pytest.approx(4.465804107698, rel=1e-12)
    assert {hypothesis.status for hypothesis in method.hypotheses} == {"holds"}


def test_a_rate_of_zero_is_no_division_by_zero():
    model = rs.model(
        "I' = b*I*(1 - I - R) - (d + g)*I; R = integral(g*exp(-d*s)*I(t - s), s, 0, w)",
        parameters={"b": 2, "g": 1, "d": 0, "w": 3},
    )
    assert model.evaluate("R0") == 2
    assert rs.endemic(model).values["I"] == pytest.approx(0.5 / 4)


@pytest.mark.parametrize("equation", ["x{0}' = 2*x{1}*(1 - x{0}) - x{0}", "x{0}' = 2*x{1} - x{0}"])
def test_three_hosts_in_a_cycle(equation):
    assert rs.reproduction_number(rs.model([equation.format(k, (k + 1) % 3) for k in range(3)])) == 2


def test_vector_and_host_have_one_radical():
    formula = rs.reproduction_number(rs.model(TEXTBOOK["vector and host in proportions"][0]))
    assert [part.exp for part in formula.atoms(sp.Pow) if not part.exp.is_Integer] == [sp.S.Half]


def test_without_births_the_susceptibles_come_from_the_initial_values():
    equations = "S' = -beta*S*I/N; I' = beta*S*I/N - gamma*I; R' = gamma*I"
    values = {"beta": 3, "gamma": 1, "N": 1000}
    model = rs.model(equations, parameters=values, initial={"S": 800, "I": 1, "R": 199})
    assert model.evaluate("R0") == pytest.approx(2.4)
    assert "initial values" in str(rs.next_generation(model))
    with pytest.raises(rs.ModelError, match="initial value"):
        rs.model(equations, parameters=values).evaluate("R0")


def test_leaving_out_the_class_that_relapses_is_an_error():
    with pytest.raises(rs.ModelError, match="R feeds the infected variable I"):
        rs.reproduction_number(rs.model(SEIR_RELAPSE, infected=["E", "I"]))


def test_new_infections_can_be_given():
    model = rs.model(SEIR_RELAPSE, new_infections={"E": "beta*S*I", "I": "delta*R"})
    model = model.at(dict.fromkeys(model.parameters, 1))
    # E -> I -> R: one infection makes 1/4 more and 1/8 relapses; one relapse makes 1/2 and 1/4.
    assert model.evaluate("R0") == pytest.approx(1 / 4 + 1 / 4)


def test_a_failed_hypothesis_is_reported():
    model = rs.model(
        "S' = 1 - b*S*I - S; I' = b*S*I - I + 3*R; R' = I - R",
        parameters={"b": 1},
        new_infections={"I": "b*S*I"},
    )
    with pytest.warns(rs.ModelWarning, match="non-negative inverse"):
        rs.reproduction_number(model)


def test_unstable_demography_is_reported():
    model = rs.model("S' = (S - 1)*r - b*S*I; I' = b*S*I - g*I", parameters={"r": 1, "b": 1, "g": 2})
    assert rs.next_generation(model).hypotheses[-1].status == "fails"


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("S' = 1 - S^0.9*I^0.7 - S; I' = S^0.9*I^0.7 - I", "no derivative"),
        ("S' = 1 - b*S*I - S; I' = b*S*I", "singular"),
        ("x' = -x(t - 1)", "no infected variables"),
    ],
)
def test_where_there_is_no_r0(equations, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.reproduction_number(rs.model(equations))


def test_unspecified_survival_and_its_special_cases():
    general = rs.model(RELAPSE, parameters={"lambda": 2, "d": 0.1, "gamma": 1})
    formula = rs.reproduction_number(general)
    assert formula.has(sp.Integral)
    cases = {
        "exp(-s/2)": 1 / 0.6,
        "fixed_survival(s, 3)": (1 - math.exp(-0.3)) / 0.1,
        "gamma_survival(s, 2.5, 2)": (1 - (2 / 2.1) ** 2.5) / 0.1,
    }
    for survival, mean_stay in cases.items():
        concrete = general.define(f"P(s) = {survival}")
        expected = 2 / (0.1 * (1 + mean_stay))
        assert concrete.evaluate(formula) == pytest.approx(expected, rel=1e-10)
        assert concrete.evaluate("R0") == pytest.approx(expected, rel=1e-10)


@given(
    st.integers(2, 5).flatmap(
        lambda n: st.lists(st.lists(st.integers(0, 4), min_size=n, max_size=n), min_size=n, max_size=n)
    )
)
def test_groups_give_the_spectral_radius(contacts):
    size = len(contacts)
    forces = [" + ".join(f"{weight}*I{j}" for j, weight in enumerate(row)) for row in contacts]
    lines = [
        f"S{i}' = 1 - S{i} - b*S{i}*({forces[i]}); I{i}' = b*S{i}*({forces[i]}) - {i + 1}*I{i}"
        for i in range(size)
    ]
    if not np.any(contacts):
        return
    model = rs.model(lines, parameters={"b": 0.5}, infected=[f"I{i}" for i in range(size)])
    expected = np.abs(np.linalg.eigvals(0.5 * np.array(contacts) / np.arange(1, size + 1))).max()
    assert model.evaluate("R0") == pytest.approx(expected, rel=1e-7, abs=1e-4 * (expected < 1e-3))


def test_an_allee_threshold_is_not_the_disease_free_state():
    equations = "S' = r*S*(1 - S/K)*(S/a - 1) - b*S*I; I' = b*S*I - d*I"
    assert str(rs.reproduction_number(rs.model(equations, assume=["a < K"]))) == "K*b/d"
    model = rs.model(equations, parameters={"r": 1, "K": 10, "a": 2, "b": 0.1, "d": 2})
    assert (model.evaluate("R0"), model.at({"a": 30}).evaluate("R0")) == (0.5, 1.5)
    assert {str(state["S"]) for state in rs.equilibria(model)} == {"0", "a", "K"}
    with pytest.raises(rs.ModelError, match="add to assume"):
        rs.reproduction_number(rs.model(equations))


def test_an_inflow_of_infectives_leaves_an_endemic_state_and_no_r0():
    model = rs.model("S' = 2 - S*I - S; E' = 1 + S*I - 2*E; I' = 1 + E - 2*I")
    assert rs.endemic(model).values == pytest.approx({"S": 1, "E": 1, "I": 1})
    assert rs.check(model, "globally_stable(endemic)").status != "refuted"
    with pytest.raises(rs.ModelError, match="no disease-free state"):
        rs.reproduction_number(model)


@pytest.mark.parametrize(
    ("equations", "values", "expected"),
    [
        (
            "S' = b*(S + I) - c*S*I - d*S + g*I; I' = c*S*I - (d + g)*I",
            {"b": 0.1, "d": 0.1, "c": 1, "g": 0.2},
            10 / 3,
        ),
        ("S' = 1 - (b*I + e)*S - S; I' = (b*I + e)*S - I", {"b": 2, "e": 0}, 2),
        ("S' = 1 - 2*S*I/(1 + 3*I^h) - S; I' = 2*S*I/(1 + 3*I^h) - I", {"h": 0}, 0.5),
        (
            "S' = r*S^2/(1 + S) - d*S - c*S^2 - S*I; I' = S*I - I",
            {"r": 3, "d": 1, "c": 0.1},
            (19 + 321**0.5) / 2,
        ),
    ],
    ids=["births equal deaths", "no spillover", "exponent zero", "Allee effect with no closed form"],
)
def test_values_that_are_a_special_case(equations, values, expected):
    model = rs.model(equations, values, initial={"S": 0.9, "I": 0.1})
    assert model.evaluate("R0") == pytest.approx(expected)


def test_an_exponent_that_may_be_zero_gives_no_general_formula():
    model = rs.model("S' = 1 - b*S*I/(1 + I^h) - S; I' = b*S*I/(1 + I^h) - I", assume=["h >= 0"])
    with pytest.raises(rs.ModelError, match="exponent h may be 0"):
        rs.reproduction_number(model)
    assert model.at({"h": 2, "b": 3}).evaluate("R0") == 3
