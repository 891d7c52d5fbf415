"""Reduce a transport equation in infection age to renewal form, along its characteristics.

With removal rate m(a) and survival P(a) = exp(-integral of m), the density is i(t, a) = B(t - a) P(a),
where B(t) = i(t, 0). An initial density i0 is the history B(-a) = i0(a) / P(a).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from .declarations import Declaration
from .errors import ModelError
from .inlining import Inliner, calls_of
from .symbols import AGE, TIME, unused_name


@dataclass(frozen=True)
class Cohort:
    """One reduced density: the name of its birth variable, and its survival as a formula in AGE."""

    name: str
    age: str
    birth: str
    survival: Expr


def reduce_ages(
    declarations: Sequence[Declaration], taken: Collection[str]
) -> tuple[list[Declaration], list[Cohort]]:
    """The declarations without transport equations, and what is needed to give the densities back."""
    lines = [line for line in declarations if line.kind not in ("transport", "boundary")]
    boundaries = {line.name: line for line in declarations if line.kind == "boundary"}
    algebraic = {sp.Function(line.name)(TIME) for line in lines if line.kind == "algebraic"}
    cohorts = []
    for transport in (line for line in declarations if line.kind == "transport"):
        name = transport.name
        if name not in boundaries:
            raise ModelError(
                f"{name} has no value at age 0", f"Add the line {name}(t, 0) = ...", transport.place
            )
        boundary = boundaries.pop(name)
        if boundary.rhs is not None and boundary.rhs in algebraic:
            birth = boundary.rhs.name
        else:
            birth = unused_name(f"{name}_0", taken)
            lines.append(replace(boundary, kind="algebraic", name=birth))
        cohorts.append(Cohort(name, transport.arguments[0].name, birth, _survival(transport, declarations)))
    for boundary in boundaries.values():
        remedy = f"Add the line d{boundary.name}/dt + d{boundary.name}/da = -m(a)*{boundary.name}(t, a)."
        raise ModelError(f"{boundary.name} has no transport equation", remedy, boundary.place)
    return [
        replace(line, rhs=along_characteristics(line.rhs, cohorts)) if line.rhs is not None else line
        for line in lines
    ], cohorts


def _survival(transport: Declaration, declarations: Sequence[Declaration]) -> Expr:
    inliner, (age,) = Inliner(declarations), transport.arguments
    density = sp.Dummy("density")
    rhs = inliner.inline(transport.rhs).xreplace({sp.Function(transport.name)(TIME, age): density})
    rate = -rhs.diff(density)
    if rate.has(density, TIME) or calls_of(rate, inliner.states) or rhs.xreplace({density: 0}) != 0:
        raise ModelError(
            f"the removal rate of {transport.name} must depend on age alone",
            f"Write the right-hand side as -m({age.name})*{transport.name}(t, {age.name}).",
            transport.place,
        )
    return sp.exp(-sp.Integral(rate, (age, 0, AGE)))


def along_characteristics(expr: Expr, cohorts: Sequence[Cohort]) -> Expr:
    """``expr`` with each i(t, a) written as B(t - a) P(a)."""
    by_name = {cohort.name: cohort for cohort in cohorts}

    def reduced(call: Expr) -> Expr:
        cohort, (time, age) = by_name[call.name], call.args
        return sp.Function(cohort.birth)(time - age) * (
            1 if age == 0 else cohort.survival.xreplace({AGE: age})
        )

    return (
        expr.replace(lambda part: isinstance(part, AppliedUndef) and part.name in by_name, reduced)
        if cohorts
        else expr
    )
