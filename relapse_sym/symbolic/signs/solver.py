"""Polynomial conditions decided by z3's complete procedure for real arithmetic (nlsat)."""

import threading
from collections.abc import Sequence
from typing import Any

import sympy as sp
import z3

from ...model.deadline import _thread_clock
from ..algebra import Poly
from ..positivity import Sign
from .relaxation import Atom

# z3 looks at its stop flag only between operations on polynomials, so these are kept small.
_MOST_TERMS = 600
_HIGHEST_DEGREE = 40


class _Context(z3.Context):
    owner = False  # read by the finaliser, also of a context whose making a time limit cut short


def _is_small(atom: Atom) -> bool:
    return all(len(poly) <= _MOST_TERMS and poly.total_degree() <= _HIGHEST_DEGREE for poly in atom.polys)


def _term(poly: Poly) -> str:
    def number(value: Any) -> str:
        size = f"(/ {abs(int(value.p))}.0 {int(value.q)}.0)"
        return size if value >= 0 else f"(- {size})"

    terms = (
        f"(* {number(weight)} 1.0 {' '.join(f'x{n} ' * int(k) for n, k in enumerate(powers) if k)})"
        for powers, weight in poly.terms()
    )
    return f"(+ 0.0 0.0 {' '.join(terms)})"


def _formula(atom: Atom) -> str:
    operator = {"==": "=", "!=": "distinct"}.get(atom.operator, atom.operator)
    return f"({operator} (* 1.0 {' '.join(map(_term, atom.polys))}) 0.0)"


def satisfiable(
    clauses: Sequence[Sequence[Atom]], signs: Sequence[Sign | None], seconds: float, order: int = 0
) -> bool | dict[int, sp.Rational] | None:
    """False if no point satisfies every clause; else a point near one, by generator; None if not decided.

    Clauses that are too large are left out, which can only turn False into another answer.
    """
    lines = [f"(declare-const x{n} Real)" for n in range(len(signs))]
    lines += [f"(assert ({'>' if sign.strict else '>='} x{n} 0.0))" for n, sign in enumerate(signs) if sign]
    lines += [
        f"(assert (or false {' '.join(map(_formula, clause))}))"
        for clause in clauses
        if all(map(_is_small, clause))
    ]
    context = _Context()
    tactic = z3.Tactic("qfnra-nlsat", context)
    solver = (z3.With(tactic, shuffle_vars=True, seed=order) if order else tactic).solver()
    solver.set("timeout", int(10_000 * seconds) + 100)
    solver.from_string("\n".join(lines))
    answer = _checked(solver, context, seconds)
    if answer != z3.sat:
        return False if answer == z3.unsat else None
    try:
        model = solver.model()
        values = (model.eval(z3.Real(f"x{n}", context), model_completion=True) for n in range(len(signs)))
        rounded = (value.approx(30) if z3.is_algebraic_value(value) else value for value in values)
        return {n: sp.Rational(x.numerator_as_long(), x.denominator_as_long()) for n, x in enumerate(rounded)}
    except z3.Z3Exception:  # the interrupt came just after the answer
        return None


def _checked(solver: Any, context: Any, seconds: float) -> Any:
    """Stop on processor time, as z3's own timeout would give other answers on a busy machine."""
    clock, finished = _thread_clock(), threading.Event()
    end = clock() + seconds

    def watch() -> None:
        while not finished.wait(max(end - clock(), 0.01)):
            if clock() >= end:
                context.interrupt()

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        watcher.start()
        return solver.check()
    except z3.Z3Exception:
        return z3.unknown
    finally:
        finished.set()
        watcher.join()
