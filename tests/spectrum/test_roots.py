import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import relapse_sym as rs

HAYES = rs.characteristic("z + a + b*exp(-z*tau)", parameters={"a": 1, "b": 2, "tau": 1})


def at_zero(equations, **parameters):
    model = rs.model(equations, parameters=parameters)
    return rs.characteristic(rs.equilibrium(model, near=dict.fromkeys(model.variables, 0)))


def values(found):
    return [root.value for root in found]


@pytest.fixture(scope="module")
def herpes():
    return rs.characteristic(rs.endemic(rs.load("herpes")))


@pytest.mark.parametrize(
    ("rate", "rightmost", "pair"),
    [
        (0.02, -0.00216537368474, -0.00734802330866 + 0.208807868823j),
        (0.03, -0.00331664637186, -0.00734766257159 + 0.208808402243j),
        (0.05, -0.00561915178550, -0.00734695864778 + 0.208809481155j),
    ],
)
def test_herpes_rightmost_roots(herpes, rate, rightmost, pair):
    found = rs.roots(herpes.at({"lambda": rate}))
    assert found.certified
    assert values(found[:3]) == pytest.approx([rightmost, pair, pair.conjugate()], rel=1e-11)
    assert found[0].value.imag == 0


def test_herpes_disease_free_root():
    state = rs.disease_free(rs.load("herpes").at({"lambda": 0.0001}))
    assert rs.roots(state)[0].value == pytest.approx(-0.000125509317521, rel=1e-11)


@pytest.mark.parametrize(
    ("re", "im", "count"), [((-0.15, 0.05), (-5, 5), 44), ((-0.3, 0.05), (-116, 116), 998)]
)
def test_clearing_the_denominator_adds_one_root(herpes, re, im, count):
    model = rs.load("herpes")
    cleared = f"{herpes.P} + ({herpes.Q})*exp(-z*w)".replace("R0", f"({rs.reproduction_number(model)})")
    typed = rs.roots(rs.characteristic(cleared, parameters=model.parameters), re, im)
    true = rs.roots(herpes, re, im)
    assert (len(typed), len(true)) == (count, count - 1)
    assert typed.certified and true.certified
    assert typed[0].value == pytest.approx(-1 / 7300)
    assert values(typed[1:]) == pytest.approx(values(true), rel=1e-14)


def test_xu2013_roots():
    found = values(rs.roots(rs.endemic(rs.load("xu2013")), (-1.3, 1), (-3, 3)))
    for root in (-0.1, -0.1585328531034, -1.183580360694 + 2.286722874737j):
        assert min(abs(value - root) for value in found) < 1e-11


@given(
    a=st.integers(-30, 30).map(lambda k: k / 10),
    b=st.integers(-50, 50).filter(bool).map(lambda k: k / 7),
    tau=st.sampled_from([0.01, 0.3, 2, 11]),
    left=st.floats(-6, 0),
    bottom=st.floats(-40, 10),
)
def test_every_branch_of_lambert_w_is_enclosed(a, b, tau, left, bottom):
    re, im = ((left - 0.0123) / tau, 40), ((bottom + 0.0123) / tau, 30 / tau)
    found = rs.roots(HAYES.at({"a": a, "b": b, "tau": tau}), re, im)
    with mpmath.workdps(40):
        a, b, tau = (mpmath.mpf(repr(x)) for x in (a, b, tau))
        branches = [mpmath.lambertw(-b * tau * mpmath.exp(a * tau), k) / tau - a for k in range(-8, 9)]
        expected = [z for z in branches if re[0] <= z.real <= re[1] and im[0] <= z.imag <= im[1]]
        assert found.certified and sum(root.multiplicity for root in found) == len(expected)
        assert all(any(abs(z - root.value) <= root.radius for root in found) for z in expected)
    assert all(x.value.real >= y.value.real for x, y in zip(found, found[1:], strict=False))


@pytest.mark.parametrize(
    ("re", "im"),
    [
        ((-2, 0), (-1, 1)),
        ((-1, 0), (0, 1)),
        ((-2, -1), (-1, 0)),
        ((-1, -1), (0, 0)),
        ((-1.000001, -0.9), (-1e-9, 7)),
    ],
)
def test_double_root_in_any_box_that_holds_it(re, im):
    (root,) = rs.roots(rs.characteristic("z + exp(-1 - z)"), re, im)
    assert (root.value, root.multiplicity) == (-1, 2)
    assert root.radius < 1e-15


