"""Model files and tables as editors and spreadsheets save them."""

import codecs

import pytest
import sympy as sp

import relapse_sym as rs
from relapse_sym.model.files import example_names

MODEL = '''name = "Rückfall"  # état
equations = """
I' = β*I*(1 - I) - µ*I(t - tau)
"""
[parameters]
β = 0.5
mu = "1/7"
tau = 2
'''
VALUES = {"beta": sp.Rational(1, 2), "mu": sp.Rational(1, 7), "tau": 2}


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return rs.load(tmp_path / "m.toml")

    return load


@pytest.mark.parametrize("name", example_names())
def test_each_example_has_all_its_values_or_none(name):
    model = rs.load(name)
    assert model.is_numeric or not model.values


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(load, encoding, end):
    model = load(MODEL.replace("\n", end).encode(encoding))
    assert (model.name, model.parameters) == ("Rückfall", VALUES)


def test_a_legacy_code_page_is_named(load):
    with pytest.warns(rs.ModelWarning, match="Windows-1252"):
        model = load(MODEL.replace("β", "beta").encode("cp1252"))
    assert (model.name, model.parameters) == ("Rückfall", VALUES)
    with pytest.raises(rs.ModelError, match="line 3, column 6: the file is in a legacy code page"):
        load(MODEL.encode("cp1253", errors="replace"))


@pytest.mark.parametrize(
    "equations",
    [
        '"""\n\\dot{I} = \\beta I (1 - I) - \\mu I(t - \\tau)\n"""',
        '"""\nI\' = \\beta I (1 - I) \\\\\n - mu I(t - \\tau)\n"""',  # only escapes that TOML has
        '"""\n\\\\dot{I} = \\\\beta I (1 - I) - \\\\mu I(t - \\\\tau)\n"""',
        "'''\n\\dot{I} = \\beta I (1 - I) - \\mu I(t - \\tau)\n'''",
        '"I\' = \\beta I (1 - I) - mu I(t - \\tau)"',
        '"N = 1 - I\\nI\' = \\u03b2*I*N - mu*I(t - tau)"',
        '["N = 1 - I", "I\' = beta*I*N - mu*I(t - tau)"]',
    ],
)
def test_backslashes_mean_what_their_writer_meant(load, equations):
    assert load(f"equations = {equations}").form.equations == load(MODEL).form.equations


def test_nu_is_not_a_line_break_and_a_line_break_is_not_nu(load):
    assert load('equations = """\nx\' = a - \\nu x\n"""').parameters == {"a": None, "nu": None}
    assert load("equations = \"v' = u\\nu' = -v\"").variables == ("v", "u")
    assert load('equations = "x\' = -w*x"\n[symbols]\nw = "\\tau"').source.symbols == {"w": "\\tau"}


@pytest.mark.parametrize(
    ("old", "new", "line", "column", "words"),
    [
        ("(1 - I)", "(1 - I", 3, 10, "never closed"),
        ('"""\nI\' = β', '"""I\' = @', 2, 21, "no meaning"),
        ('"1/7"', '"1/(7"', 7, 9, "never closed"),
        ('"1/7"', "1/7", 7, 7, "in quotes"),
        ('"1/7"', "“1/7”", 7, 6, "curly"),
        ("0.5", "0,5", 6, 0, "with a point"),
        ("0.5", "inf", 6, 1, "finite"),
        ("0.5", "[1]", 6, 1, "finite"),
        ("tau = 2", "taux = 2", 8, 1, "Did you mean tau"),
        ("tau = 2", "tau = 2\ntau = 3", 9, 0, "twice"),
        ("tau = 2", "tau = -2", 3, 1, "negative"),
        ("tau = 2", 'tau = 2\ninfected = ["I"]', 9, 1, "Move it above"),
        ("tau = 2", "tau = 2\n[initial]\nJ = 1", 10, 1, "not a variable"),
        ("tau = 2", 'tau = 2\n[history]\nI = "exp(t"', 10, 9, "never closed"),
        ("[parameters]", "[paramters]", 5, 2, "Did you mean parameters"),
        ("[parameters]", 'assume = ["mu > 0", "tau >"]\n[parameters]', 5, 27, "expected a value"),
        ("[parameters]", "assume = [1]\n[parameters]", 5, 1, "wrong form"),
        ("[parameters]", "[claim]", 5, 2, "double brackets"),
    ],
)
def test_errors_name_the_file_line_and_column(load, old, new, line, column, words):
    with pytest.raises(rs.ModelError, match=words) as caught:
        load(MODEL.replace(old, new))
    place = caught.value.place
    assert (place.source, place.line) == ("m.toml", line)
    assert not column or place.column == column


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no equations"),
        (b"PK\x03\x04", "workbook"),
        (b"abcdefgh\x00ij", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a", "not valid utf-16"),
        (b"a = " + b"[" * 100_000, "nest too deeply"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
        (b"#" * 2_000_001, "larger than the limit"),
    ],
    ids=range(7),
)
def test_files_that_are_no_model(load, content, words):
    with pytest.raises(rs.ModelError, match=words):
        load(content)


