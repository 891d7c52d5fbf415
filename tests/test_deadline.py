from concurrent.futures import ThreadPoolExecutor

import pytest

from relapse_sym.model.deadline import TimeLimit, attempt, within


def forever():
    while True:
        try:
            sum(range(1000))
        except Exception:
            continue


def test_a_result_comes_back():
    assert within(60, lambda: 7) == 7


def test_endless_work_is_stopped_in_any_thread():
    with pytest.raises(TimeLimit, match="counting"):
        within(0.05, forever, "counting")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(attempt, 0.05, forever).result() is None


def test_an_inner_limit_does_not_swallow_an_outer_one():
    with pytest.raises(TimeLimit, match="outer"):
        within(0.05, lambda: attempt(60, forever), "outer")
    assert within(60, lambda: attempt(0.05, forever) or "went on") == "went on"
