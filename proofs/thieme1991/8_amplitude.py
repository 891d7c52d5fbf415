"""How large the oscillation is, once the early peak dominates."""

import numpy as np

import relapse_sym as rs
from relapse_sym.claims.arguments import Argument, Claims
from relapse_sym.claims.verdict import Verdict

CLAIMS = Claims()


@CLAIMS.add("Open question 3, amplitude", "at R0 = 1.5 the incidence swings sixfold from a share of 0.97 on")
def amplitude() -> Verdict:
    model = rs.load("hiv")
    argument, level = Argument(model), rs.endemic(model).values  # the equilibrium does not depend on theta
    for theta in (0.97, 0.98, 1):
        run = rs.simulate(model.at({"theta": theta}), np.linspace(390, 400, 4000))
        (low, high), infected = (np.quantile(run[name] / level[name], [0, 1]) for name in "BI")
        argument.observe(
            f"At theta = {theta}, from t = 390 to 400, B runs from {low:.2g} to {high:.2g} times its endemic "
            f"value, and I from {infected[0]:.2g} to {infected[1]:.2g} times",
            [high > 6 * low],
        )
    return argument.conclusion("The oscillation is large as soon as the share is a little past the boundary.")
