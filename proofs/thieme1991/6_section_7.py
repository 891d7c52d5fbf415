"""Section 7: the sign of the cosine transform of (72), the two corollaries, and their repair."""

from functools import cache

import relapse_sym as rs
from relapse_sym.claims.arguments import Argument, Claims
from relapse_sym.claims.verdict import Verdict

CLAIMS = Claims()

# co and si stand for cos(y*tau0) and sin(y*tau0), and N is the numerator of (74).
TRANSFORM = """
real(y, co, si)
k1 = 1 + rho1
k2 = 1 + rho2
D = (rho2 - rho1)*exp(-k1*tau0)
N(u, v) = k1*(k2^2 + y^2) + D*((y^2 - k1*k2)*u + y*(k1 + k2)*v)
"""
GENTLE = {"rho1": 0, "rho2": 1, "tau0": 1}


@cache
def plateau() -> rs.Model:
    return rs.load("hiv-plateau")


@cache
def numerator() -> Verdict:
    says = "integral(cos(a*y)*P(a), a, 0, inf) == N(cos(y*tau0), sin(y*tau0))/((k1^2 + y^2)*(k2^2 + y^2))"
    return rs.check(plateau(), says, let=TRANSFORM)


def about_the_transform() -> Argument:
    argument = Argument(plateau(), TRANSFORM)
    argument.use(
        f"The cosine transform of P has the sign of {TRANSFORM.splitlines()[-1]}, with D = "
        "(rho2 - rho1)*exp(-k1*tau0), k1 = 1 + rho1, k2 = 1 + rho2, u = cos(y*tau0) and v = sin(y*tau0)",
        numerator(),
    )
    return argument


def counterexample() -> dict[str, float]:
    return {name: float(value) for name, value in plateau().at(GENTLE).parameters.items()}


@cache
def positive_transform() -> Verdict:
    argument = about_the_transform()
    argument.show(
        "The oscillating part has a bounded amplitude",
        "(y^2 - k1*k2)^2 + (y*(k1 + k2))^2 == (k1^2 + y^2)*(k2^2 + y^2) < (k2^2 + y^2)^2",
    )
    argument.cite("Cauchy-Schwarz inequality", "So N exceeds (k1 - D)*(k2^2 + y^2), for every y.")
    return argument.conclusion("If D <= k1, the cosine transform of P is positive for every y.")


@CLAIMS.add(
    "Section 7, sign of the cosine transform",
    "it is negative at y*tau0 = (s + 2*n)*pi, for every 1 < s < 2 and large n",
    expect="refuted",
)
def printed_sign() -> Verdict:
    argument = about_the_transform()
    argument.show(
        "For 3/2 <= s < 2 the cosine is not negative, so for all rates N is positive once y >= k2^2",
        "N(co, si) > 0",
        ["co >= 0", "si >= -1", "y >= k2^2"],
    )
    argument.lemma(positive_transform())
    argument.show("At rho1 = 0, rho2 = 1 and tau0 = 1", "D <= k1", at=GENTLE)
    reason = "For s >= 3/2 it is positive for all large n; and for some rates it is positive at every y."
    return argument.refutation(reason, counterexample())


@CLAIMS.add(
    "Section 7, sign of the cosine transform, corrected",
    "negative for large n if 1 <= s < 2 and (rho2 - rho1)*exp(-(1 + rho1)*tau0)*cos(s*pi) < -1 - rho1",
)
def corrected_sign() -> Verdict:
    argument = about_the_transform()
    argument.show(
        "For such s the sine is not positive, and N is negative for all large y",
        "N(co, si) < 0",
        ["si <= 0", "D*co < -k1", "y > 0", "y^2*(-D*co - k1) > k1*k2*(k2 - D*co)"],
    )
    return argument.conclusion(
        "Such s exist, near 1, exactly if (rho2 - rho1)*exp(-(1 + rho1)*tau0) > 1 + rho1."
    )


