"""Draw peak_share.png: how far an early peak must dominate the late plateau, and the oscillation it gives.

Run it with ``python proofs/thieme1991/_figure.py``. The charts are floating point; the marked points are
those that 7_open_question.toml certifies, with the verdicts that it gets.
"""

import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import relapse_sym as rs

HERE = Path(__file__).parent
CLAIMS = HERE / "7_open_question.toml"
AGE = "age at which the peak starts"
SHARE = "share of $R_0$ from the peak"


def certified_points(model: rs.Model) -> list[tuple[dict[str, float], bool]]:
    """The values of each certified stability claim, and whether the equilibrium is stable there."""
    tables = tomllib.loads(CLAIMS.read_text())["claim"]
    defaults = {name: float(value) for name, value in model.parameters.items()}
    return [
        ({**defaults, **table["at"]}, table["says"] == "stable(endemic)")
        for table, result in zip(tables, rs.verify(CLAIMS), strict=True)
        if result.status == "certified" and table["says"].endswith("stable(endemic)")
    ]


def main() -> None:
    model = rs.load("hiv").fix({"a2": "a1 + 0.01"})
    chi, shares = rs.characteristic(rs.endemic(model)), np.linspace(0.95, 1, 101)
    figure, ((by_r0, early), (swing, by_age)) = plt.subplots(2, 2, figsize=(12, 9), layout="constrained")

    points = certified_points(model)
    panels = (
        (by_r0, "r", np.linspace(1.02, 2, 197), "a1", "$R_0$", "Peak on ages 0.005 to 0.015"),
        (early, "a1", np.linspace(0.0001, 0.03, 240), "r", AGE, "Early peaks, $R_0 = 1.5$"),
        (
            by_age,
            "a1",
            np.linspace(0.0001, 0.489, 600),
            "r",
            AGE,
            "All peaks before the plateau, $R_0 = 1.5$",
        ),
    )
    for ax, name, values, held, label, title in panels:
        rs.chart(chi, {name: values, "theta": shares}).plot(ax=ax)
        for point, stable in points:
            if point[held] == float(model.parameters[held]) and point[name] <= values[-1]:
                ax.plot(point[name], point["theta"], "ko", ms=4, mfc="white" if stable else "black")
        ax.set(xlabel=label, ylabel=SHARE, title=title)

    runs = rs.sweep(model, {"theta": shares[::2]}, np.linspace(590, 600, 2000))
    level = rs.endemic(model).values
    for name, label, colour in (("B", "incidence", "#D55E00"), ("I", "infected", "#0072B2")):
        ratio = runs[name] / level[name]
        swing.plot(shares[::2], ratio.max(axis=1), shares[::2], ratio.min(axis=1), color=colour)
        swing.lines[-1].set_label(label)
    swing.set(xlabel=SHARE, ylabel="least and greatest value, over the endemic one", yscale="log")
    swing.set_title("Simulated oscillation at $R_0 = 1.5$")
    swing.legend()
    figure.savefig(HERE / "peak_share.png", dpi=80, metadata={"Software": None})


if __name__ == "__main__":
    main()
