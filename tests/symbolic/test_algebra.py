import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import relapse_sym as rs
from relapse_sym.symbolic.algebra import is_zero
from relapse_sym.symbolic.positivity import NONNEGATIVE, POSITIVE, Positivity
from relapse_sym.symbolic.printing import text
from relapse_sym.symbolic.tidy import R0, in_terms_of_r0, length, tidy

a, b, p, n = sp.symbols("a b p n")
LEAVES = [
    a,
    b,
    p,
    n,
    1 - p,
    b - a,
    sp.exp(-a * b),
    sp.exp(-2 * n),
    sp.exp(a * b / 2),
    sp.sqrt(a),
    a**p,
    sp.S(2),
    sp.S(-1),
]
OPERATIONS = [sp.Add, sp.Add, sp.Mul, lambda x, y: x - y, lambda x, y: x / (1 + y**2)]
formulas = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(lambda join, x, y: join(x, y), st.sampled_from(OPERATIONS), inner, inner),
    max_leaves=7,
)
SIGNS = Positivity({a: POSITIVE, b: POSITIVE, p: NONNEGATIVE, n: NONNEGATIVE}, [p <= 1, a < b])
POINTS = [
    {a: sp.Rational(x, 7), b: sp.Rational(x + gap, 7), p: share, n: sp.S(count)}
    for x, gap in ((1, 1), (2, 40), (30, 1))
    for share in (sp.S.Zero, sp.Rational(2, 3), sp.S.One)
    for count in (0, 3)
]


def close(left, right, point):
    left, right = (side.xreplace(point).evalf(40) for side in (left, right))
    return abs(left - right) <= 1e-25 * (1 + abs(right))


@given(formulas)
def test_tidy_keeps_the_value_and_does_not_lengthen(formula):
    short = tidy(formula, [a + b])
    assert close(short, formula, POINTS[3])
    assert length(short) <= length(formula) + 0.5


@given(formulas)
def test_abbreviating_r0_keeps_the_value(formula):
    r0 = a / (b + p)
    assert close(
        in_terms_of_r0(formula * (a - b - p), r0).xreplace({R0: r0}), formula * (a - b - p), POINTS[3]
    )


@given(formulas)
def test_text_reads_back(formula):
    assert close(rs.model("x' = -x").formula(text(formula)), formula, POINTS[3])


@given(st.lists(formulas, min_size=8, max_size=8))
def test_a_sign_that_is_claimed_holds(batch):
    for formula in batch:
        sign = SIGNS.sign(formula)
        for point in POINTS if sign else ():
            number = (sp.S.One * formula.xreplace(point)).evalf(30, chop=1e-25)
            assert sign.direction * number > 0 if sign.strict else sign.direction * number >= 0
            assert sign.direction != 0 or number == 0


def test_signs_that_need_reparametrising():
    assert SIGNS.sign(a + b - b * sp.exp(-a * b)) == POSITIVE
    assert SIGNS.sign(b - a * p) == POSITIVE
    assert SIGNS.sign(1 - p) == SIGNS.sign(1 - sp.exp(-n)) == NONNEGATIVE
    assert SIGNS.sign(a - b * p) is None


def test_is_zero_knows_exponentials_and_rejects_a_near_miss():
    assert is_zero(sp.exp(-(a + b) * p) - sp.exp(-a * p / 2) ** 2 * sp.exp(-b * p))
    assert not is_zero(sp.exp(-(a + b) * p) - sp.exp(-a * p) * sp.exp(-b))