def test_a_missing_file_offers_an_example(tmp_path):
    with pytest.raises(rs.ModelError, match="Did you mean herpes"):
        rs.load("herpis")
    with pytest.raises(rs.ModelError, match="cannot read"):
        rs.load(tmp_path)


@pytest.fixture
def masses(tmp_path, load):
    """The area under a table, and the sum of its slopes and jumps."""

    def masses(content):
        (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        model = load('''equations = """
            P(s) = table("p.csv", s)
            x' = integral(P(s)*x(t - s), s, 0, inf)
            y' = integral(P'(s)*y(t - s), s, 0, inf)
            """''')
        return [model.evaluate(steady / variable) for variable, steady in model.form.steady.items()]

    return masses


@pytest.mark.parametrize(
    "content",
    [
        "0,1\n1.5,0.5\n1.5,0.25\n4,0",
        "age,value\r\n0,1\r\n1.5,0.5\r\n1.5,0.25\r\n4,0\r\n".encode("utf-8-sig"),
        "Alter;Überleben\n0;1\n1,5;0,5\n1,5;0,25\n4;0\n;\n".encode("cp1252"),
        "age\tvalue\n0\t1\n1,5\t0,5\n1,5\t0,25\n4\t0\n".encode("utf-16"),
        "sep=;\nRelapse study 2024;;\n;;\nage;P\n0;100%;\n\n1.5;50%;\n1.5;25 %;\n4;0%;",
        '"age","value"\n"0","1"\n"1,5","0,5"\n"1,5","0,25"\n"4","0"',
        "# from a script\n  0   1\n 1.5 5e-1\n 1.5 2.5E-01\n  4   0",
        "survival,Age (days)\n1,0\n0.5,1.5\n0.25,1.5\n0,4",
        "age,P,remark\n0,1,start\n1.5,0.5\n1.5,0.25,a jump\n4,0,",
        ",Title,\n,age,value\n,0,1\n,1.5,.5\n,1.5,.25\n,4,0",
    ],
)
def test_forms_of_a_table(masses, content):
    assert masses(content) == pytest.approx([1.5 * 0.75 + 2.5 * 0.125, -1], rel=1e-13)


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("age,value\n0,1O\n1,0.5\n2,0", 2, "not two numbers"),
        ("age,value\n0,\n1,0.5\n2,0", 2, "not two numbers"),
        ("age,value\n#N/A,1\n1,0.5\n2,0", 2, "not two numbers"),
        ("0,1\n1,NA\n2,0", 2, "not two numbers"),
        ("0,1\n2,0\nTotal,1", 3, "not two numbers"),
        ("0,1\n1,0,5\n2,0", 2, "3 columns"),
        ("0;1\n500;0,5\n1.000;0", 3, "ambiguous"),
        ("0\t1\n1,000\t0", 2, "thousands"),
        ("2,0\n0,1", 2, "never fall"),
        ("0,1\n1e999999999,0", 2, "limit"),
    ],
)
def test_a_faulty_table_names_its_row(masses, content, line, words):
    with pytest.raises(rs.ModelError, match=words) as caught:
        masses(content)
    assert (caught.value.place.source, caught.value.place.line) == ("p.csv", line)