@CLAIMS.add(
    "Example 1, Corollary 1, converse",
    "if (rho2 - rho1)*exp(-(1 + rho1)*tau0) <= 1 + rho1, the endemic state is stable for every infectivity",
)
@cache
def stable_for_every_infectivity() -> Verdict:
    let = "nonnegative(x, gamma, pc)\npositive(p0, xi)\nreal(y, qc)"
    argument = Argument(plateau(), let)
    argument.lemma(positive_transform())
    argument.cite(
        "minimum principle for harmonic functions",
        "The transform of p is analytic for x >= 0 and vanishes at infinity, so there its real part pc >= 0.",
    )
    argument.show(
        "Then (61) fails for every density q, as in Proposition 1 (d)",
        "1 - qc > -(1 + x)*p0*xi*(1/(1 - xi) - gamma)/((1 + x)^2 + y^2) - xi*gamma*pc",
        ["xi < 1", "gamma <= 1", "qc <= 1"],
    )
    return argument.conclusion(
        "If D <= k1, (60) has no root with Re z >= 0, whatever the infectivity and the contact law."
    )


@CLAIMS.add(
    "Example 1, Corollary 1",
    "for every rho1 < rho2, some infectivity makes the endemic state unstable if gamma is near 1",
    expect="refuted",
)
def printed_corollary() -> Verdict:
    argument = Argument(plateau(), TRANSFORM)
    argument.lemma(stable_for_every_infectivity())
    argument.show("At rho1 = 0, rho2 = 1 and tau0 = 1", "rho1 < rho2 and D <= k1", at=GENTLE)
    return argument.refutation(
        "At these rates the endemic state is stable for every infectivity.", counterexample()
    )


@CLAIMS.add(
    "Example 1, Corollary 1, corrected",
    "if (rho2 - rho1)*exp(-(1 + rho1)*tau0) > 1 + rho1, some early peak makes the endemic state unstable",
)
def corrected_corollary() -> Verdict:
    chi, argument = rs.characteristic(rs.endemic(rs.load("hiv"))), Argument(plateau())
    argument.lemma(corrected_sign())
    for rho1, rho2, tau0 in ((0, 8, 0.3), (2, 30, 0.2)):
        rates = {"rho1": rho1, "rho2": rho2, "tau0": tau0}
        result = rs.stability(chi.at({**rates, "a1": 0.002, "a2": 0.004, "r": 1.2, "theta": 1}))
        argument.observe(
            f"At rho1 = {rho1}, rho2 = {rho2}, tau0 = {tau0} and R0 = 1.2, a peak on the ages 0.002 to 0.004 "
            "has a certified unstable root",
            [result.certified and result.unstable_roots > 0],
        )
    return argument.conclusion(
        "The condition on the transform is proved; the rest is Proposition 3, which is sampled."
    )


@CLAIMS.add("Example 2, Corollary 2", "with the late plateau (75) the endemic state is stable")
def late_plateau() -> Verdict:
    # The weight exp(-x*s) adds x to both rates in (74), (77) and (78).
    let = """
    positive(k1, gap, E, K, weight)
    nonnegative(y, ps)
    real(co, si, pc)
    k2 = k1 + gap
    transform = k1/(k1^2 + y^2)*(1 - E*co) + k2/(k2^2 + y^2)*E*co + y*(1/(k1^2 + y^2) - 1/(k2^2 + y^2))*E*si
    """
    argument = Argument(plateau(), let)
    argument.cite(
        "alternating series",
        "Let x + iy be a root with x, y >= 0. As exp(-x*s)*p(s) does not rise, its sine transform ps is not "
        "negative, and by (62) nor is that of q. By (61), pc < 0.",
    )
    argument.show(
        "By (61) the cosine transform of q is positive", "1 + K + weight*pc > 0", ["weight <= 1", "pc >= -1"]
    )
    argument.cite(
        "shift rule of the Laplace transform",
        "Equations (74), (77) and (78) hold at x + iy, up to positive factors, with k1 = 1 + rho1 + x and "
        "k2 = 1 + rho2 + x. So (79) and (80) hold, with co = cos(y*tau0) and si = sin(y*tau0).",
    )
    argument.show(
        "But then (74) is positive, against pc < 0",
        "transform > 0",
        ["E <= 1", "co <= 1", "k2*co - y*si > 0", "y*co + k2*si >= 0"],
    )
    return argument.conclusion("Equation (60) has no root with Re z >= 0, whatever the contact law.")
