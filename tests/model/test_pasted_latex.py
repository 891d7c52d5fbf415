"""LaTeX as it stands in papers gives the model that plain text gives."""

# ruff: noqa: E501

import pytest
import sympy as sp

import relapse_sym as rs

# System (2) of Xu (2013).
XU = r"""
$$\dot{S}(t) = A - \mu S(t) - \frac{\beta S(t)I(t)}{1 + \alpha I(t)},$$

$$\dot{E}(t) = \frac{\beta S(t)I(t)}{1 + \alpha I(t)} - \mu E(t) - \frac{\beta e^{-\mu\tau}S(t-\tau)I(t-\tau)}{1 + \alpha I(t-\tau)},$$

$$\dot{I}(t) = \frac{\beta e^{-\mu\tau}S(t-\tau)I(t-\tau)}{1 + \alpha I(t-\tau)} + \delta R(t) - (\mu + \gamma + \varepsilon)I(t),$$

$$\dot{R}(t) = \gamma I(t) - (\mu + \delta)R(t),$$

(2)
"""
# Equations (6.3), (2.5) and (5.1) of van den Driessche and Zou (2007).
FIXED = r"$$I'(t) = -(d + \gamma)I(t) + \gamma I(t - w) e^{-dw} + \lambda I(t) [1 - I(t) - \gamma \int_{t-w}^t I(\xi) e^{-d(t-\xi)} d\xi], \tag{6.3}$$"
GENERAL = r"$$I'(t) = -(d + \gamma)I(t) + \lambda I(t) \left[1 - I(t) - \int_0^t \gamma I(\xi) e^{-d(t-\xi)} P(t - \xi) d\xi \right] - \int_0^t \gamma I(\xi) e^{-d(t-\xi)} d_t P(t - \xi) d\xi. \tag{2.5}$$"
COMPACT = r"""$$\begin{aligned}
 I'(t) = & -(d + \gamma)I(t) + \lambda I(t) \left[1 - I(t) - \int_{t-w}^t \gamma I(\xi) e^{-d(t-\xi)} P(t - \xi) d\xi \right] \\
 & - \int_{t-w}^t \gamma I(\xi) e^{-d(t-\xi)} d_t P(t - \xi) d\xi.
 \end{aligned}
 \tag{5.1}$$"""
# Equations (1)-(6) of Thieme and Castillo-Chavez (1991).
AGES = r"""
$$\frac{d}{dt}S(t) = \Lambda - B(t) - S(t), \tag{1}$$
$$\left(\frac{\partial}{\partial t} + \frac{\partial}{\partial \tau}\right)i(t, \tau) = -\left(1 + \alpha(\tau)\right)i(t, \tau), \tag{2}$$
$$i(t, 0) = B(t) = S(t)C(T(t))\frac{W(t)}{T(t)}, \quad (3)$$
$$T = I + S \quad (4)$$
$$I(t) = \int_0^\infty i(t, \tau) d\tau \quad (5)$$
$$W(t) = \int_0^\infty \lambda(\tau)i(t, \tau) d\tau \quad (6)$$
$$\frac{d}{dt}A(t) = \int_0^\infty \alpha(\tau)i(t, \tau) d\tau - \nu A(t),$$
"""


def spelt_out(model):
    """Each right-hand side with its memory terms as transforms at z, so that equal models compare equal."""
    z = sp.Symbol("_z")
    memories = {
        m.symbol: sp.Function("past")(m.integrand) * m.kernel.transform(z) for m in model.form.memories
    }
    return {
        e.variable.name: (e.differential, sp.expand(e.rhs.xreplace(memories))) for e in model.form.equations
    }


def same(first, second):
    return spelt_out(rs.model(first)) == spelt_out(rs.model(second))


def test_the_system_with_latency_loads_as_printed():
    assert spelt_out(rs.model(XU)) == spelt_out(rs.load("xu2013"))


def test_the_fixed_relapse_equation_loads_as_printed():
    typed = """I' = -(d + gamma)*I + gamma*exp(-d*w)*I(t - w)
                    + lambda*I*(1 - I - gamma*integral(exp(-d*s)*I(t - s), s, 0, w))"""
    assert same(FIXED, typed)
    assert not same(FIXED, typed.replace("-d*s", "d*s"))


