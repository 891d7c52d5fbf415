"""Measured kernels: rows of ages and values, joined by straight lines."""

from bisect import bisect_right
from typing import Any

import sympy as sp
from sympy import Expr


class Table(sp.AtomicExpr):
    """The rows of a file as one SymPy atom. The function is zero outside the tabulated ages."""

    is_commutative = True
    name: str
    ages: tuple[sp.Rational, ...]
    values: tuple[sp.Rational, ...]

    def __new__(cls, name: str, ages: tuple[sp.Rational, ...], values: tuple[sp.Rational, ...]) -> "Table":
        table = super().__new__(cls)
        table.name, table.ages, table.values = name, ages, values
        return table

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Table) and self.__getnewargs__() == other.__getnewargs__())

    def __hash__(self) -> int:
        return hash((self.name, len(self.ages), self.values[len(self.values) // 2]))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._hashable_content()

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.name, self.ages, self.values

    def _sympystr(self, printer: Any) -> str:
        return f'"{self.name}"'

    def segment(self, inside: Expr, age: Expr) -> Expr:
        """The straight line, as a formula in ``age``, that holds just right of the number ``inside``."""
        row = bisect_right(self.ages, inside) - 1
        if not 0 <= row < len(self.ages) - 1:
            return sp.S.Zero
        slope = (self.values[row + 1] - self.values[row]) / (self.ages[row + 1] - self.ages[row])
        return self.values[row] + slope * (age - self.ages[row])


class Tabulated(sp.Function):
    """``Tabulated(table, age)``: linear interpolation in a Table."""

    @classmethod
    def eval(cls, table: Table, age: Expr) -> Expr | None:
        return table.segment(age, age) if age.is_comparable else None

    def _sympystr(self, printer: Any) -> str:
        return f"table({printer.doprint(self.args[0])}, {printer.doprint(self.args[1])})"
