"""Sweeps of simulations, here and on executors."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import relapse_sym as rs
from relapse_sym.simulation import sweeps

GRID = {"lambda": np.array([0.02, 0.03]), "w": [5, 27, "55/2"]}
TIMES = [100, 400]


@pytest.fixture(scope="module")
def serial():
    return rs.sweep(rs.load("herpes"), GRID, TIMES)


def test_the_axes_are_the_parameters_and_then_time(serial):
    assert serial["I"].shape == (2, 3, 2) and serial.finished.all()
    assert serial["I"][1, 1] == pytest.approx([0.002033313954, 0.005041637764], rel=1e-8)
    assert serial.parameters["w"].tolist() == [5, 27, 27.5]
    assert "6 finished" in str(pickle.loads(pickle.dumps(serial)))


@pytest.mark.parametrize(
    "pool",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))],
)
def test_executors_give_the_serial_result(serial, pool):
    with pool() as executor:
        assert np.array_equal(rs.sweep(rs.load("herpes"), GRID, TIMES, executor=executor)["R"], serial["R"])


def test_a_dask_cluster_gives_the_serial_result(serial):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        swept = rs.sweep(rs.load("herpes"), GRID, TIMES, executor=client.get_executor())
    assert np.array_equal(swept["I"], serial["I"])


def test_a_failed_run_does_not_stop_the_others():
    model = rs.model("x' = x^2", {"x0": 1}, initial={"x": "x0"})
    with pytest.warns(rs.ModelWarning, match="1 of 3 runs failed. At x0 = 2: the solution blows up"):
        swept = rs.sweep(model, {"x0": [0.5, 2, 0.75]}, [1])
    assert swept["x"][:, 0] == pytest.approx([1, np.nan, 3], nan_ok=True)
    assert swept.finished.tolist() == [True, False, True] and list(swept.failures) == [(1,)]


def test_an_interrupt_keeps_what_was_finished(monkeypatch):
    run_quietly = sweeps.run_quietly

    def interrupted_at_the_third(model, *arguments):
        if model.parameters["k"] == 3:
            raise KeyboardInterrupt
        return run_quietly(model, *arguments)

    monkeypatch.setattr(sweeps, "run_quietly", interrupted_at_the_third)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        swept = rs.sweep(rs.model("x' = -k*x", initial={"x": 1}), {"k": [1, 2, 3, 4]}, [1])
    assert swept.interrupted and swept.finished.tolist() == [True, True, False, False]
    assert swept["x"][:2, 0] == pytest.approx(np.exp([-1, -2]))


@pytest.mark.parametrize(
    "grid", [{}, {"w": 3}, {"w": []}, {"ww": [1]}, {"w": [None]}, {"w": range(10**7)}, {"w": [-1]}]
)
def test_bad_grids(grid):
    with pytest.raises(rs.ModelError):
        rs.sweep(rs.load("herpes"), grid, TIMES)
