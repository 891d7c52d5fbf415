"""Measured kernels: a CSV file of ages and values, joined by straight lines."""

import csv
from bisect import bisect_right
from fractions import Fraction
from pathlib import Path
from typing import Any

import sympy as sp
from sympy import Expr

from .errors import ModelError, Place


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


def read_table(path: Path, place: Place) -> Table:
    """Two columns, age and value, under an optional header. An age given twice is a jump."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, ValueError) as error:
        remedy = "Give the path of a CSV file, relative to the model file."
        raise ModelError(f"cannot read the table {path.name}: {error}", remedy, place) from None
    ages: list[sp.Rational] = []
    values: list[sp.Rational] = []
    for number, cells in enumerate(csv.reader(lines), 1):
        if not any(cell.strip() for cell in cells):
            continue
        here = Place(path.name, number, 1, lines[number - 1])
        try:
            age, value = (sp.Rational(Fraction(cell.strip())) for cell in cells)
        except ValueError:
            if number == 1:
                continue
            raise ModelError("this row is not two numbers", "Write it as age,value.", here) from None
        if age < (ages[-1] if ages else 0):
            raise ModelError("ages must start at 0 or later and never fall", "Sort the rows by age.", here)
        ages.append(age)
        values.append(value)
    if len(set(ages)) < 2:
        raise ModelError(f"the table {path.name} has fewer than two ages", "Add rows age,value.", place)
    return Table(path.name, tuple(ages), tuple(values))
