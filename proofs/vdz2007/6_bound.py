"""Condition (6.11), a supremum over mu, fails in each panel of Figure 2."""

from functools import partial

import relapse_sym as rs
from relapse_sym.claims.arguments import Argument, Claims
from relapse_sym.claims.verdict import Verdict

CLAIMS = Claims()

LET = "least = d + lambda + gamma + lambda*gamma/d"


def fails(contact_rate: float) -> Verdict:
    argument = Argument(rs.load("herpes").at({"lambda": contact_rate}), LET)
    argument.cite(
        "Taylor series of exp",
        "By (A.2), condition (6.11) asks for mu > least with "
        "least + lambda*gamma*(exp((mu - d)*w) - 1)/(mu - d) < mu. "
        "The fraction exceeds the term (mu - d)^4*w^5/120 of its series.",
    )
    argument.show(
        "The left side with that term, less mu, is positive at mu = least and rises there",
        "lambda*gamma*(least - d)^4*w^5/120 > 0 and 4*lambda*gamma*(least - d)^3*w^5/120 > 1",
        at={},
    )
    argument.cite("convexity", "The difference is convex in mu, so it stays positive beyond.")
    return argument.conclusion("No mu satisfies (A.2) at these values.")


for panel, contact_rate in zip("abcd", (0.0001, 0.02, 0.03, 0.05), strict=True):
    CLAIMS.add(f"Figure 2 ({panel}), (6.11) fails", f"(6.11) does not hold at lambda = {contact_rate}")(
        partial(fails, contact_rate)
    )
