"""The characteristic matrix D(z): linearise, and replace each kernel by its Laplace transform."""

from dataclasses import dataclass

import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form, per_form
from ..model.functions import branches
from ..model.kernels import Kernel
from ..model.symbols import star

# The variable of the matrix. Users see it under the name `Characteristic.z`.
Z = Symbol("_z")


@dataclass(frozen=True)
class CharacteristicMatrix:
    """The characteristic function is ``det(matrix) / divisor``.

    The entries are polynomials in Z and linear in the transform symbols, each of which stands for the
    Laplace transform of its kernel at Z. Coefficients hold parameters and ``star`` values. Row i has
    ``Z**degrees[i]`` on its diagonal, with coefficient 1, and elsewhere only lower powers. Rows of degree 0
    are renewal equations; what they keep as |Z| grows (present values, point masses) is the identity
    plus a nilpotent part. ``divisor`` is a monic polynomial in Z, and 1 unless the function was typed.
    """

    matrix: sp.ImmutableMatrix
    transforms: tuple[tuple[Symbol, Kernel], ...]
    degrees: tuple[int, ...]
    divisor: Expr = sp.S.One


def transform_symbols(form: Form) -> dict[Kernel, Symbol]:
    kernels = dict.fromkeys(memory.kernel for memory in form.memories)
    return {kernel: Symbol(f"_L{number}") for number, kernel in enumerate(kernels)}


def slope(expr: Expr, variable: Symbol) -> Expr:
    """A partial derivative that treats abs, min and max as functions of a real variable."""
    if not expr.has(variable):
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*(slope(term, variable) for term in expr.args))
    if expr.is_Mul:
        factors = expr.args
        return sp.Add(
            *(
                sp.Mul(*factors[:i], slope(f, variable), *factors[i + 1 :])
                for i, f in enumerate(factors)
                if f.has(variable)
            )
        )
    if expr.is_Pow and not expr.exp.has(variable):
        return expr.exp * expr.base ** (expr.exp - 1) * slope(expr.base, variable)
    if isinstance(expr, sp.exp):
        return expr * slope(expr.exp, variable)
    return sp.S.One if expr == variable else branches(expr).diff(variable)


def linearised(form: Form, expr: Expr, variable: Symbol) -> Expr:
    """The response of ``expr`` to ``variable * exp(z*t)`` about a constant state, in transform symbols."""
    symbols = transform_symbols(form)
    through_memory = (
        slope(expr, memory.symbol) * slope(memory.integrand, variable) * symbols[memory.kernel]
        for memory in form.memories
        if memory.integrand.has(variable)
    )
    return form.at_rest(sp.Add(slope(expr, variable), *through_memory))


def at_state(expr: Expr, state: dict[Symbol, Expr]) -> Expr:
    """``expr`` at a state. Derivatives of unspecified functions need the slower ``subs``."""
    if not expr.has(sp.Derivative):
        result = sp.S.One * expr.xreplace(state)
        # A real root has a non-negative base, so (x^(1/n))^n is x.
        nested = [part for part in result.atoms(sp.Pow) if part.base.is_Pow and not part.base.exp.is_Integer]
        return result.xreplace({part: part.base.base ** (part.base.exp * part.exp) for part in nested})
    derivatives = {part: part.subs(state, simultaneous=True) for part in expr.atoms(sp.Derivative, sp.Subs)}
    return expr.xreplace({**state, **derivatives})


@per_form
def characteristic_matrix(form: Form) -> CharacteristicMatrix:
    """D(z) at any equilibrium, whose values appear as ``star`` symbols."""
    stars = {variable: star(variable) for variable in form.variables}
    rows = [
        [
            (0 if variable != equation.variable else Z if equation.differential else 1)
            - at_state(linearised(form, equation.rhs, variable), stars)
            for variable in form.variables
        ]
        for equation in form.equations
    ]
    transforms = tuple((symbol, kernel) for kernel, symbol in transform_symbols(form).items())
    return CharacteristicMatrix(
        sp.ImmutableMatrix(rows), transforms, tuple(int(e.differential) for e in form.equations)
    )
