"""Roots and counts for kernels of every kind, against mpmath's quadrature of the definition."""

import mpmath
import pytest
import sympy as sp
from flint import acb, arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import exp, log, mpf

import relapse_sym as rs
from relapse_sym.spectrum.contours import Box, Budget, count_in
from relapse_sym.spectrum.counting import count_unstable
from relapse_sym.spectrum.isolation import Accuracy
from relapse_sym.spectrum.search import Finder
from relapse_sym.spectrum.system import PRECISION, system_of
from relapse_sym.spectrum.taylor import UNIT, Exterior, Region
from relapse_sym.spectrum.transforms import numeric_kernel

# The text, the same density for mpmath, and where it is not smooth or has died out.
KERNELS = {
    "polynomial": ("piecewise(s^3*exp(-s), s < 2, 0)", lambda s: s**3 * exp(-s), [0, 2]),
    "late tail": ("piecewise(0, s < 1, s*exp(-2*s))", lambda s: s * exp(-2 * s), [1, 5, 15, 45]),
    "wave": (
        "cos(3*s)*exp(-2*s)",
        lambda s: mpmath.cos(3 * s) * exp(-2 * s),
        [0, 2, 5, 10, 20, 30, 40, 50, 60],
    ),
    "gamma": (
        "gamma_density(s, 2.5, 3)",
        lambda s: 3 ** mpf(2.5) * s**1.5 * exp(-3 * s) / mpmath.gamma(2.5),
        [0, 1, 5, 25],
    ),
    "gamma survival": (
        "gamma_survival(s, 1.5, 3)",
        lambda s: mpmath.erfc(mpmath.sqrt(3 * s)) + 2 * mpmath.sqrt(3 * s / mpmath.pi) * exp(-3 * s),
        [0, 1, 5, 25],
    ),
    "weibull": ("weibull_density(s, 2.5, 1)", lambda s: 2.5 * s**1.5 * exp(-(s**2.5)), [0, 1, 2, 6]),
}


def at_zero(equations):
    return rs.characteristic(rs.equilibrium(rs.model(equations), near={"x": 0}))


def feedback(density, gain):
    return f"x' = -x + ({gain})*integral(({density})*x(t - s), s, 0, inf)"


def laplace(density, edges, z):
    with mpmath.workdps(25):
        return mpmath.quad(lambda s: density(s) * exp(-z * s), edges)


@pytest.mark.parametrize("name", KERNELS)
@settings(max_examples=5)
@given(
    x=st.sampled_from([-1.0, 0.0, 0.5]),
    y=st.sampled_from([0.0, 1e-9, 0.7, 3.0]),
    radius=st.sampled_from([1e-8, 0.05, 0.25]),
    turn=st.sampled_from([1, -1, 1j, -1j]),
    order=st.integers(1, 6),
)
def test_taylor_models_and_bounds_hold_the_transform(name, x, y, radius, turn, order):
    text, density, edges = KERNELS[name]
    kernel = rs.model(feedback(text, 1)).form.memories[0].kernel
    with ctx.workprec(PRECISION):
        transform = numeric_kernel(kernel, {}).transform
        # The model keeps a constant factor outside the kernel.
        scale = sp.N(
            kernel.pieces[0].density.subs(kernel.pieces[0].density.free_symbols.pop(), 1.5), 25
        ) / density(mpf(1.5))
        with mpmath.workdps(25):
            true = acb(mpmath.mpc(laplace(density, edges, mpmath.mpc(x, y) + radius * turn))) * float(scale)
        region, offset = Region(acb(x, y), arb(radius)), acb(radius * turn)
        assert transform.model(region, order)(offset).overlaps(true + UNIT * 1e-13)
        assert not abs(true) - 1e-13 > transform.size(region)
        assert not abs(true) - 1e-13 > transform.size(
            Exterior(x - radius, max(abs(complex(x, y)) - radius, 0))
        )


@pytest.mark.parametrize("name", KERNELS)
def test_rightmost_root_solves_the_equation(name):
    text, density, edges = KERNELS[name]
    result = rs.stability(at_zero(feedback(text, -9)))
    assert result.certified and result.mpmath_count == result.unstable_roots
    z = result.rightmost[0].value
    assert abs(z + 1 + 9 * laplace(density, edges, z)) < 1e-10


def test_heavy_tail_is_counted_on_the_closed_half_plane():
    # A positive kernel of mass m is stable exactly when m < 1.
    lognormal = "lognormal_density(s, 0, 0.5)"
    stable, unstable = (rs.stability(at_zero(feedback(lognormal, mass))) for mass in (0.99, 1.01))
    assert (stable.status, stable.certified, stable.abscissa, len(stable.rightmost)) == ("stable", True, 0, 0)
    assert (unstable.unstable_roots, unstable.certified, unstable.mpmath_count) == (1, True, 1)

    def density(s):
        return exp(-2 * log(s) ** 2) / (s * mpmath.sqrt(mpmath.pi / 2))

    z = unstable.abscissa
    assert abs(z + 1 - 1.01 * laplace(density, [0, 0.5, 1, 3, 10, 100], z)) < 1e-12
    threshold = count_unstable(at_zero(feedback(lognormal, 1)))
    assert threshold.marginal and not threshold.certified


def test_erlang_kernel_has_the_roots_of_its_chain():
    chain = rs.model("x' = -x - 9*u\ny' = 2*(x - y)\nv' = 2*(y - v)\nu' = 2*(v - u)")
    expected = rs.roots(rs.equilibrium(chain, near=dict.fromkeys("xyvu", 0)), (-1.99, 9), (-9, 9))
    found = rs.roots(at_zero(feedback("gamma_density(s, 3, 2)", -9)), (-9, 9), (-9, 9))
    assert len(found) == 2 and [r.value for r in found] == pytest.approx([r.value for r in expected])


def test_narrow_peak_is_nearly_a_delay():
    peak = "exp(-(s - 1)^2/2e-6)/sqrt(2e-6*pi)"
    result = rs.stability(at_zero(f"x' = -2*integral({peak}*x(t - s), s, 0, inf)"))
    z = result.rightmost[0].value
    assert result.certified and abs(z + 2 * exp(-z + 5e-7 * z**2)) < 1e-12


def test_relapse_model_with_a_weibull_period():
    model = rs.model(
        "I' = lambda*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)\n"
        "R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)\nP(s) = weibull_survival(s, 1.5, 27)",
        parameters={"d": "1/7300", "gamma": "1/3.5", "lambda": 0.03},
    )
    result = rs.stability(rs.endemic(model))
    assert (result.status, result.certified, result.mpmath_count) == ("stable", True, 0)

    def g(z):
        return 1 + laplace(lambda s: exp(-((s / 27) ** 1.5)), [0, 27, 100, 500], z + mpf(1) / 7300) / 3.5

    # The equation is (z + d*R0)*G(z) = d*G(0), with d*R0 = lambda/G(0).
    z = result.abscissa
    assert abs((z + 0.03 / g(0)) * g(z) - g(0) / 7300) < 1e-14


def test_a_list_with_a_root_missing_is_not_complete():
    with ctx.workprec(PRECISION):
        (block,) = system_of(rs.characteristic("z + 8*exp(-z)")).blocks
        box, finder = Box(0.0, 9.0, -9.0, 9.0), Finder(block, Accuracy(), -mpmath.inf)
        assert count_in(block, box, Budget(9)) == 4 and finder.complete(box, 4, Budget(9))
        assert not finder.accounts_for(box, 6)
