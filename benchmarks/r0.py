"""R0 of ODE models, from text to formula, against pyr0compute."""

import itertools
import re
import sys

import sympy as sp
from harness import duration, in_new_process, in_turn, peak_megabytes, print_table

import relapse_sym as rs

# name: (equations, infected, R0 derived by hand). Each @ becomes a new suffix in every call, so
# that neither tool, nor SymPy's cache, has seen the formulas before.
PROBLEMS = {
    "SEIR with relapse, 4 equations": (
        """
        dS/dt = A@ - beta@*S*I - mu@*S
        dE/dt = beta@*S*I - (sigma@ + mu@)*E
        dI/dt = sigma@*E - (gamma@ + mu@)*I + delta@*R
        dR/dt = gamma@*I - (mu@ + delta@)*R
        """,
        ["E", "I", "R"],
        "A@*beta@*sigma@/(mu@*(sigma@ + mu@)*(gamma@ + mu@ - gamma@*delta@/(mu@ + delta@)))",
    ),
    "vector and host, 7 equations": (
        """
        N = S + E + I + R
        dS/dt = A@ - b@*S*Z/N - mu@*S
        dE/dt = b@*S*Z/N - (sigma@ + mu@)*E
        dI/dt = sigma@*E - (gamma@ + mu@)*I
        dR/dt = gamma@*I - mu@*R
        dX/dt = B@ - c@*X*I/N - m@*X
        dY/dt = c@*X*I/N - (k@ + m@)*Y
        dZ/dt = k@*Y - m@*Z
        """,
        ["E", "I", "Y", "Z"],
        "sqrt(b@*c@*sigma@*k@*B@*mu@/(A@*m@^2*(k@ + m@)*(sigma@ + mu@)*(gamma@ + mu@)))",
    ),
}
SUFFIXES = itertools.count(1)


def fresh(equations):
    return equations.replace("@", f"_{next(SUFFIXES)}")


def ours(equations, infected):
    return rs.reproduction_number(rs.model(fresh(equations), infected=infected))


def peer(equations, infected):
    from pyr0compute import R0Model

    return R0Model(fresh(equations), infected=infected).R0


def value(formula):
    """At values that depend on each name alone, without its suffix."""
    names = {symbol: re.sub(r"_\d+$", "", symbol.name) for symbol in formula.free_symbols}
    return float(
        formula.xreplace({symbol: sp.Rational(sum(map(ord, name)), 500) for symbol, name in names.items()})
    )


def main():
    rows = []
    for name, (equations, infected, by_hand) in PROBLEMS.items():
        calls = [lambda tool=tool: tool(equations, infected) for tool in (ours, peer)]  # noqa: B023
        own, theirs, ratio = in_turn(*calls, repeats=9)
        expected = value(rs.model("x' = -x").formula(fresh(by_hand)))
        errors = [abs(value(call()) / expected - 1) for call in calls]
        cold = [in_new_process(__file__, tool, name)[0] for tool in ("ours", "peer")]
        rows.append(
            [
                name,
                f"{duration(own)} / {duration(theirs)}",
                f"{ratio:.1f}",
                " / ".join(f"{error:.0e}" for error in errors),
                " / ".join(f"{peak_megabytes(call):.1f}" for call in calls),
                " / ".join(map(duration, cold)),
            ]
        )
    header = ["problem", "warm, ours / peer", "times faster", "relative error", "peak MB", "new process"]
    print_table("R0 from text to formula, against pyr0compute", header, rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {"ours": ours, "peer": peer}[sys.argv[1]](*PROBLEMS[sys.argv[2]][:2])
    else:
        main()
