"""The disk cache of compiled code, tried on a function that compiles quickly."""

import numba
import numpy as np
import pytest

import relapse_sym as rs
from relapse_sym._compiled import Entry
from relapse_sym.simulation import stepper


def doubled(x):
    return 2 * x


def call():
    """The result of a fresh copy, and whether it came from the cache."""
    entry = Entry(doubled)
    return entry(21), bool(entry.dispatcher.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-100], lambda data: data[:900] + bytes(500) + data[1400:]]
)
def test_a_damaged_file_is_replaced(folder, damage):
    assert [call(), call()] == [(42, False), (42, True)]
    (file,) = folder.rglob("*.bin")
    file.write_bytes(damage(file.read_bytes()))
    assert [call(), call()] == [(42, False), (42, True)]


def test_a_folder_that_cannot_be_written(folder):
    folder.write_text("a file, which stops even the superuser")
    assert [call(), call()] == [(42, False), (42, False)]


def test_every_model_calls_the_stepper_with_the_types_it_was_compiled_for(monkeypatch):
    advance, seen = stepper.advance, set()

    def spy(*arguments):
        seen.add(tuple(map(numba.typeof, arguments)))
        return advance(*arguments)

    monkeypatch.setattr(stepper, "advance", spy)
    for model in (
        rs.model("x' = 1", initial={"x": 0}),
        rs.load("hiv"),
        rs.load("hsv2-monotone"),
        rs.load("xu2013"),
    ):
        rs.simulate(model, np.arange(8)[::2], method="implicit")
    assert seen == set(advance.dispatcher.signatures) and len(seen) == 1
