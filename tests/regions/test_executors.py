from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest

import relapse_sym as rs

GRID = {"beta": np.linspace(0.5, 6, 130), "w": np.linspace(0, 30, 130)}


@pytest.fixture(scope="module")
def state():
    return rs.endemic(rs.load("sirs"))


def test_a_dask_cluster_gives_the_serial_results(state, tmp_path):
    distributed = pytest.importorskip("distributed")
    with ThreadPoolExecutor(1) as one_thread:
        serial = rs.chart(state, GRID, executor=one_thread)
    values, times = {"w": [2, 5, 10]}, np.linspace(0, 20, 21)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, scheduler_port=0, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        chart = rs.chart(state, GRID, executor=client.get_executor())
        sweep = rs.sweep(state.model, values, times, executor=client.get_executor())
        verdict = rs.check(state.model, "stable(endemic)", "R0 > 1", executor=client.get_executor())
    assert verdict.counterexample == rs.check(state.model, "stable(endemic)", "R0 > 1").counterexample
    assert verdict.status == "refuted"
    assert (chart.status == serial.status).all() and (chart.unstable_roots == serial.unstable_roots).all()
    assert {0, 2, 4} <= set(chart.unstable_roots.flat)
    assert (sweep["I"] == rs.sweep(state.model, values, times)["I"]).all()


class InterruptedAfterOneJob:
    def __init__(self):
        self.jobs = 0

    def submit(self, work, job):
        self.jobs += 1
        if self.jobs > 1:
            raise KeyboardInterrupt
        future = Future()
        future.set_result(work(job))
        return future


def test_an_interrupt_keeps_what_was_finished(state):
    with pytest.warns(RuntimeWarning, match="interrupted"):
        chart = rs.chart(state, GRID, executor=InterruptedAfterOneJob())
    done = chart.status != "not computed"
    assert done.any() and not done.all() and (chart.unstable_roots[~done] == -1).all()
    assert (chart.unstable_roots[done] == rs.chart(state, GRID).unstable_roots[done]).all()


def test_progress_is_shown_on_request(state, capsys):
    rs.chart(state, GRID, progress=True)
    assert "chart" in capsys.readouterr().err


def test_what_is_no_executor_is_refused(state):
    with pytest.raises(rs.ModelError, match="Executor"):
        rs.chart(state, GRID, executor=4)
