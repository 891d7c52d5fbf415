import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import relapse_sym as rs
from relapse_sym.report.figures.plots import save

COARSE = np.linspace(-4.9, 5, 15)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def sirs():
    return rs.load("sirs")


def legend(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curves(collection):
    return np.concatenate(collection.get_segments()).T


def test_boundaries_are_finer_than_the_grid(ax):
    chart = rs.chart("z + a + b*exp(-z)", {"a": COARSE[::-1], "b": COARSE})
    assert chart.plot(ax, ["a^2 + b^2 < 9"]) is ax
    a, b = curves(ax.collections[1])
    with np.errstate(invalid="ignore"):
        hopf = abs(np.sqrt(b**2 - a**2) - np.arccos(-a / b))
    assert len(a) > 15 and np.fmin(abs(a + b), hopf).max() < 5e-3
    assert np.hypot(*curves(ax.collections[-1])) == pytest.approx(3, abs=2e-3)
    assert legend(ax)[:3] == ["stable", "1 unstable root", "2 unstable roots"]


def test_the_threshold_and_overlays_of_a_model(ax, sirs):
    chart = rs.chart(
        rs.endemic(sirs), {"beta": np.linspace(0.3, 4, 9), "w": np.linspace(1, 12, 9)}, abscissa=True
    )
    chart.plot(ax, {"level": "endemic.I > 0.1", "short": lambda beta, w: w < 3})
    assert ax.lines[0].get_xdata() == pytest.approx(1, abs=1e-3)
    beta, w = curves(ax.collections[-2])
    assert (1 - 1 / beta) / (1 + w) == pytest.approx(0.1, abs=1e-3)
    assert {"no equilibrium", "level", "short"} <= set(legend(ax)) and ax.get_xlabel() == r"$\beta$"
    assert len(chart.plot(Figure().subplots(), abscissa=True).figure.axes) == 2


@pytest.mark.parametrize(
    ("overlay", "message"),
    [("c < 1", "no value for c"), ("R0 > 1", "no value"), (3, "inequality"), (np.add, "booleans")],
)
def test_bad_overlays_are_refused(ax, overlay, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.chart("z + a + b*exp(-z)", {"a": COARSE, "b": COARSE}).plot(ax, [overlay])


def test_the_criterion_vanishes_at_the_switch(ax):
    rs.switches("z + exp(-z*tau)", "tau", 0, 3).plot(ax=ax)
    (curve,) = (line for line in ax.lines if line.get_label() == "$S_{0}$")
    assert curve.get_ydata() == pytest.approx(curve.get_xdata() - math.pi / 2)
    assert "Hopf point" in legend(ax)


def test_without_the_criterion_the_abscissa_is_drawn(ax):
    rs.switches("z - p", "p", -1, 2).plot(ax=ax)
    assert ax.lines[1].get_ydata() == pytest.approx(ax.lines[1].get_xdata(), abs=1e-9)


def test_runs_and_spectra(ax, sirs):
    run = rs.simulate(sirs, np.linspace(0, 20, 50))
    assert legend(run.plot(ax=ax)) == ["$I$", "$R$"] and (ax.lines[1].get_ydata() == run["R"]).all()
    assert (run.plot_phase("I", "R", ax=Figure().subplots()).lines[0].get_xdata() == run["I"]).all()
    unstable = rs.stability(rs.characteristic("z + 2*exp(-z)")).plot(ax=Figure().subplots()).lines[-1]
    assert unstable.get_xdata() == pytest.approx([0.17282] * 2, abs=1e-5)


def test_root_locus(ax):
    rs.plot_root_locus("z^2 + 2*p*z + 1", "p", [0.2, 0.4, 0.6], ax=ax)
    points = np.asarray(ax.collections[0].get_offsets())
    assert len(points) == 6 and np.hypot(*points.T) == pytest.approx(1)


def test_the_envelope_opens_past_the_hopf_point(ax):
    model = rs.model(
        "x' = p*x - y - x*(x^2 + y^2)\ny' = x + p*y - y*(x^2 + y^2)", {"p": 1}, initial={"x": 0.1, "y": 0}
    )
    rs.plot_bifurcation(rs.equilibrium(model, {"x": 0}), "p", [-0.5, 0.25, 1], ax=ax, horizon=100)
    (envelope,) = (line for line in ax.lines if line.get_label() == "simulated envelope")
    assert envelope.get_ydata() == pytest.approx([0, -0.5, -1, 0, 0.5, 1], abs=1e-4)
    assert {"stable equilibrium", "unstable equilibrium", "Hopf point"} <= set(legend(ax))


def test_a_model_gives_all_its_branches(ax):
    model = rs.model("I' = beta*I*(1 - I) - I", {"beta": 2}, initial={"I": 0.1})
    rs.plot_bifurcation(model, "beta", [0.5, 2, 4], ax=ax)
    assert [line.get_ydata()[-1] for line in ax.lines[:3]] == pytest.approx([0, 0, 0.75], abs=1e-5)


def test_bars(ax, sirs):
    rs.sensitivity(sirs).plot(ax=ax, quantities=["R0"])
    assert sorted(bar.get_width() for bar in ax.patches) == [-1, 0, 1]


@pytest.mark.parametrize(("name", "mark"), [("a.pdf", b"%PDF"), ("a.svg", b"<svg"), ("a.PNG", b"\x89PNG")])
def test_save(ax, tmp_path, name, mark):
    save(ax, tmp_path / name)
    assert mark in (tmp_path / name).read_bytes()[:400]
    with pytest.raises(rs.ModelError, match="End the name"):
        save(ax.figure, tmp_path / "a.txt")
