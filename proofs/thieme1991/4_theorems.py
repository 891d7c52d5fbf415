"""Theorems 3, 5, 6 and 8, and Propositions 1 and 2.

The paper moves xi until a root reaches the imaginary axis. Where that is not needed, the arguments here
work at a root x + iy with x >= 0 itself, and are proofs.
"""

from functools import cache
from pathlib import Path

import numpy as np

import relapse_sym as rs
from relapse_sym.claims.arguments import Argument, Claims
from relapse_sym.claims.verdict import Verdict

CLAIMS = Claims()

# pc and qc are the integrals of exp(-x*s)*cos(s*y) against the densities p and q; ps is that of the sine.
AT_A_ROOT = """
nonnegative(x, gamma)
positive(p0, xi)
real(y, pc, ps, qc)
K = p0*xi*(1/(1 - xi) - gamma)/((1 + x)^2 + y^2)
"""
EQUATION_61_FAILS = "1 - qc > -(1 + x)*K - xi*gamma*pc"

# Equation (60), times its denominators, whose zeros are negative. The survival is (72), with k = 1 + rho;
# q is an early peak that starts at the age a and lasts about 1/m.
SURVIVAL = "((1 - exp(-(k1 + {0})*tau0))/(k1 + {0}) + exp(-(k1 + {0})*tau0)/(k2 + {0}))"
EQUATION_60 = (
    "(1 + z)*(k1 + z)*(k2 + z)*(m + z)*(1 - m*exp(-a*z)/(m + z)"
    f" + xi*((1/(1 - xi) - gamma)/(1 + z) + gamma*{SURVIVAL.format('z')})/{SURVIVAL.format(0)})"
)


@cache
def general_model() -> rs.Model:
    return rs.load(Path(__file__).with_name("1_any_kernel.toml"))


def at_a_root() -> Argument:
    argument = Argument(
        general_model(), AT_A_ROOT, ["xi < 1", "gamma <= 1", "-1 <= pc <= 1", "-1 <= qc <= 1"]
    )
    argument.cite(
        "triangle inequality",
        "A root x + iy with x >= 0 satisfies (61). As p and q are densities, |pc|, |qc| <= 1.",
    )
    return argument


def stable(argument: Argument) -> Verdict:
    argument.cite(
        "principle of linearised stability", "So no root has x >= 0, and the equilibrium is stable."
    )
    return argument.conclusion("Equation (61) has no solution with x >= 0, whatever the contact law.")


@cache
def unstable_examples() -> list:
    """Seeded cases of (60) that are unstable, so that regaining stability is a test."""
    rng = np.random.default_rng(0)
    ranges = {"k2": (20, 40), "tau0": (0.4, 0.6), "a": (0.002, 0.008), "m": (150, 300), "xi": (0.3, 0.4)}
    draws = [{name: round(rng.uniform(*span), 3) for name, span in ranges.items()} for _ in range(3)]
    functions = [rs.characteristic(EQUATION_60, {**values, "k1": 1, "gamma": 1}) for values in draws]
    return [chi for chi in functions if rs.stability(chi).unstable_roots > 0]


def regains_stability(words: str, changes: list[dict[str, float]]) -> Verdict:
    argument = Argument(general_model())
    results = (rs.stability(chi.at(values)) for chi in unstable_examples() for values in changes)
    argument.observe(
        f"Seeded unstable cases of (60) are certified stable at {' and '.join(map(str, changes))}",
        (result.certified and result.unstable_roots == 0 for result in results),
    )
    return argument.conclusion(f"Each unstable example turned stable as {words}, with all else fixed.")


@CLAIMS.add("Theorem 3", "B and I neither stay above their endemic values nor below them")
def fluctuation() -> Verdict:
    rng, trials = np.random.default_rng(0), []
    for name in ("hiv", "hiv-michaelis-menten"):
        model = rs.load(name)
        for theta in (0.5, 0.98, 1):
            chosen = model.at({"theta": theta, "r": round(rng.uniform(1.4, 3), 2)})
            run, level = rs.simulate(chosen, np.linspace(40, 60, 1000)), rs.endemic(chosen).values
            trials += [
                run[x].min() <= level[x] * (1 + 1e-4) and run[x].max() >= level[x] * (1 - 1e-4) for x in "BI"
            ]
    argument = Argument(general_model())
    argument.observe(
        "From t = 40 to 60 the range of B, and of I, holds the endemic value within 1e-4", trials
    )
    return argument.conclusion("It held on six simulated solutions, some converging and some oscillating.")


@CLAIMS.add("Theorem 5 (a), Proposition 1 (a)", "stable if the infected fraction xi is near 0 or 1")
def extreme_prevalence() -> Verdict:
    return regains_stability("xi neared 0 or 1", [{"xi": xi} for xi in (1e-3, 1e-5, 0.999, 0.99999)])


@CLAIMS.add("Theorem 5 (b), Proposition 1 (b)", "stable if the infected are active only briefly")
def brief_activity() -> Verdict:
    return regains_stability("p(0) grew", [{"k1": k, "k2": k + 20} for k in (30, 300)])


