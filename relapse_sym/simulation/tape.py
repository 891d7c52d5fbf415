"""Formulas as a list of arithmetic instructions, which one compiled loop runs on all nodes of a step.

A new model thus compiles nothing, and no source text is ever generated from what a user typed.
"""

import math
from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from .._compiled import inner
from ..model.errors import ModelError
from .lanes import load, put
from .polynomials import Floats

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, AT_MOST, SELECT = range(8)
EXP, LOG, SIN, COS, TANH, ATAN, ERF, ERFC, GAMMA = range(8, 17)

_FUNCTIONS = {
    sp.exp: EXP,
    sp.log: LOG,
    sp.sin: SIN,
    sp.cos: COS,
    sp.tanh: TANH,
    sp.atan: ATAN,
    sp.erf: ERF,
    sp.erfc: ERFC,
    sp.gamma: GAMMA,
}
_REWRITTEN = {sp.tan: sp.sin, sp.sinh: sp.exp, sp.cosh: sp.exp, sp.sign: sp.Piecewise}


class TapeWriter:
    """Turns formulas into instructions (operation, target, three operands) on numbered registers.

    The first registers are the inputs. Each largest part of a formula that holds parameters only gets a
    register of its own, listed in ``constants``, so that other values need no new tape.
    """

    def __init__(self, inputs: Sequence[Symbol], varying: Collection[Symbol] = ()) -> None:
        self.size = len(inputs)
        self.constants: dict[Expr, int] = {}
        self._known: dict[Any, int] = {symbol: number for number, symbol in enumerate(inputs)}
        self._varying = {*inputs, *varying}
        self._code: list[tuple[int, ...]] = []

    def code(self, changing: int) -> tuple[Any, int]:
        """The instructions, and how many at their start do not depend on the first ``changing`` inputs."""
        tainted = set(range(changing))
        for operation, target, *operands in self._code:
            if not tainted.isdisjoint(operands[: 3 if operation == SELECT else 1 if operation >= EXP else 2]):
                tainted.add(target)
        ordered = sorted(self._code, key=lambda line: line[1] in tainted)
        return np.array(ordered, dtype=np.uint32).reshape(-1, 5), len(ordered) - (len(tainted) - changing)

    def define(self, symbol: Symbol, formula: Expr) -> None:
        """From now on ``symbol`` stands for the value of ``formula``."""
        self._known[symbol] = self.register(formula)

    def register(self, formula: Any) -> int:
        """The register that holds this formula once the tape has run."""
        if formula not in self._known:
            self._known[formula] = self._write(formula)
        return self._known[formula]

    def _emit(self, operation: int, first: int, second: int = 0, third: int = 0) -> int:
        key = (operation, first, second, third)
        if key not in self._known:
            self._known[key] = self.size
            self._code.append((operation, self.size, first, second, third))
            self.size += 1
        return self._known[key]

    def _fold(self, operation: int, parts: Sequence[Expr]) -> int:
        return reduce(lambda a, b: self._emit(operation, a, b), map(self.register, parts))

    def _is_constant(self, formula: Expr) -> bool:
        return self._varying.isdisjoint(formula.free_symbols)

    def _write(self, formula: Any) -> int:
        if not isinstance(formula, Expr):
            return self._condition(formula)
        if self._is_constant(formula):
            self.constants[formula] = self.size
            self.size += 1
            return self.size - 1
        if formula.is_Add or formula.is_Mul:
            return self._sum_or_product(formula)
        if formula.is_Pow:
            return self._power(*formula.args)
        if formula.func in _FUNCTIONS:
            return self._emit(_FUNCTIONS[formula.func], self.register(formula.args[0]))
        if formula.func in _REWRITTEN:
            real = sp.Dummy(real=True)
            self._varying.add(real)
            self.define(real, formula.args[0])
            return self.register(formula.func(real).rewrite(_REWRITTEN[formula.func]))
        return self._cases(formula)

    def _sum_or_product(self, formula: Expr) -> int:
        parts = [part for part in formula.args if not self._is_constant(part)]
        constant = formula.func(*(part for part in formula.args if part not in parts))
        if formula.is_Add:
            inverse = {part: -part for part in parts if part.is_Mul and part.args[0] == -1}
        else:
            inverse = {part: part.base**-part.exp for part in parts if part.is_Pow and part.exp.is_negative}
        direct = [part for part in parts if part not in inverse]
        if constant != formula.identity or not direct:
            direct.insert(0, constant)
        forward, backward = (ADD, SUBTRACT) if formula.is_Add else (MULTIPLY, DIVIDE)
        result = self._fold(forward, direct)
        for part in inverse.values():
            result = self._emit(backward, result, self.register(part))
        return result

    def _power(self, base: Expr, exponent: Expr) -> int:
        if exponent.is_Number and exponent < 0:
            return self._emit(DIVIDE, self.register(sp.S.One), self._power(base, -exponent))
        if exponent == 1:
            return self.register(base)
        if exponent.is_Integer and 1 < exponent <= 64:
            half = self._power(base, exponent // 2)
            square = self._emit(MULTIPLY, half, half)
            return self._emit(MULTIPLY, square, self.register(base)) if exponent % 2 else square
        return self._emit(POWER, self.register(base), self.register(exponent))

    def _cases(self, formula: Expr) -> int:
        if isinstance(formula, sp.Piecewise):
            result = self.register(sp.nan) if formula.args[-1][1] != sp.true else None
            for value, test in reversed(formula.args):
                chosen = self.register(value)
                result = chosen if result is None else self._emit(SELECT, self.register(test), chosen, result)
            return result or 0
        if isinstance(formula, sp.Min | sp.Max | sp.Abs):
            options = [*formula.args, -formula.args[0]] if isinstance(formula, sp.Abs) else formula.args
            result = self.register(options[0])
            for other in map(self.register, options[1:]):
                pair = (other, result) if isinstance(formula, sp.Min) else (result, other)
                result = self._emit(SELECT, self._emit(LESS, *pair), other, result)
            return result
        if isinstance(formula, sp.Heaviside):
            return self._fold(AT_MOST, [sp.S.Zero, formula.args[0]])
        raise ModelError(
            f"cannot simulate {str(formula):.100}", "Write it with the functions of the model language."
        )

    def _condition(self, test: Any) -> int:
        """Truth is any value but zero."""
        if isinstance(test, sp.And | sp.Or):
            return self._fold(MULTIPLY if isinstance(test, sp.And) else ADD, test.args)
        if isinstance(test, sp.Ne):
            return self._fold(SUBTRACT, test.args)
        if isinstance(test, sp.Eq):
            return self._emit(MULTIPLY, self._fold(AT_MOST, test.args), self._fold(AT_MOST, test.args[::-1]))
        if test.is_Relational:
            return self._fold(LESS if isinstance(test, sp.Lt | sp.Gt) else AT_MOST, [test.lts, test.gts])
        if test in (sp.true, sp.false):
            return self.register(sp.Integer(bool(test)))
        return self.register(test.to_nnf(simplify=False))


@inner
def _apply(operation: int, x: float, y: float, z: float, slack: float) -> float:
    if operation == POWER:
        if 0 <= y <= 64 and y == int(y):
            result, bits = 1.0, int(y)
            while bits:
                result *= x if bits & 1 else 1.0
                x, bits = x * x, bits >> 1
            return result
        # A compartment that empties may be below zero by its tolerance; its root is then zero.
        return 0.0 if y > 0 and -slack <= x < 0 else math.pow(x, y)
    if operation == LESS:
        return 1.0 if x < y else 0.0
    if operation == AT_MOST:
        return 1.0 if x <= y else 0.0
    if operation == SELECT:
        return y if x != 0 else z
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == TANH:
        return math.tanh(x)
    if operation == ATAN:
        return math.atan(x)
    if operation == ERF:
        return math.erf(x)
    return math.erfc(x) if operation == ERFC else math.gamma(x)


@inner
def run_tape(code: Any, first: int, registers: Floats, slack: float) -> None:
    """Run the instructions from ``first`` on, on each column of ``registers``."""
    for line in range(first, len(code)):
        operation, target, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        x, y = load(registers, a), load(registers, b)
        if operation == MULTIPLY:
            put(registers, target, x * y)
        elif operation == ADD:
            put(registers, target, x + y)
        elif operation == SUBTRACT:
            put(registers, target, x - y)
        elif operation == DIVIDE:
            put(registers, target, x / y)
        else:
            for i in range(registers.shape[1]):
                third = registers[code[line, 4], i]
                registers[target, i] = _apply(operation, registers[a, i], registers[b, i], third, slack)
