"""Characteristic roots in a box: relapse_sym, certified, against qpmr."""

import sys
import warnings

import mpmath
import numpy as np
from harness import duration, in_new_process, in_turn, median_seconds, peak_megabytes, print_table

mpmath.mp.dps = 30


def herpes():
    """Equation (6.6) of van den Driessche and Zou (2007): coefficients by rising power, and delays."""
    d, gamma, rate, w = 1 / mpmath.mpf(7300), 1 / mpmath.mpf("3.5"), mpmath.mpf("0.03"), 27
    relapse = gamma * mpmath.exp(-d * w)
    force = d * (rate / (d + gamma - relapse) - 1)
    plain = [d * (force + relapse) + force * gamma, force + relapse + d, 1]
    return [[float(c) for c in row] for row in (plain, [-relapse * (d + force), -relapse, 0])], [0.0, 27.0]


def oscillator():
    """A third-order equation with three delays."""
    return [[2.0, 3.0, 1.5, 1.0], [0.7, -1.2, 0.0, 0.0], [-0.4, 0.0, 0.9, 0.0], [1.1, 0.3, 0.0, 0.0]], [
        0.0,
        1.0,
        2.5,
        4.2,
    ]


PROBLEMS = [
    ("herpes", herpes, (-0.15, 0.05), (-5, 5)),
    ("herpes", herpes, (-0.3, 0.05), (-116, 116)),
    ("three delays", oscillator, (-3, 1), (-50, 50)),
    ("three delays", oscillator, (-5, 1), (-500, 500)),
]


def our_solver(rows, delays, re, im):
    import relapse_sym as rs

    polynomials = [" + ".join(f"({c!r})*z^{k}" for k, c in enumerate(row)) for row in rows]
    chi = rs.characteristic(
        " + ".join(f"({p})*exp(-{tau!r}*z)" for p, tau in zip(polynomials, delays, strict=True))
    )

    def solve():
        found = rs.roots(chi, re, im)
        assert found.certified
        return np.array([root.value for root in found])

    return solve


def peer_solver(rows, delays, re, im):
    import qpmr

    warnings.filterwarnings("ignore", category=np.exceptions.ComplexWarning)
    return lambda: qpmr.qpmr(np.array(rows), np.array(delays), region=[*re, *im])[0]


def reference_count(rows, delays, re, im):
    """The winding number from dense samples of the box's edge."""
    corners = [complex(re[0], im[0]), complex(re[1], im[0]), complex(re[1], im[1]), complex(re[0], im[1])]
    edges = zip(corners, corners[1:] + corners[:1], strict=True)
    z = np.concatenate([np.linspace(a, b, 400_000) for a, b in edges])
    values = sum(np.polyval(row[::-1], z) * np.exp(-tau * z) for row, tau in zip(rows, delays, strict=True))
    turns = np.angle(values[1:] / values[:-1])
    assert abs(turns).max() < 1
    return round(turns.sum() / (2 * np.pi))


def accuracy(found, rows, delays):
    """How many distinct roots mpmath reaches from the answers, and the largest distance to one."""
    exact = [
        ([mpmath.mpf(repr(c)) for c in row[::-1]], mpmath.mpf(repr(tau)))
        for row, tau in zip(rows, delays, strict=True)
    ]

    def function(z):
        return sum(mpmath.polyval(row, z) * mpmath.exp(-tau * z) for row, tau in exact)

    true = [mpmath.findroot(function, (z, z + 1e-9), verify=False) for z in map(complex, found)]
    distinct = {(round(float(z.real), 9), round(float(z.imag), 9)) for z in true}
    return len(distinct), float(max(abs(z - complex(w)) for z, w in zip(true, found, strict=True)))


def comparison():
    for number, (name, problem, re, im) in enumerate(PROBLEMS):
        solvers = [solver(*problem(), re, im) for solver in (our_solver, peer_solver)]
        (our_count, our_error), (peer_count, peer_error) = (
            accuracy(solve(), *problem()) for solve in solvers
        )
        count = reference_count(*problem(), re, im)
        assert our_count == count
        ours, peer, ratio = in_turn(*solvers)
        cold = [in_new_process(__file__, side, str(number))[0] for side in ("ours", "peer")]
        yield [
            f"{name}, {count} roots",
            duration(ours),
            duration(peer),
            f"{ratio:.1f}",
            f"{our_count} / {peer_count}",
            f"{our_error:.0e} / {peer_error:.0e}",
            " / ".join(f"{peak_megabytes(solve):.1f}" for solve in solvers),
            " / ".join(map(duration, cold)),
        ]


def ring(size):
    import relapse_sym as rs

    model = rs.model("\n".join(f"x{i}' = -x{i} + 1.5*x{(i - 1) % size}(t - 1)" for i in range(size)))
    chi = rs.characteristic(rs.equilibrium(model, near=dict.fromkeys(model.variables, 0)))
    return lambda: rs.stability(chi)


def growth():
    boxes = [our_solver(*herpes(), (-0.4, 0.05), (-top, top)) for top in (116, 1160)]
    sizes = " and ".join(str(len(solve())) for solve in boxes)
    for name, works in ((f"{sizes} roots", boxes), ("stability, 3 and 30 compartments", [ring(3), ring(30)])):
        small, large = (median_seconds(work, repeats=3) for work in works)
        memory = " / ".join(f"{peak_megabytes(work):.1f}" for work in works)
        yield [name, duration(small), duration(large), f"{large / small:.1f}", memory]


def main():
    header = ["problem", "ours", "qpmr", "ratio", "found", "largest error", "peak MB", "new process"]
    print_table("Roots in a box (pairs are ours / qpmr)", header, list(comparison()))
    print_table(
        "Growth of the root finder", ["work", "usual", "ten times", "ratio", "peak MB"], list(growth())
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _, problem, re, im = PROBLEMS[int(sys.argv[2])]
        (our_solver if sys.argv[1] == "ours" else peer_solver)(*problem(), re, im)()
    else:
        main()
