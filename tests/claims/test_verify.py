import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from os import _exit

import pytest

import relapse_sym as rs
from relapse_sym.claims import check
from relapse_sym.claims.workers import Lost, in_workers

SIS = '''equations = """
I' = beta*I*(1 - I) - gamma*I
"""
let = "level = 1 - gamma/beta"

[parameters]
beta = 3
gamma = 1
'''
CLAIMS = """
[[claim]]
ref = "threshold"
says = "R0 == beta/gamma"

[[claim]]
ref = "level"
given = "R0 > 1"
says = "endemic.I == level"

[[claim]]
ref = "erratum"
says = "endemic.I ~ 0.60"
at = {beta = "10/3"}
expect = "refuted"

[[claim]]
ref = "special case"
fix = {gamma = 2}
let = "half = beta/2"
says = "R0 == half"
"""
STATUSES = ["proved", "proved", "refuted", "proved"]


def written(folder, text, name="sis.toml"):
    (folder / name).write_text(text)
    return folder / name


def test_results_table_and_json(tmp_path):
    results = rs.verify(written(tmp_path, SIS + CLAIMS))
    assert [result.status for result in results] == STATUSES and results.ok
    claims = json.loads(json.dumps(results.as_json()))["claims"]
    assert [claim["ref"] for claim in claims] == ["threshold", "level", "erratum", "special case"]
    assert claims[2]["counterexample"] == {"beta": 10 / 3, "gamma": 1} and claims[2]["exact"] == {
        "beta": "10/3"
    }
    assert "The value is 0.7" in str(results) and "ball arithmetic" not in str(results)
    assert "ball arithmetic" in results.table(evidence=True)
    assert [result.ref for result in rs.verify(tmp_path, only="LEVEL")] == ["level"]


@pytest.mark.parametrize(
    ("lines", "ok"),
    [
        ('says = "R0 > 1"', False),
        ('says = "R0 > 1"\nexpect = "refuted"', True),
        ('says = "R0 > 0"\nexpect = "supported"', False),
        ('says = "R0 > 0"\ngiven = "beta < 0"', False),
        ('says = "R0 > 0"\ntime_limit = 0\nexpect = "undecided"', True),
    ],
)
def test_what_passes(tmp_path, lines, ok):
    assert rs.verify(written(tmp_path, f"{SIS}[[claim]]\n{lines}")).ok is ok


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('gven = "R0 > 1"', "Did you mean given"),
        ('given = "R0 > betta"', "Did you mean beta"),
        ('expect = "refutd"', "Did you mean refuted"),
        ("at = {gama = 1}", "Did you mean gamma"),
        ("at = 3", "wrong form"),
        ('let = "b = gama"', "Did you mean gamma"),
        ('model = "herpse"', "Did you mean herpes"),
    ],
)
def test_a_malformed_claim_is_placed_before_any_work(tmp_path, monkeypatch, line, words):
    monkeypatch.setattr(check, "_decided", lambda *_: pytest.exit("a claim was checked"))
    text = f'{SIS}{CLAIMS}\n[[claim]]\nsays = "R0 > 0"\n{line}'
    with pytest.raises(rs.ModelError, match=words) as caught:
        rs.verify(written(tmp_path, text))
    assert (caught.value.place.source, caught.value.place.line) == ("sis.toml", text.count("\n") + 1)


def test_a_file_may_name_its_model(tmp_path):
    written(tmp_path, SIS)
    claims = written(tmp_path, 'model = "sis.toml"\n[[claim]]\nsays = "R0 ~ 3.0"', "claims.toml")
    other = written(tmp_path, 'model = "herpes"\n[[claim]]\nsays = "R0 ~ 25.17"', "other.toml")
    assert [result.status for result in rs.verify([claims, other])] == ["certified", "certified"]


def test_a_python_file_of_the_user_is_never_run(tmp_path):
    written(tmp_path, SIS + CLAIMS)
    script = written(tmp_path, f"open({str(tmp_path / 'ran')!r}, 'w')", "proof.py")
    assert len(rs.verify(tmp_path)) == 4
    with pytest.raises(rs.ModelError, match="runs none"):
        rs.verify(script)
    assert not (tmp_path / "ran").exists()


def test_a_failing_checker_loses_no_other_claim(tmp_path, monkeypatch):
    monkeypatch.setattr(check, "check_number", lambda *_: 1 / 0)
    results = rs.verify(written(tmp_path, SIS + CLAIMS))
    assert [result.status for result in results] == ["proved", "proved", "undecided", "proved"]
    assert "ZeroDivisionError" in results[2].verdict.reason and not results.ok


def test_a_crashing_worker_loses_no_other_job():
    jobs = [partial(abs, -1), partial(_exit, 3), partial(abs, -2), partial(abs, -3)]
    results = in_workers(call, jobs, [0] * 4, [5] * 4, lambda done: None)
    assert isinstance(results.pop(1), Lost) and results == {0: 1, 2: 2, 3: 3}


def test_an_executor_gives_the_serial_results(tmp_path):
    path = written(tmp_path, SIS + CLAIMS)
    with ThreadPoolExecutor(1) as executor:
        assert rs.verify(path, executor=executor) == rs.verify(path)


def test_workers_are_safe_from_an_unguarded_script(tmp_path):
    written(tmp_path, SIS + CLAIMS * 5)
    code = "import relapse_sym as rs\nprint(*(result.status for result in rs.verify('sis.toml')))"
    done = subprocess.run(
        [sys.executable, written(tmp_path, code, "run.py")], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == STATUSES * 5, done.stderr
