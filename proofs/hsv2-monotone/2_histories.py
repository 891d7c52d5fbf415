"""Proposition 4.1, and the histories of the set D that leave no one susceptible."""

import numpy as np

import relapse_sym as rs
from relapse_sym.claims.arguments import Argument, Claims
from relapse_sym.claims.verdict import Verdict

CLAIMS = Claims()

FUNCTIONAL = "F = lambda*I*(1 - I - R) - (d + gamma)*I + gamma*exp(-d*w)*I(t - w)"

# The lower history, and what is added to it: exp(-mu*t) times a positive function that does not fall.
HISTORY = "level + swing*sin(speed*t + phase) + gap*exp(-mu*(t + w))*(1 + tanh(steep*(t + turn))/2)"


@CLAIMS.add(
    "Proposition 4.1",
    "inequality (4.1) holds for ordered histories in D",
    note="The inequality is strict only if the two histories differ.",
)
def ordered_pairs() -> Verdict:
    names = ("level", "swing", "speed", "phase", "gap", "mu", "steep", "turn")
    model = rs.load("hsv2-monotone").define(FUNCTIONAL).starting(history={"I": HISTORY})
    rng = np.random.default_rng(0)

    def holds() -> bool:
        d, gamma, contacts, w, faster = 10 ** rng.uniform(-2, 0.3, 5)
        level, mu = rng.uniform(0.05, 0.95), d + faster
        swing = level * (1 - level) * rng.uniform(0.1, 1)
        gap = (1 - level - swing) / 1.5 * rng.uniform(0.1, 1)
        shape = (
            level,
            swing,
            rng.uniform(1, 20) / w,
            rng.uniform(0.1, 6),
            gap,
            mu,
            10 / w,
            rng.uniform(0.01, 1) * w,
        )
        values = {"d": d, "gamma": gamma, "lambda": contacts, "w": w, **dict(zip(names, shape, strict=True))}
        lower, upper = (
            rs.simulate(model.at({**values, "gap": size}), [0], 1e-11) for size in (gap / 100, gap)
        )
        rise = upper["I"][0] - lower["I"][0]
        factor = mu - contacts - d - gamma - contacts * gamma * w * (1 + np.exp((mu - d) * w))
        return upper["F"][0] - lower["F"][0] + mu * rise > factor * rise

    argument = Argument(model)
    argument.observe(
        "Both sides were evaluated on seeded rates and ordered pairs", (holds() for _ in range(40))
    )
    return argument.conclusion("It held on every pair tried.")


@CLAIMS.add("Theorem 4.5, histories with S <= 0", "S = 1 - I - R turns positive in finite time")
def susceptibles_return() -> Verdict:
    argument = Argument(rs.load("hsv2-monotone"), "real(S)")
    argument.show("S obeys (3.2)", "derivative(1 - I - R) == d - lambda*(1 - I - R)*I - d*(1 - I - R)")
    argument.show(
        "While I is positive and S is not, S rises at least at the rate d",
        "d - lambda*S*I - d*S >= d",
        ["S <= 0"],
    )
    argument.cite("mean value theorem", "So S is positive after the time -S(0)/d.")
    return argument.conclusion(
        "Every solution from D enters the region S > 0, where the global theorems apply."
    )
