"""Formulas read as an author writes them, and a model's LaTeX loads back."""

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import relapse_sym as rs
from relapse_sym.report.latex.layout import LINE_WIDTH, width
from relapse_sym.report.latex.rendering import label

LABELS = {
    "I_star": "I^*",
    "R0": r"\mathcal{R}_0",
    "lambda": r"\lambda",
    "epsilon": r"\varepsilon",
    "beta1": r"\beta_{1}",
    "β₁": r"\beta_{1}",
    "beta_hv": r"\beta_{hv}",
    "muH": r"\mu_{H}",
    "Sh_star": "S_{h}^*",
    "P_hat": r"\hat{P}",
    "b_1_2": "b_{1,2}",
    "peak": r"\mathit{peak}",
    "k_death": r"k_{\mathrm{death}}",
}


@pytest.mark.parametrize("name", LABELS)
def test_labels(name):
    assert label(name) == LABELS[name]
    assert MathTextParser("path").parse(f"${label(name)}$").width > 0


@pytest.mark.parametrize(
    ("formula", "tex"),
    [
        ("-exp(-w*d) + 1", "1 - e^{-dw}"),
        ("I*S*beta", r"\beta S I"),
        ("exp(-mu*tau)", r"e^{-\mu\tau}"),
        ("exp(-m*u)", "e^{-m u}"),
        ("e*exp(-a)", r"e \exp(-a)"),
        ("d*(R0 - 1)/lambda", r"\frac{d (\mathcal{R}_0 - 1)}{\lambda}"),
        ("I_star^2", "(I^*)^{2}"),
        ("(a/b)^c", r"\left(\frac{a}{b}\right)^{c}"),
        ("(-2)^a", "(-2)^{a}"),
        ("2*3^a", r"2 \cdot 3^{a}"),
        ("a - (b + c)*x", "a - x (b + c)"),
        ("sqrt(a*b)", r"\sqrt{a b}"),
        ("b*z + a + z^2 + q*exp(-z*w)", "z^{2} + b z + a + q e^{-zw}"),
        ("integral(P(s)*exp(-d*s), s, 0, inf)", r"\int_{0}^{\infty} P(s) e^{-ds}\,ds"),
    ],
)
def test_formulas(formula, tex):
    assert rs.latex(formula) == tex


def test_the_derivations_of_the_herpes_model():
    model = rs.load("herpes")
    assert rs.latex(rs.reproduction_number(model)) == r"\frac{\lambda}{d + \gamma (1 - e^{-dw})}"
    assert r"I^* &= \frac{d (\mathcal{R}_0 - 1)}{\lambda} \approx 0.110375828" in rs.latex(rs.endemic(model))
    assert "z = -d" in rs.latex(rs.characteristic(rs.endemic(model)))


def test_a_model_keeps_its_typed_order():
    tex = rs.latex(rs.model("S' = -mu*S + beta*S*I(t - tau)/N + Lambda\nI' = -I"))
    assert r"\dot{S}(t) &= -\mu S(t) + \frac{\beta S(t) I(t-\tau)}{N} + \Lambda" in tex
    assert rs.latex(rs.model("x' = -a*x")) == r"\dot{x} = -a x"


def test_own_symbols():
    model = rs.model("I' = b*I*(1 - I) - w*I", symbols={"w": r"\omega", "I": "Y_h"})
    assert rs.latex(model) == r"\dot{Y}_h = b Y_h (1 - Y_h) - \omega Y_h"
    assert rs.latex(rs.endemic(model), {"b": r"\hat\beta"}).startswith("Y_h^* = ")
    assert r"\nu" in rs.latex(model, {sp.Symbol("w"): r"$\nu$"})


@pytest.mark.parametrize("tex", [r"\input{secret}", "a}", "a%", "^^5cinput", "a_", "<b>", "", 3])
def test_a_symbol_can_only_be_a_symbol(tex):
    with pytest.raises(rs.ModelError, match="symbols w"):
        rs.latex("w", {"w": tex})


def test_two_names_never_share_a_label():
    assert rs.latex(sp.Symbol("k1") - sp.Symbol("k_1")) == r"\mathit{k1} - k_{1}"


def test_repeated_parts_are_named_and_the_names_give_the_formula_back():
    a, b, c, mu, gamma, delta = symbols = sp.symbols("a b c mu gamma delta")
    exit_rate = mu + gamma + delta + c
    formula = sum(x**2 * sp.exp(-x * exit_rate) * (a * b + x) / exit_rate for x in symbols[:3])
    lines = rs.latex(formula).removeprefix("\\begin{array}{l}\n").removesuffix("\\end{array}")
    shown, meaning = lines.replace(r"\displaystyle", "").split(r"\text{where}")
    assert "k_{1} = " in meaning
    assert r"\gamma" not in shown
    model = rs.model(f"\\dot{{x}} = {shown} {meaning}")
    assert sp.simplify(model.form.equations[0].rhs - formula) == 0