def test_close_roots_are_separated_as_far_as_the_digits_allow():
    close = rs.roots(rs.characteristic("z + exp(-1 - z) + 1e-20"), (-2, 0), (-1, 1))
    assert [root.value.imag for root in close] == pytest.approx([2**0.5 * 1e-10, -(2**0.5) * 1e-10])
    closer = rs.characteristic("z + exp(-1 - z) - 1e-40")
    assert [root.multiplicity for root in rs.roots(closer, (-2, 0), (-1, 1))] == [2]
    assert [root.multiplicity for root in rs.roots(closer, (-2, 0), (-1, 1), digits=40)] == [1, 1]


@given(st.dictionaries(st.integers(-9, 9), st.integers(1, 4), min_size=1, max_size=3))
def test_multiplicities_of_a_polynomial(powers):
    found = rs.roots(
        rs.characteristic("*".join(f"(z - ({k})/4)^{m}" for k, m in powers.items())), (-3, 3), (-1, 1)
    )
    assert found.certified
    assert {4 * root.value: root.multiplicity for root in found} == powers


def test_a_factor_repeated_in_two_blocks_is_one_root():
    found = rs.roots(at_zero("x' = -x/10\ny' = x(t - 1) - y/10\nu' = y - u"))
    assert [(root.value, root.multiplicity) for root in found] == [(-0.1, 2), (-1, 1)]


def test_digits():
    found = rs.roots(rs.characteristic("z + 2*exp(-z)"), digits=120)
    with mpmath.workdps(140):
        assert abs(found[0].precise - mpmath.lambertw(-2)) < mpmath.mpf(10) ** -120
        assert found[1].precise == found[0].precise.conjugate()


def test_zero_delay_leaves_one_root():
    found = rs.roots(at_zero("x' = -x(t - tau)", tau=0), (-1e3, 1e3), (-1e3, 1e3))
    assert values(found) == [-1]


def test_no_root_is_reported_left_of_the_abscissa_of_convergence():
    found = rs.roots(at_zero("x' = -integral(exp(-s)*x(t - s), s, 0, inf)"), (-5, 5), (-5, 5))
    assert values(found) == pytest.approx([(-1 + 1j * 3**0.5) / 2, (-1 - 1j * 3**0.5) / 2])
    assert found.clipped and found.converges_right_of == -1 and "clipped" in str(found)
    # The continuation of this function vanishes at (-5 - sqrt(13))/2 too.
    found = rs.roots(at_zero("x' = -4*x + integral(exp(-s)*x(t - s), s, 0, inf)"), (-9, 9), (-9, 9))
    assert values(found) == pytest.approx([(-5 + 13**0.5) / 2])


def test_a_piece_with_weight_zero_has_no_abscissa():
    chi = at_zero("x' = -3*x + integral(piecewise(0, s < 1, c*exp(-s))*x(t - s), s, 0, inf)", c=0)
    assert values(rs.roots(chi)) == [-3]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        ("(z + 2)*(z + 3)/(z - 1)", {-2: 1, -3: 1}),
        ("(z - 1 + exp(-z))/z", {0: 1}),
        ("(z - 1 + exp(-z))/z^2", {}),
    ],
)
def test_zeros_of_a_denominator(function, expected):
    found = rs.roots(rs.characteristic(function), (-4, 4), (-1, 1))
    assert found.certified and {root.value: root.multiplicity for root in found} == expected


def test_boxes_of_other_shapes():
    chi, branches = rs.characteristic("z + 2*exp(-z)"), lambertw(-2, np.arange(-40, 40))
    assert len(rs.roots(chi, (-3, None))) == (branches.real > -3).sum()
    assert (
        len(rs.roots(chi, np.array([-900, 900]), [0, 50]))
        == ((branches.imag > 0) & (branches.imag < 50)).sum()
    )
    assert all(-120 <= root.value.imag <= -100 for root in rs.roots(chi, im=(-120, -100)))
    assert len(rs.roots(chi, (5, 6), (1, 2))) == 0


@pytest.mark.parametrize(
    "arguments",
    [
        {"re": (1, 0)},
        {"re": 3},
        {"im": (0, math.nan)},
        {"re": (-math.inf, 0)},
        {"digits": 0},
        {"re": (-99, 0)},
    ],
)
def test_bad_requests(arguments):
    with pytest.raises(rs.ModelError):
        rs.roots(HAYES, **arguments)


def test_result_prints_and_pickles():
    found = rs.roots(HAYES, (-6, 1), (-300, 300))
    assert pickle.loads(pickle.dumps(found)) == found
    assert "certified complete" in str(found) and "more" in str(found)
    assert len(found.listing().splitlines()) == len(found) + 2
    assert found.as_json()["roots"][0]["re"] == found[0].value.real
