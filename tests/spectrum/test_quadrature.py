import pytest
import sympy as sp
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Integral, Rational, erfc, exp, gamma, log, oo, pi, sqrt

import relapse_sym as rs
from relapse_sym.model.balls import NoEnclosure, enclose
from relapse_sym.model.fitting import expander_for
from relapse_sym.model.quadrature import enclose_integral, estimate_integral
from relapse_sym.model.sampling import sample
from relapse_sym.model.symbols import AGE, BOUND_AGE, RUNNING_AGE
from relapse_sym.model.tails import Beyond

s, u = AGE, RUNNING_AGE
CASES = {
    "weibull": (exp(-((s / 27) ** Rational(3, 2))), 0, oo, 27 * gamma(Rational(5, 3))),
    "singular": (exp(-sqrt(s)) / sqrt(s), 0, oo, 2),
    "lognormal": (erfc((log(s) - 3) / sqrt(2)) / 2, 0, oo, exp(Rational(7, 2))),
    "narrow": (exp(-(10**6) * (s - 27) ** 2), 0, oo, sqrt(pi) / 1000),
    "power": ((1 + s) ** Rational(-5, 2), 0, oo, Rational(2, 3)),
    "singular end": (1 / sqrt(1 - s**2), 0, 1, pi / 2),
    "removable": ((1 - exp(-s)) * exp(-s) / s, 0, oo, log(2)),
    "tanh": (1 - sp.tanh(s), 0, oo, log(2)),
    "gamma survival": (s * sp.uppergamma(Rational(7, 3), s), 0, oo, gamma(Rational(13, 3)) / 2),
    "shifted": ((s - 2) ** Rational(1, 3) * exp(2 - s), 2, oo, gamma(Rational(4, 3))),
    "gompertz": (exp(s) * exp(1 - exp(s)), 0, oo, 1),
    "hazard": ((1 + exp(-(s**3))) * exp(-Integral(1 + exp(-(u**3)), (u, 0, s))), 0, oo, 1),
    "late polynomial": (s * exp(-s), 500, 501, 501 * exp(-500) - 502 * exp(-501)),
}


def integral(density, start, end):
    return Integral(density.xreplace({s: BOUND_AGE}), (BOUND_AGE, start, end))


@pytest.mark.parametrize("name", CASES)
def test_enclosure_is_tight_and_holds_the_value(name):
    density, start, end, value = CASES[name]
    with ctx.workprec(100):
        ball = enclose_integral(integral(density, start, end), {})
    with ctx.workprec(300):
        assert ball.contains(enclose(sp.S(value), {})) and ball.rel_accuracy_bits() > 53


@pytest.mark.parametrize("name", ["weibull", "lognormal", "narrow", "power", "singular end", "hazard"])
def test_sampling_is_within_its_own_estimate(name):
    density, start, end, value = CASES[name]
    cells, error = sample(density, sp.S(start), sp.S(end), 1e-13)
    assert abs(sum(cell.series[0] * cell.length for cell in cells) - float(value)) <= error < 1e-10 * value


@pytest.mark.parametrize(
    ("density", "end"), [(1 / (1 + s), oo), (sqrt(1 - s), 2), (exp(s / 9 - sqrt(s)), oo)]
)
def test_no_number_for_an_integral_that_has_none(density, end):
    with pytest.raises(NoEnclosure):
        enclose_integral(integral(density, 0, end), {})
    with pytest.raises(rs.ModelError):
        estimate_integral(integral(density, 0, end))


def test_estimate_where_no_bound_is_found():
    # The tail of an integral that runs on to infinity has no majorant here.
    density = Integral(exp(-(u**2)), (u, s, oo))
    assert float(estimate_integral(integral(density, 0, 1))) == pytest.approx(
        float(sqrt(pi) * erfc(1) / 2 + (1 - exp(-1)) / 2), rel=1e-11
    )


@settings(max_examples=25)
@given(
    power=st.fractions(-2, 6, max_denominator=3),
    shape=st.fractions("1/3", 3, max_denominator=3),
    start=st.sampled_from([64, 4096]),
)
def test_tail_bound_is_at_least_the_tail(power, shape, start):
    power, shape = Rational(power), Rational(shape)
    with ctx.workprec(128):
        true = enclose(sp.uppergamma((power + 1) / shape, start**shape, evaluate=False) / shape, {})
        try:
            bound = Beyond(arb(start), expander_for(64)).integral(s**power * exp(-(s**shape)), 0.0)
        except NoEnclosure:
            assert shape * start**shape <= power + 1 + Rational(1, 100)  # still rising
        else:
            assert true < bound