def loads_back(model):
    again = rs.model(rs.latex(model), model.source.parameters, assume=model.source.assume)
    z = sp.Symbol("_z")
    first, second = (
        {x.symbol: sp.Function("past")(x.integrand) * x.kernel.transform(z) for x in m.form.memories}
        for m in (model, again)
    )
    assert again.variables == model.variables
    for typed, read in zip(model.form.equations, again.form.equations, strict=True):
        assert typed.differential == read.differential
        left, right = typed.rhs.xreplace(first), read.rhs.xreplace(second)
        assert left == right or sp.simplify(left - right) == 0


@pytest.mark.parametrize("name", ["herpes", "xu2013", "hiv", "relapse-hazard", "relapse-general"])
def test_examples_load_back(name):
    loads_back(rs.load(name))


@pytest.mark.parametrize(
    "text",
    [
        "P(s) = unspecified\nI' = -integral(exp(-d*s)*I(t - s)*dP(s), s, 0, inf)*(1 - I)",
        "I' = integral(d_t P(t - u)*I(u), u, 0, t) - integral(d*gamma_density(s, k, r)*I(t - s), s, 0, w)",
        "f(u) = x*(1 - u)/gamma_function(k)\nx' = f(x) - e*exp(-a) + (e)^a",
        "x' = piecewise(1, 0 < x < K and not (x == 2 or a >= b), abs(x - abs(a)))^2",
        "Sh' = Lh - SI*Sh(t - tau1)^2\nx_1' = b11_0 - b1_10*x_1 + mu_alpha*death_rate + N_star^2 + lambda_",
    ],
)
def test_odd_corners_load_back(text):
    loads_back(rs.model(text))


def test_tables_fixed_values_and_sympy_equations_load_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my p_1.csv").write_text("0,1\n2,0")
    loads_back(rs.model('x\' = -integral(table("my p_1.csv", s)*x(t - s), s, 0, inf)'))
    loads_back(rs.model("x' = -a*x(t - tau)").fix({"a": "2*b"}))
    t, s, beta1, tau = sp.symbols("t s beta1 tau")
    x, y = sp.Function("x"), sp.Function("y")
    past = sp.Integral(sp.exp(-s) * y(t - s), (s, 0, tau))
    loads_back(
        rs.model([sp.Eq(x(t).diff(t), beta1 * past / (1 + x(t) ** 2)), sp.Eq(y(t).diff(t), -x(t - tau))])
    )


def test_long_lines_are_broken_and_load_back():
    force = " + ".join(f"beta{i}*x/(K{i} + x)" for i in range(14))
    rates = " + ".join(f"mu{i}*x" for i in range(14))
    model = rs.model(f"x' = x*(1 - ({force}))*exp(-({rates})) + sqrt({rates})/({rates})")
    rows = rs.latex(model).splitlines()[1:-1]
    assert len(rows) > 6
    assert max(width(row.removesuffix(r"\\")) for row in rows) <= LINE_WIDTH + 4
    loads_back(model)


NAMES = st.sampled_from(
    ["S", "I1", "S(t - tau)", "beta", "beta_2", "d", "m", "u", "gammaH", "peak", "N", "2", "0.5", "3e-4"]
)
SHAPES = [
    *("{} + {}", "{} - ({})", "({})*({})", "({})/({})", "(-({}))*({})", "({})^2*({})", "(1 + S)^({})*({})"),
    *("exp(-m*({}))*({})", "sqrt({})/({})", "log(1 + {})*({})", "mu ({} + {})", "C(S + {})*({})"),
]
FORMULAS = st.recursive(
    NAMES, lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner), max_leaves=7
)


@settings(max_examples=30)
@given(FORMULAS, FORMULAS)
def test_any_model_loads_back(first, second):
    try:
        model = rs.model(f"S' = {first}\nI1' = ({second})*integral(d*exp(-d*s)*I1(t - s), s, 0, w)")
    except rs.ModelError:
        assume(False)
    loads_back(model)


@settings(max_examples=30)
@given(FORMULAS)
def test_any_formula_keeps_its_value(text):
    try:
        formula = (
            rs.model(f"x' = {text.replace('(t - tau)', '').replace('C(', 'sin(')}").form.equations[0].rhs
        )
    except rs.ModelError:
        assume(False)
    tex = rs.latex(formula)
    assume("where" not in tex)
    read = rs.model(f"\\dot{{x}} = {tex}").form.equations[0].rhs
    values = [
        f.xreplace(
            {x: sp.Rational(sum(map(ord, x.name.replace("_", ""))) % 17 + 1, 19) for x in f.free_symbols}
        )
        for f in (formula, read)
    ]
    assert complex(values[1]) == pytest.approx(complex(values[0]), rel=1e-9)


def test_numbers_lists_and_mappings():
    assert rs.latex(1.5e-7) == r"1.5 \times 10^{-7}"
    assert rs.latex([1, sp.Rational(1, 2)]) == r"\left[1,\ \frac{1}{2}\right]"
    assert rs.latex({"beta": 2}) == r"\beta = 2"
    assert rs.latex(sp.Matrix([[1, 2]])) == r"\begin{pmatrix} 1 & 2 \end{pmatrix}"
    with pytest.raises(rs.ModelError, match="cannot write"):
        rs.latex(object())
