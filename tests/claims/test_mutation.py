"""True statements of the papers, changed at random. The judge is mpmath on formulas copied by hand."""

import ast
import random
import re
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import mpmath
import pytest
from mpmath import exp, log, mpf

import relapse_sym as rs


def herpes(d, gamma, lam, w, **_):
    """van den Driessche and Zou (2007), (6.2) to (6.7)."""
    q = exp(-d * w)
    r0 = lam / (d + gamma * (1 - q))
    infectious = d * (r0 - 1) / lam
    state = SimpleNamespace(
        I=infectious,
        R=gamma * infectious * (1 - q) / d,
        P=lambda z: z**2 + (gamma * q + d * r0) * z + d * (r0 - 1) * (gamma + d) + gamma * d * q,
        Q=lambda z: -gamma * q * (z + d * r0),
    )
    free = SimpleNamespace(chi=lambda z: z + d + gamma - lam - gamma * q * exp(-z * w))
    return {"R0": r0, "endemic": state, "disease_free": free}


def relapse_ode(d, gamma, lam, alpha, **_):
    """van den Driessche and Zou (2007), section 4."""
    r0 = lam * (d + alpha) / (d * (d + alpha + gamma))
    infectious = d * (r0 - 1) / lam
    return {"R0": r0, "endemic": SimpleNamespace(I=infectious, R=gamma * infectious / (d + alpha))}


def xu(A, mu, beta, alpha, gamma, delta, epsilon, tau, **_):
    """Xu (2013), (5)."""
    r0 = A * beta * exp(-mu * tau) / (mu * (mu + gamma + epsilon - gamma * delta / (mu + delta)))
    infectious = mu * (r0 - 1) / (alpha * mu + beta)
    susceptible = A * (1 + alpha * infectious) / (mu * r0)
    exposed = (1 - exp(-mu * tau)) * (A - mu * susceptible) / mu
    state = SimpleNamespace(S=susceptible, E=exposed, I=infectious, R=gamma * infectious / (mu + delta))
    return {"R0": r0, "endemic": state}


FORMULAS = {"herpes": herpes, "relapse-ode": relapse_ode, "xu2013": xu}
NET = "(mu + gamma + epsilon - gamma*delta/(mu + delta))"
THEOREMS = [
    ("R0 < 1", "stable(disease_free)"),
    ("R0 > 1", "unstable(disease_free)"),
    ("R0 > 1", "stable(endemic)"),
    ("R0 > 1", "unique(endemic)"),
]
TRUTHS = [
    ("herpes", "", "R0 == lambda/(d + gamma*(1 - exp(-d*w)))"),
    ("herpes", "R0 > 1", "endemic.I == d*(1 - 1/R0)/(d + gamma*(1 - exp(-d*w)))"),
    ("herpes", "R0 > 1", "endemic.I + endemic.R == 1 - 1/R0"),
    ("herpes", "R0 > 1", "endemic.Q(z) == -gamma*exp(-d*w)*z - gamma*d*R0*exp(-d*w)"),
    ("herpes", "R0 > 1", "endemic.P(0) + endemic.Q(0) == d*(R0 - 1)*(gamma + d - gamma*exp(-d*w))"),
    ("herpes", "R0 > 1", "endemic.P(0)^2 - endemic.Q(0)^2 > 0"),
    ("herpes", "", "disease_free.chi(z) == z + d + gamma - lambda - gamma*exp(-(z + d)*w)"),
    ("herpes", "R0 > 1", "0 < endemic.I < 1"),
    ("herpes", "R0 > 1", "lambda > d"),
    ("herpes", "lambda < 2*d and R0 > 1", "gamma*(1 - exp(-d*w))/d < 1"),
    ("herpes", "gamma > d and w < log(1 + d/(gamma - d))/d", "gamma*(1 - exp(-d*w)) < d"),
    ("relapse-ode", "", "R0 == lambda*(d + alpha)/(d*(d + alpha + gamma))"),
    ("relapse-ode", "R0 > 1", "endemic.R == gamma*d*(R0 - 1)/(lambda*(d + alpha))"),
    ("relapse-ode", "", "gamma/(d + gamma)*alpha/(d + alpha) < 1"),
    ("xu2013", "", f"R0 == A*beta*exp(-mu*tau)/(mu*{NET})"),
    ("xu2013", "R0 > 1", "endemic.I == mu*(R0 - 1)/(alpha*mu + beta)"),
    ("xu2013", "R0 > 1", "endemic.S == A*(1 + alpha*endemic.I)/(mu*R0)"),
    ("xu2013", "R0 > 1", "endemic.S < A/mu"),
    ("xu2013", "R0 < 1", "(mu + delta)*(mu + gamma + epsilon - A*beta*exp(-mu*tau)/mu) > gamma*delta"),
    ("xu2013", "R0 < 1", "(mu + gamma + epsilon)^2 > (A*beta*exp(-mu*tau)/mu)^2"),
    *((name, *theorem) for name in FORMULAS for theorem in THEOREMS),
]
CHANGES = [
    (r" \+ ", " - "),
    (r" - ", " + "),
    (r"(?<=[(=] )-|(?<=\()-", ""),
    (r"\*", "/"),
    (r"\^2", "^3"),
    (r" < ", " > "),
    (r" > ", " < "),
    (r"(?<![\w.^(])1(?![\w.])", "2"),
    (r"(?<![\w.^(])1(?![\w.])", "0.999"),
    (r"(?<![\w.])(d|gamma|lambda|w|mu|beta|alpha|delta|tau|R0)\b(?!\^)", r"\1^2"),
    (r"(?<![\w.])(d|gamma|lambda|w|mu|beta|alpha|delta|tau|R0)\b", r"(2*\1)"),
    (r"^stable", "unstable"),
    (r"^unstable", "stable"),
    (r"\(disease_free\)", "(endemic)"),
    (r"(?<=stable)\(endemic\)", "(disease_free)"),
]