@CLAIMS.add("Theorem 5 (c), Proposition 1 (c)", "stable if the saturation index gamma is near 0")
def little_saturation() -> Verdict:
    return regains_stability("gamma fell", [{"gamma": gamma} for gamma in (0.01, 1e-4)])


@CLAIMS.add("Theorem 5 (d), Proposition 1 (e)", "stable if the infectivity is constant")
def constant_infectivity() -> Verdict:
    argument = at_a_root()
    argument.show("With constant infectivity q is p, and (61) fails", EQUATION_61_FAILS.replace("qc", "pc"))
    return stable(argument)


@CLAIMS.add("Theorem 5 (e), Proposition 1 (f)", "stable if the survival function is convex")
def convex_survival() -> Verdict:
    argument = at_a_root()
    argument.cite("Polya's criterion", "exp(-x*s)*p(s) is convex and falls to 0, so pc >= 0.")
    argument.show("Then (61) fails", EQUATION_61_FAILS, ["pc >= 0"])
    return stable(argument)


@CLAIMS.add("Proposition 1 (d), on the axis", "a root iy with y > 0 satisfies the four inequalities")
@cache
def inequalities_on_the_axis() -> Verdict:
    let = """
    positive(y, p0, xi, ps)
    nonnegative(gamma)
    real(pc)
    K = p0*xi*(1/(1 - xi) - gamma)/(1 + y^2)
    qc = 1 + K + xi*gamma*pc
    qs = y*K + xi*gamma*ps
    """
    argument = Argument(general_model(), let, ["xi < 1", "gamma <= 1", "pc >= -1", "qc <= 1"])
    argument.cite(
        "alternating series", "As p does not rise, its sine transform ps is positive: this is (65)."
    )
    argument.show(
        "With qc and qs taken from (66) and (67)",
        "qc > 0 and qs > 0 and pc < 0 and 0 < y*(1 - qc) + qs < gamma*(ps - y*pc)",
    )
    return argument.conclusion("The four inequalities follow from (66) and (67).")


@CLAIMS.add("Proposition 1 (d)", "stable unless some y > 0 satisfies the four inequalities")
def inequalities_when_unstable() -> Verdict:
    def satisfied_somewhere(chi) -> bool:
        value, y = {x.name: float(number) for x, number in chi.values.items()}, np.linspace(0.01, 60, 6000)

        def survival(z):
            decay = np.exp(-(value["k1"] + z) * value["tau0"])
            return (1 - decay) / (value["k1"] + z) + decay / (value["k2"] + z)

        # At -iy the real part is the cosine transform, and the imaginary part the sine transform.
        p, q = (
            survival(-1j * y) / survival(0),
            value["m"] * np.exp(1j * y * value["a"]) / (value["m"] - 1j * y),
        )
        middle, upper = y * (1 - q.real) + q.imag, value["gamma"] * (p.imag - y * p.real)
        return bool(np.any((q.real > 0) & (q.imag > 0) & (p.real < 0) & (middle > 0) & (middle < upper)))

    argument = Argument(general_model())
    argument.lemma(inequalities_on_the_axis())
    argument.observe(
        "Each seeded unstable case of (60) has such a y", map(satisfied_somewhere, unstable_examples())
    )
    return argument.conclusion(
        "The algebra is proved; that unstable roots must have crossed the axis is sampled."
    )


@CLAIMS.add(
    "Theorem 6, Proposition 2", "stable if the infectivity deviates from its mean by at most that mean"
)
def even_infectivity() -> Verdict:
    argument = at_a_root()
    argument.cite(
        "triangle inequality", "The hypothesis is that |q - p| has integral at most 1, so |qc - pc| <= 1."
    )
    argument.show("Then (61) fails", EQUATION_61_FAILS, ["qc - pc <= 1"])
    return stable(argument)


@CLAIMS.add("Theorem 8", "small disturbances grow or decay at the rate of the rightmost root")
def growth_and_decay() -> Verdict:
    argument, times = Argument(general_model()), np.linspace(8, 20, 4000)
    for theta, nudge in ((1, 1e-7), (0.95, 1e-3)):
        model = rs.load("hiv").at({"theta": theta})
        state = rs.endemic(model)
        level, abscissa = state.values, rs.stability(rs.characteristic(state)).abscissa
        start = {"S": level["S"], "A": level["A"], "i": f"{level['B'] * (1 + nudge)!r}*P(a)"}
        gap = abs(rs.simulate(model.starting(start), times, 1e-12, 1e-14)["B"] - level["B"])
        crests = 1 + np.flatnonzero((gap[1:-1] > gap[:-2]) & (gap[1:-1] > gap[2:]))
        rate = np.polyfit(times[crests], np.log(gap[crests]), 1)[0]
        argument.observe(
            f"At theta = {theta} the spectral abscissa is {abscissa:.4f}, and the simulated rate {rate:.4f}",
            [abs(rate - abscissa) < 0.05 * abs(abscissa)],
        )
    return argument.conclusion(
        "Roots and simulation agree within 5% on both sides of the stability boundary."
    )
