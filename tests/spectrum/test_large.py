"""Blocks that are evaluated as matrices."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import relapse_sym as rs
from relapse_sym.spectrum import expanded


def at_zero(lines):
    model = rs.model("\n".join(lines))
    return rs.characteristic(rs.equilibrium(model, near=dict.fromkeys(model.variables, 0)))


def ring(size, gain):
    """Its function is (z + 1)**size - (gain*exp(-z))**size. The units change by 1000 at each stage."""
    units = [f"1000^({1 - size})", *["1000"] * (size - 1)]
    return at_zero(f"x{i}' = -x{i} + ({gain})*{units[i]}*x{(i - 1) % size}(t - 1)" for i in range(size))


def test_ring_of_thirty_compartments():
    turns = np.exp(2j * np.pi * np.arange(30) / 30)
    expected = (lambertw(1.5 * np.e * turns[:, None], np.arange(-3, 4)) - 1).ravel()
    result = rs.stability(ring(30, 1.5))
    assert result.certified and result.unstable_roots == result.mpmath_count == (expected.real > 0).sum()
    assert result.abscissa == pytest.approx(expected.real.max(), rel=1e-13)


def test_large_block_on_and_near_the_axis():
    assert rs.stability(ring(13, 1)).status == "marginal"
    result = rs.stability(ring(13, "1 + 1e-25"))
    assert result.certified and result.unstable_roots == 1
    assert result.abscissa / 1e-25 == pytest.approx(0.5)


def test_equal_groups_share_a_root():
    size = 10
    total = " + ".join(f"x{j}" for j in range(size))
    found = rs.roots(
        at_zero(f"x{i}' = -x{i}(t - 1)/4 + ({total})/10" for i in range(size)), (-1, 2), (-1, 1), digits=30
    )
    assert found.certified and [root.multiplicity for root in found] == [1, size - 1]
    with mpmath.workdps(40):
        assert abs(found[1].precise - mpmath.lambertw(-0.25)) < 1e-30


@settings(max_examples=8)
@given(st.lists(st.integers(-20, 20).filter(bool), min_size=6, max_size=6))
def test_matrix_and_expanded_determinant_agree(numbers):
    a, b, c, d, e, f = (f"({number}/7)" for number in numbers)
    chi = at_zero(
        [
            f"x' = -1.1*x + {a}*y(t - 1) + {b}*u",
            f"y' = {c}*x - 0.3*y + {d}*y(t - 0.4)",
            f"u = {e}*integral(s*exp(-s)*x(t - s), s, 0, 2) + {f}*y",
        ]
    )
    small = rs.roots(chi, (-1, 9), (-9, 9))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(expanded, "_LARGEST_BLOCK", 1)
        large = rs.roots(chi, (-1, 9), (-9, 9))
    assert small.certified and large.certified
    assert [root.value for root in large] == pytest.approx([root.value for root in small], abs=1e-13)