@pytest.mark.parametrize("text", [GENERAL, COMPACT])
@pytest.mark.parametrize(
    "step",
    [
        "P(s) = fixed_survival(s, w)",
        r"P(t) = \begin{cases} 1, & 0 \le t < w, \\ 0, & t \geq w. \end{cases}",
        r"P(s) = \left\{ \begin{array}{ll} 1 & \text{if } s \leq w \\ 0 & \text{otherwise} \end{array} \right.",
    ],
)
def test_the_stieltjes_form_with_a_step_is_the_fixed_relapse_equation(text, step):
    (steady,), (expected,) = (m.form.steady.values() for m in (rs.model(text).define(step), rs.model(FIXED)))
    assert sp.expand(steady - expected) == 0


def test_infection_age_loads_as_printed():
    model = rs.model(AGES)
    assert set(model.variables) == {"S", "B", "I", "W", "A"}
    known = model.define("C(T) = c\nalpha(a) = 1\nlambda(a) = exp(-a)")
    S, I, W, B, c = sp.symbols("S I W B c")
    assert known.form.steady[I] == B / 2 - I
    assert known.form.steady[W] == B / 3 - W
    assert known.form.steady[B] == c * S * W / (S + I) - B


SIS = "S' = -beta*S*I + g*I\nI' = beta*S*I - g*I"


@pytest.mark.parametrize(
    "text",
    [
        r"\begin{align} \dot S &= -\beta SI + gI, \label{eq:s} \\ \dot I &= \beta SI \nonumber \\ &\quad - gI. \end{align}",
        r"\[ \frac{dS}{dt} = -\beta S I + g I, \qquad \frac{\mathrm{d}I}{\mathrm{d}t} = \beta S I - g I, \quad t > 0 \]",
        r"\left\{\begin{array}{rcl} S' & = & -\beta SI + gI \\[2mm] I^{\prime} & = & \beta\,S\,I - gI \end{array}\right. \eqno(1)",
        r"\begin{cases} S'(t) = -\beta S(t)I(t) + gI(t), \\ I'(t) = \beta S(t)I(t) - gI(t). \end{cases}",
        r"$S' = -\beta \cdot S \times I + gI$ and $I' = \bigl(\beta S - g\bigr) I$",
        "\\begin{eqnarray*}\n\\dfrac{dS}{dt}\n &=& -\\beta S\n I + gI \\\\ % loss\n\\frac{d I(t)}{d t}\n&=& {\\beta}SI - gI\n\\end{eqnarray*}",
        r"\left\{ {\begin{array}{*{20}{l}} {\frac{{dS}}{{dt}} = - \beta SI + gI}\\ {\frac{{{\rm{d}}I}}{{{\rm{d}}t}} = \beta SI - gI} \end{array}} \right.",
        "(21) \\quad S' = -\\beta*S*I + g*I\nI' = beta*S*I - g*I",
    ],
)  # fmt: skip
def test_layouts(text):
    assert same(text, SIS)


