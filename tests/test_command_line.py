import csv
import io
import json
import subprocess
import sys
from dataclasses import replace

import pytest
from scipy.special import lambertw

import relapse_sym as rs
from relapse_sym.cli import main
from relapse_sym.model.files import example_names


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        assert main(arguments) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else printed.out

    return command


def write(path, equations, rest=""):
    path.write_text(f'equations = """\n{equations}\n"""\n{rest}', encoding="utf-8")
    return str(path)


def test_analyze_herpes_in_a_new_process(tmp_path):
    command = [sys.executable, "-m", "relapse_sym", "analyze", "herpes"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    endemic = done.stdout.partition("Endemic equilibrium")[2]
    assert "R0 = lambda/(d + gamma*(1 - exp(-d*w)))" in done.stdout
    for line in ("I = d*(R0 - 1)/lambda", "stable (certified)", "abscissa -0.00331664637186", "which agrees"):
        assert line in endemic
    assert done.stderr == ""


def test_analyze_as_json_with_other_values(run):
    found = json.loads(run("analyze", "herpes", "--set", "λ=1/20", "--json"))
    assert found["R0"]["value"] == pytest.approx(41.9538438812)
    free, endemic = found["equilibria"]
    assert (free["stability"]["status"], endemic["stability"]["status"]) == ("unstable", "stable")
    assert endemic["stability"]["abscissa"] == pytest.approx(-0.00561915178550, rel=1e-10)
    assert endemic["characteristic"]["introduced_roots"] == ["-d"]
    assert endemic["simulation"]["agrees"] and found["complete"]


def test_analyze_below_the_threshold_keeps_the_formula(run):
    printed = run("analyze", "herpes", "--set", "lambda=0.0001")
    assert "abscissa -0.000125509317521" in printed
    assert "I = d*(R0 - 1)/lambda" in printed and "no endemic equilibrium at these values" in printed


def test_analyze_without_values(run, tmp_path):
    printed = run("analyze", write(tmp_path / "sis.toml", "I' = b*I(t - tau)*(1 - I) - g*I"))
    assert "R0 = b/g" in printed and "Formulas only" in printed and "Stability" not in printed


def test_analyze_a_model_that_is_no_epidemic(run, tmp_path):
    found = json.loads(run("analyze", write(tmp_path / "x.toml", "x' = -2*x(t - 1)"), "--json"))
    (state,) = found["equilibria"]
    assert found["R0"] is None
    assert state["stability"]["abscissa"] == pytest.approx(lambertw(-2).real)
    assert state["simulation"]["agrees"]


@pytest.mark.parametrize("name", [name for name in example_names() if name != "herpes"])
def test_every_example_is_analysed_without_contradiction(name):
    analysis = rs.analyze(rs.load(name))
    assert [state.equilibrium.kind for state in analysis.states] == ["disease_free", "endemic"]
    for state in analysis.states if analysis.model.is_numeric else ():
        assert state.stability.certified and state.agrees is not False and not state.contradicted


def test_witnesses_that_disagree_give_no_verdict():
    state = rs.analyze(rs.load("relapse-ode")).states[1]
    growing = replace(state, observed=replace(state.observed, rate=0.01, sign=1))
    assert (state.status, growing.status) == ("stable", "undecided")
    assert "NO VERDICT" in str(growing) and not growing.as_json()["stability"]["certified"]


def test_simulate_writes_csv(run, tmp_path):
    rows = list(csv.DictReader(io.StringIO(run("simulate", "herpes", "--until", "1000", "--points", "11"))))
    assert float(rows[-1]["I"]) == pytest.approx(0.02909557551, rel=1e-6)
    run("simulate", "sirs", "-o", "out.csv", "--plot", "out.svg")
    assert (tmp_path / "out.csv").read_text().startswith("t,I,R\n0.0,0.01,")
    assert "<svg" in (tmp_path / "out.svg").read_text()


def test_roots_of_a_model_and_of_a_function(run):
    found = json.loads(run("roots", "herpes", "--re", "-1.5e-1", "0.05", "--im", "-5", "5", "--json"))
    assert len(found["roots"]) == 43 and found["certified"]
    assert "0.1728160028" in run("roots", "z + b*exp(-z)", "--set", "b=2")
    assert "0.00345496" in run("roots", "herpes", "--at", "disease-free")


def test_switches_and_charts(run, tmp_path):
    (switch,) = json.loads(run("switches", "z + exp(-z*tau)", "tau=0:2", "--json"))["switches"]
    assert switch["value"] == pytest.approx(1.5707963267949)
    run("chart", "z + b*exp(-z*tau)", "b=1:2:2", "tau=1/2:1:2", "-o", "chart.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "chart.csv").read_text())))
    assert [row["unstable_roots"] for row in rows] == ["0", "0", "0", "2"]
    assert rows[0] == {"b": "1.0", "tau": "0.5", "unstable_roots": "0", "status": "stable"}
    run("chart", "sirs", "beta=0.5:4:20", "w=1:12:20", "--overlay", "beta*w < 10")
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")


def test_verify_exit_status(run, tmp_path):
    claims = json.loads(run("verify", "herpes", "--json"))["claims"]
    assert [(c["ref"], c["status"]) for c in claims] == [
        ("Theorem 6.1", "proved"),
        ("Equation 7.1", "refuted"),
    ]
    wrong = write(tmp_path / "sis.toml", "I' = b*I*(1 - I) - g*I", '[[claim]]\nref = "A"\nsays = "R0 == g/b"')
    assert "refuted" in run("verify", wrong, "--evidence", status=1)


def test_latex_report_and_examples(run, tmp_path):
    assert r"\mathcal{R}_0" in run("latex", "herpes", "--part", "R0")
    assert run("latex", "relapse-ode").count("\\[") == 6
    assert "herpes" in run("examples")
    (tmp_path / "copy.toml").write_text(run("examples", "relapse-ode"), encoding="utf-8")
    run("report", "copy.toml")
    assert "<figure" in (tmp_path / "copy.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "herpse"], "Did you mean herpes"),
        (["analyze", "herpes", "--set", "lamda=1"], "Did you mean lambda"),
        (["analyze", "herpes", "--set", "lambda"], "name=value"),
        (["analyze", "herpes", "--set", "w=-1"], "w"),
        (["simulate", "herpes", "--until", "-1"], "positive time"),
        (["simulate", "herpes", "--until", "1", "-o", "missing/out.csv"], "cannot write"),
        (["simulate", "herpes", "-o", "out.png"], "--plot out.png"),
        (["chart", "herpes", "w=1:9", "d=1:2", "-o", "c.jpg"], "cannot tell the format"),
        (["chart", "herpes", "w=1:9", "w=1:2"], "on both axes"),
        (["roots", "herpes", "--at", "here"], "endemic, disease_free"),
        (["chart", "herpes", "w=9:1", "d=1:2"], "lower end first"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, message):
    assert message in run(*arguments, status=2)