@dataclass(frozen=True)
class Statement:
    model: str
    given: str
    says: str

    def truth_at(self, values):
        """Whether it holds at these values; None outside the hypothesis, or where it is undefined."""
        with mpmath.workdps(120):
            known = _known(self.model, tuple(values.items()))
            try:
                return _value(self.says, known) if not self.given or _value(self.given, known) else None
            except (ZeroDivisionError, TypeError):
                return None

    @property
    def is_false(self):
        return any(self.truth_at(values) is False for values in _points(self.model))

    def verdict(self):
        return rs.check(_model(self.model), self.says, self.given or None)


@cache
def _known(model, values):
    known = {name.replace("lambda", "lam"): _number(value) for name, value in values}
    return known | FORMULAS[model](**known)


def _number(value):
    return mpf(repr(value)) if isinstance(value, float) else mpf(str(value.evalf(120)))


class _Exact(ast.NodeTransformer):
    def visit_Constant(self, node):
        return ast.parse(f"mpf('{node.value}')", mode="eval").body


@cache
def _compiled(text):
    text = text.replace("^", "**").replace("lambda", "lam")
    if " == " in text:
        text = "almosteq({}, {}, 1e-90, 1e-90)".format(*text.split(" == "))
    return compile(ast.fix_missing_locations(_Exact().visit(ast.parse(text, mode="eval"))), "claim", "eval")


def _value(text, known):
    # The threshold theorems that the papers prove for these three models.
    above, below = known["R0"] > 1, known["R0"] < 1
    theorems = {
        "stable(disease_free)": below,
        "unstable(disease_free)": above,
        "stable(endemic)": above,
        "unstable(endemic)": False,
        "unique(endemic)": above,
    }
    functions = {"exp": exp, "log": log, "mpf": mpf, "almosteq": mpmath.almosteq}
    return theorems[text] if text in theorems else bool(eval(_compiled(text), functions, known))


@cache
def _model(name):
    return rs.load(name)


@cache
def _points(name):
    draw = random.Random(name)
    names = [*_model(name).parameters, "z"]
    return [{x: float(f"{10 ** draw.uniform(-1.5, 1):.3g}") for x in names} for _ in range(150)]


def _mutated(text):
    for pattern, replacement in CHANGES:
        for match in re.finditer(pattern, text):
            yield text[: match.start()] + match.expand(replacement) + text[match.end() :]


@cache
def mutants():
    """For each truth, every dropped hypothesis and a seeded choice of other changes."""
    draw, found = random.Random(2007), []
    for model, given, says in TRUTHS:
        parts = given.split(" and ") if given else []
        found += [Statement(model, " and ".join(x for x in parts if x != part), says) for part in parts]
        others = [Statement(model, given, text) for text in _mutated(says)]
        others += [Statement(model, text, says) for text in _mutated(given) if " == " not in says]
        count = 5 if (given, says) in THEOREMS else 12
        found += draw.sample(others, min(count, len(others)))
    return list(dict.fromkeys(found))


@pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: f"{truth[0]}: {truth[2]}")
def test_the_true_statements_are_proved(truth):
    statement = Statement(*truth)
    assert not statement.is_false
    assert statement.verdict().status == "proved"


def test_no_false_mutant_is_proved_and_nearly_all_are_refuted():
    false = [mutant for mutant in mutants() if mutant.is_false]
    assert len(false) >= 200
    assert sum("stable" in mutant.says for mutant in false) >= 25
    verdicts = {mutant: mutant.verdict() for mutant in false}
    assert [x for x, verdict in verdicts.items() if verdict.status in ("proved", "certified")] == []
    refuted = {x: verdict for x, verdict in verdicts.items() if verdict.status == "refuted"}
    assert len(refuted) >= 0.95 * len(false), [x for x in false if x not in refuted]
    assert [
        x for x, verdict in refuted.items() if x.truth_at({"z": 1.0} | verdict.counterexample) is not False
    ] == []


def test_a_mutant_that_seems_true_is_refuted_only_by_a_real_counterexample():
    for mutant in mutants()[::2]:
        if "stable" not in mutant.says and not mutant.is_false:
            verdict = mutant.verdict()
            if verdict.status == "refuted":
                assert mutant.truth_at({"z": 1.0} | verdict.counterexample) is False, mutant
