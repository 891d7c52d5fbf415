import pickle
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import Eq, Max, Ne, Rational, cos, exp, log, sin, sqrt

from relapse_sym.symbolic.positivity import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO
from relapse_sym.symbolic.signs.intervals import bounds
from relapse_sym.symbolic.signs.prover import Region, prove, sign_of, truth_at

a, b, d, w, x, p, y = sp.symbols("a b d w x p y")
REGION = Region({**dict.fromkeys([a, b, d, w, x], "positive"), p: "nonnegative", y: "real"})
R0 = a / (d + b * (1 - exp(-d * w)))

# Each true statement beside a false one that is close to it: (true, false, hypotheses).
PAIRS = [
    (a > d, a > b, [R0 > 1]),
    (1 - 1 / R0 >= 0, 1 - 1 / R0 > 0, [R0 >= 1]),
    ((1 - exp(-d * w)) / d < w, (1 - exp(-d * w)) / d < w / 2, []),
    (x - 1 - log(x) >= 0, x - 1 - log(x) > 0, []),
    (a * log(a / b) >= a - b, a * log(a / b) <= a - b, []),
    (a**2 + b**2 + x**2 >= a * b + b * x + a * x, a**2 + b**2 + x**2 > a * b + b * x + a * x, []),
    (exp(-p * w) <= 1, exp(-p * w) < 1, []),
    (exp(y) >= 1 + y, exp(y) >= 1 + y + y**2 / 2, []),
    (1 - p + a * p > 0, 1 - p > 0, [p <= 1]),
    (a + p > 0, a * p > 0, [p <= 1]),
    (Max(a, b) >= (a + b) / 2, Max(a, b) > (a + b) / 2, []),
    (a * b > 1, a > 1, [sqrt(a * b) > 1]),
    (y > 1, y > 2, [sqrt(y) > 1]),
    (Ne(y, 0), y > 0, [sp.Or(sqrt(y) > 1, y < -1)]),
    (p >= 0, p > 0, [p**a < 1]),
    (Ne(y, 1), y > 1, [1 / y < 1]),
    (Eq(a, b), Eq(y, b), [Eq(a**2, b**2), Eq(y**2, b**2)]),
    (Eq(sin(2 * y), 2 * sin(y) * cos(y)), Eq(cos(2 * y), 1 - sin(y) ** 2), []),
    (Eq(log(a * b), log(a) + log(b)), Eq(log(y**2), 2 * log(y)), []),
    (Eq(sqrt(a**2), a), Eq(sqrt(y**2), y), []),
    ((a / (a + d)) ** x < 1, (a / (a + d)) ** y < 1, []),
    (a * exp(-d * w) > b, a * exp(-2 * d * w) > b, [w < log(a / b) / d]),
    (sin(x) < x, sin(y) <= y, []),
    (exp(x) > sum(x**k / sp.factorial(k) for k in range(6)), exp(x) > 1 + x + x**2, []),
    (exp(-x) + sin(x) / 5 + x / 10 > Rational(1, 10), exp(-x) + sin(x) / 5 + x / 10 > Rational(3, 10), []),
]


@pytest.mark.parametrize(("true", "false", "hypotheses"), PAIRS, ids=lambda value: str(value)[:30])
def test_the_true_one_is_proved_and_its_neighbour_is_not(true, false, hypotheses):
    region = REGION.given(*hypotheses)
    assert prove(true, region, 4)
    assert not prove(false, region, 0.4)


def test_a_formula_that_may_be_undefined_is_not_proved():
    statement = sp.Gt(1 / (a - b) ** 2, 0, evaluate=False)
    assert "defined" in prove(statement, REGION).missing
    assert prove(statement, REGION, where_defined=True)
    assert prove(statement, REGION.given(Ne(a, b)))


def test_an_empty_region_is_recognised():
    assert prove(sp.false, REGION.given(R0 > 1, a < d))
    assert not prove(sp.false, REGION.given(R0 > 1, a < 2 * d), 0.5)


def test_signs():
    formulas = (R0 - 1, d - a, p, a * b - b * a, a - b)
    found = [sign_of(formula, REGION.given(R0 > 1), cheap=True) for formula in formulas]
    assert found == [POSITIVE, NEGATIVE, NONNEGATIVE, ZERO, None]
    assert pickle.loads(pickle.dumps(REGION)) == REGION


def test_truth_at_a_point_is_exact():
    tiny = Rational(1, 10**200)
    assert truth_at(exp(x) > 1 + x, {x: tiny}) is True
    assert truth_at(a * exp(-x) > b, {a: exp(3), x: sp.Integer(3), b: sp.S.One}) is False
    assert truth_at(log(y) < 1, {y: sp.Integer(-1)}) is None


SMALL = st.integers(-3, 3)
GRID = [Fraction(k, 4) for k in (0, 1, 2, 3, 4, 6, 8, 20)]


@given(st.lists(SMALL, min_size=5, max_size=5), st.lists(SMALL, min_size=4, max_size=4), st.booleans())
def test_what_is_proved_holds_on_a_grid(goal, bound, strict):
    def polynomial(weights, u, v):
        return sum(k * term for k, term in zip(weights, (1, u, v, u * v, v * v), strict=False))

    hypothesis = (sp.Gt if strict else sp.Ge)(polynomial(bound, a, p), 0)
    if prove(sp.Gt(polynomial(goal, a, p), 0), REGION.given(hypothesis), cheap=True):
        values = ((polynomial(bound, u, v), polynomial(goal, u, v)) for u in GRID[1:] for v in GRID)
        assert all(value > 0 for test, value in values if test > 0 or (test == 0 and not strict))


@given(st.floats(-30, 30), st.floats(0, 5), st.floats(0, 1))
def test_interval_bounds_hold_the_value(low, width, share):
    formula = exp(-y) * sin(3 * y) - y**3 / (1 + y**2) + sqrt(2 + cos(y))
    high = low + width
    point = min(low + share * width, high)
    least, most = bounds(formula, {y: (low, high)})
    with mpmath.workdps(50):
        assert least <= sp.lambdify(y, formula, "mpmath")(mpmath.mpf(point)) <= most