@pytest.mark.parametrize(
    ("pasted", "meant"),
    [
        (r"\frac12 x", "x/2"),
        (r"a\frac{x}{b + x}y", "a*x*y/(b + x)"),
        (r"\mu(1 - x)", "mu - mu*x"),
        (r"\beta(1-p)xy", "beta*(1 - p)*x*y"),
        (r"x^2y \cdot 2 \times 10^{-3}", "x*x*y/500"),
        (r"\beta_1x + \beta_{hv}y + \mu_hx + k^2_1", "beta_1*x + beta_hv*y + mu_h*x + k_1^2"),
        (r"\varepsilon x + \varepsilon y + \varphi + \hat{\beta}_1 + N^*", "epsilon*(x + y) + phi + beta_hat_1 + N_star"),
        (r"\sqrt{x} + \sqrt[3]{y}", "sqrt(x) + y^(1/3)"),
        (r"\mathrm{e}^{-a}e + \exp\left(-b\right) + \exp\{-c\}", "exp(-a)*e + exp(-b) + exp(-c)"),
        (r"\left|x - 1\right| + |y| + \min\{x, y\}", "abs(x - 1) + abs(y) + min(x, y)"),
        (r"\frac{x(t-\tau)}{1 + x^{n}(t-\tau)}", "x(t - tau)/(1 + x(t - tau)^n)"),
        (r"\mathit{peak}\,x + \mathcal{R}_0", "peak*x + R0"),
        (r"\int_0^w d\,x(t-s)\,ds\,(1 - y)", "(1 - y)*integral(d*x(t - s), s, 0, w)"),
        (r"\int^{+\infty}_{0} e^{-ds}x(t-s)\mathrm{d}s - dx", "integral(exp(-d*s)*x(t - s), s, 0, inf) - d*x"),
        (r"\int_{-\infty}^{t} \alpha^2 (t-u) e^{-\alpha(t-u)} x(u) du", "integral(alpha^2*s*exp(-alpha*s)*x(t - s), s, 0, inf)"),
        (r"\int_{-\tau}^0 x(t+\theta)d\theta \int_0^1 y(t-s)ds", "integral(x(t - s), s, 0, tau)*integral(y(t - s), s, 0, 1)"),
        (r"\int_0^1 e^{-ks} x(t-s) d k ds", "integral(exp(-k*s)*x(t - s)*d*k, s, 0, 1)"),
        (r"\int_0^\infty x(t-s)\,dP(s)", "integral(x(t - s)*P'(s), s, 0, inf)"),
        (r"\int_0^\infty x(t-\xi) d_\xi P(\xi) d\xi", "integral(x(t - s)*P'(s), s, 0, inf)"),
        (r"\int_0^\infty e^{-\int_0^a u\,du} x(t-a)\,da", "integral(exp(-s^2/2)*x(t - s), s, 0, inf)"),
        (r"\int_0^\infty \frac{s^{k-1}e^{-s}}{\Gamma(k)} x(t-s)ds", "integral(gamma_density(s, k, 1)*x(t - s), s, 0, inf)"),
    ],
)  # fmt: skip
def test_readings(pasted, meant):
    assert same(f"y' = -y\n$x' = {pasted}$", f"y' = -y\nx' = {meant}")


def test_names_of_several_letters_stay_whole_when_the_model_knows_them():
    model = rs.model(r"\dot{Sh} = Lh - \mu Sh", {"Lh": 1, "mu": 2})
    assert model.parameters == {"Lh": 1, "mu": 2}


@pytest.mark.parametrize(
    ("right", "words", "column"),
    [
        (r"\bta x", "Did you mean beta", 11),
        (r"\sum_{j} x", "terms out", 11),
        (r"\frac{x}{1 + x", "never closed", 19),
        (r"\frac{x}", "missing", 19),
        (r"\int_0^w x(t-s)", "differential", 11),
        (r"\int x(t-s) ds", "lacks a limit", 11),
        (r"a/bx", "ambiguous", 14),
        (r"x^10", "braces", 12),
        (r"\beta - death x", "one name or a product", 19),
        (r"-xi", "one name or a product", 12),
        (r"{x + 1}^2", "two readings", 17),
        (r"(x)_1", "does not follow a name", 14),
    ],
)
def test_refusals_point_into_the_latex(right, words, column):
    with pytest.raises(rs.ModelError, match=words) as caught:
        rs.model(f"y' = -y\n\\dot{{x}} = {right}")
    assert (caught.value.place.line, caught.value.place.column) == (2, column)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r"\dot I = \phi I(1-I) - (\varphi+\mu) I", "both shapes of phi"),
        ("I' = ε I - ϵ I^2", "both shapes of epsilon"),
        (r"\dot I = \beta^{(1)} I - \beta^{(2)} I^2", "a label or a power"),
        ("dx/dt + 2*x(t - 1) = 0", "cannot read the left-hand side"),
    ],
)
def test_names_that_would_be_confused_are_refused(text, message):
    with pytest.raises(rs.ModelError, match=message):
        rs.model(text)


def test_shapes_of_a_letter_with_different_subscripts_are_two_names():
    assert list(rs.model(r"\dot I = \phi_1 I - \varphi_2 I^2").parameters) == ["phi_1", "phi_2"]
