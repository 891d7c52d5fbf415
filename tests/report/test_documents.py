"""Reports, and every kind of result, through real pdflatex and an HTML parser."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import relapse_sym as rs
from relapse_sym.report.documents.writing import write_report
from relapse_sym.report.latex.text import escaped, math_text
from relapse_sym.symbolic.steps import Step

needs_tex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")

HOSTILE = r"[50%] R&D #1 $x_y^2 ~{a} \input{nothing} <script>alert(1)</script> Müller ß β₁ ≥ 中文 😀"
SIS = f"""
name = '{HOSTILE}'
description = '{HOSTILE}'
equations = "I' = beta*I(t - tau)*(1 - I) - gamma*I"
parameters = {{beta = 2, gamma = 1, tau = 1}}
initial = {{I = 0.01}}
symbols = {{beta = '\\hat\\beta_h'}}

[[claim]]
ref = '{HOSTILE}'
says = "R0 == beta/gamma"
note = '{HOSTILE}'

[[claim]]
ref = "Lemma 2"
says = "beta^2 > gamma"
"""


def compiled(path):
    """The log of a run that succeeded."""
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", path.name]
    run = subprocess.run(
        command, cwd=path.parent, capture_output=True, text=True, errors="replace", timeout=120
    )
    assert run.returncode == 0, run.stdout[-1500:]
    return path.with_suffix(".log").read_text(errors="replace")


def overflows(log):
    return [
        float(points) for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log) if float(points) > 20
    ]


def page(path):
    html = path.read_text(encoding="utf-8")
    return ElementTree.fromstring(re.sub("<style>.*?</style>", "", html, flags=re.DOTALL))


@pytest.fixture
def sis(tmp_path):
    (tmp_path / "s i_s.toml").write_text(SIS, encoding="utf-8")
    return tmp_path / "s i_s.toml"


@needs_tex
def test_a_tex_report_compiles_with_its_figures(sis, tmp_path):
    *figures, document = write_report(sis, tmp_path / "my report.v2.tex")
    text = document.read_text(encoding="ascii")
    assert figures and all(f"{{{figure.name}}}" in text for figure in figures)
    assert r"\input" not in text
    assert r"\mathcal{R}_0 &= \frac{\hat\beta_h}{\gamma}" in text
    assert all(
        word in text for word in (r"\textbf{proved}", r"\textbf{refuted}", "Counterexample", r"M\"{u}ller")
    )
    log = compiled(document)
    assert not overflows(log)
    assert "Missing character" not in log


def test_an_html_report_is_one_page_that_fetches_nothing(sis, tmp_path):
    (path,) = write_report(sis, tmp_path / "r.html", {"β": "3"})
    root = page(path)
    assert root.find(".//h1").text == HOSTILE
    assert not root.findall(".//script") and not root.findall(".//link")
    sources = [element.get("src") for element in root.iter() if element.get("src")]
    assert sources and all(source.startswith("data:") for source in sources)
    assert "http" not in re.sub('src="data:[^"]*"|http-equiv', "", path.read_text(encoding="utf-8"))
    mathematics = ["".join(element.itertext()) for element in root.iter("math")]
    assert "ℛ0≈3" in mathematics
    assert not any("\\" in formula for formula in mathematics)
    assert "file's own values" in "".join(root.itertext())


@pytest.mark.parametrize(
    ("content", "present", "absent"),
    [
        ('equations = "I\' = beta*I*(1 - I) - gamma*I"', "Reproduction number", "Simulation"),
        ('equations = "x\' = -2*x(t - 1)"\ninitial = {x = 1}', "unstable", "Reproduction number"),
        ('equations = "x\' = 1 - x"', "no initial value", "Claims"),
        ('equations = "x\' = a - b*x"', "Model", "Claims"),
        ('model = "relapse-general"\n[[claim]]\nsays = "R0 > 0"', "Claims", "Simulation"),
    ],
)
def test_a_report_has_the_parts_that_apply(tmp_path, content, present, absent):
    (tmp_path / "m.toml").write_text(content)
    text = "".join(page(write_report(tmp_path / "m.toml", tmp_path / "m.html")[0]).itertext())
    assert present in text
    assert absent not in text


@needs_tex
def test_a_pdf_report_leaves_nothing_else(tmp_path):
    (path,) = write_report("relapse-general", tmp_path / "r.pdf")
    assert path.read_bytes().startswith(b"%PDF")
    assert list(tmp_path.iterdir()) == [path]


def test_what_cannot_be_written_says_why(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    for name, words in (("r.pdf", "Install TeX"), ("r.docx", "End its name"), ("no/r.tex", "no such folder")):
        with pytest.raises(rs.ModelError, match=words):
            write_report("herpes", tmp_path / name)
    assert not list(tmp_path.iterdir())


def results():
    model, general = rs.load("herpes"), rs.load("relapse-general")
    chi = rs.characteristic(rs.endemic(model))
    roots = rs.roots(chi, re=(-0.02, 0.05), im=(-0.5, 0.5))
    hayes = rs.characteristic("z + a + b*exp(-z*tau)", parameters={"a": 1, "b": 2, "tau": 1})
    groups = rs.model([f"I{i}' = (1 - I{i})*(b{i}*I{(i + 1) % 4} + c*I{i}) - g*I{i}" for i in range(4)])
    ode = rs.load("relapse-ode")
    return [
        *(model, rs.load("hiv"), rs.next_generation(model), rs.next_generation(groups), rs.equilibria(model)),
        *(
            chi,
            hayes,
            rs.characteristic(rs.endemic(general)),
            rs.characteristic(rs.endemic(rs.load("xu2013"))),
        ),
        *(roots, roots[0], list(roots), rs.stability(chi), rs.simulate(ode, np.linspace(0, 10, 5))),
        *(rs.check(model, "R0 > lambda/(d + gamma)"), rs.check(model, "R0 > 1"), rs.verify("herpes")),
        rs.switches(hayes, "tau", 0, 6),
        rs.lyapunov(rs.endemic(rs.load("xu2013"))),
        *(rs.sensitivity(ode), rs.sensitivity(rs.model("I' = beta*I*(1 - I) - gamma*I"))),
        rs.chart(hayes, {"a": [0, 1], "b": [0.5, 3]}),
    ]


@needs_tex
def test_every_result_needs_only_amsmath_and_amssymb(tmp_path):
    formulas = [*map(rs.latex, results()), rs.latex(Step(HOSTILE))]
    assert all(tex.isascii() and "$" not in tex.replace(r"\$", "") for tex in formulas)
    # MathJax takes all inside \text letter for letter.
    assert not any(re.search(r"\\text\{[^}]*\\", tex) for tex in formulas)
    body = "\n".join(f"\\[{tex}\\]" for tex in formulas)
    head = r"\documentclass[11pt]{article}\usepackage{amsmath,amssymb}\setlength{\textwidth}{16.6cm}"
    (tmp_path / "all.tex").write_text(f"{head}\\begin{{document}}\n{body}\n\\end{{document}}")
    assert not overflows(compiled(tmp_path / "all.tex"))


@needs_tex
def test_every_common_character_is_escaped(tmp_path):
    text = "".join(map(chr, [*range(0x400), *range(0x2000, 0x2300)]))
    lines = [text[at : at + 16] for at in range(0, len(text), 16)]
    body = "\n\n".join(f"{escaped(line)} ${math_text(line)}$" for line in lines)
    head = r"\documentclass{article}\usepackage{amsmath,amssymb}"
    (tmp_path / "all.tex").write_text(
        f"{head}\\begin{{document}}\n{body}\n\\end{{document}}", encoding="ascii"
    )
    assert "Missing character" not in compiled(tmp_path / "all.tex")
