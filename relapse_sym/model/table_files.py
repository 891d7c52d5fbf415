"""Read a Table from a CSV file, as people and spreadsheets save it."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import sympy as sp

from .decoding import read_text
from .errors import ModelError, Place
from .limits import MAX_TABLE_ROWS, exact_number
from .tables import Table

_NUMBER = re.compile(r"([-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?)\s?(%?)")
_COMMENT = re.compile(r"\s*#(?![A-Z]|#+[,;\t])")  # but #N/A and #### are a spreadsheet's errors
_AGE_HEADING = re.compile(r"(age|time|days?|weeks?|months?|years?|t|s|a|tau)\b", re.IGNORECASE)
_GROUPED = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    place: Place

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def is_data(self) -> bool:
        return self.numbers == len(self.cells) > 1


def _is_note(cell: str) -> bool:
    return cell[0].isalpha() and not _AGE_HEADING.fullmatch(cell.partition("(")[0].strip())


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = (
            line.split()
            if delimiter == " "
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:
        cells = [line]
    cleaned = [cell.strip().removeprefix("=").strip("\"'\u200b").strip().replace("−", "-") for cell in cells]
    while cleaned and (not cleaned[-1] or (len(cleaned) > 2 and delimiter != " " and _is_note(cleaned[-1]))):
        cleaned.pop()
    return cleaned


def _rows(text: str, name: str) -> tuple[list[_Row], str]:
    """The rows that are not empty, cut at the delimiter that makes most of them numbers."""
    lines = [
        Place(name, number, 1, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"\xa0') and not _COMMENT.match(line)
    ]
    if len(lines) > MAX_TABLE_ROWS + 20:
        raise ModelError(
            f"the table has more rows than the limit of {MAX_TABLE_ROWS}", "Thin it out.", lines[-1]
        )

    def cut(places: list[Place], delimiter: str) -> list[_Row]:
        cells = [_cells(place.text, delimiter) for place in places]
        margin = min((next((i for i, cell in enumerate(row) if cell), 0) for row in cells[-3:]), default=0)
        shifted = [row if any(row[:margin]) else row[margin:] for row in cells]
        return [_Row(row, place) for row, place in zip(shifted, places, strict=True)]

    delimiter = max(";\t|, ", key=lambda mark: sum(row.is_data for row in cut(lines[-50:], mark)))
    return cut(lines, delimiter), delimiter


def _check_marks(rows: list[_Row], delimiter: str) -> None:
    """Refuse numbers whose point or comma may as well part thousands."""
    marked = {mark: [(x, row) for row in rows for x in row.cells if mark in x] for mark in ".,"}
    remedy = "Write all decimals with a point, and nothing between thousands."
    if marked["."] and marked[","]:
        cell, row = min(marked.values(), key=len)[0]
        raise ModelError(f"{cell} is ambiguous, as the table has both points and commas", remedy, row.place)
    unusual = "." if delimiter == ";" else ","
    if marked[unusual] and all(re.fullmatch(_GROUPED % re.escape(unusual), x) for x, _ in marked[unusual]):
        cell, row = marked[unusual][0]
        raise ModelError(f"{cell} may have decimals or thousands", remedy, row.place)


def _number(cell: str, place: Place) -> sp.Rational:
    value = exact_number(cell.rstrip("%").strip().replace(",", "."), place)
    return value / 100 if cell.endswith("%") else value


def read_table(path: Path, place: Place) -> Table:
    """Two columns, age and value, under any titles and headings. An age given twice is a jump."""
    try:
        text = read_text(path).text
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        problem = f"cannot read the table {path.name}: {getattr(error, 'strerror', error)}"
        raise ModelError(problem, "Give the path of a CSV file, relative to the model file.", place) from None
    rows, delimiter = _rows(text, path.name)
    first = next((at for at, row in enumerate(rows) if row.is_data), len(rows))
    while first and rows[first - 1].numbers and len(rows[first - 1].cells) > 1:
        first -= 1  # a damaged row of data is no heading
    if first and 1 == rows[first - 1].numbers == len(rows[first - 1].cells):
        first -= 1
    headings = [bool(_AGE_HEADING.match(cell)) for cell in rows[first - 1].cells] if first else []
    rows, order = rows[first:], (1, 0) if headings == [False, True] else (0, 1)
    for row in rows:
        if not row.is_data:
            raise ModelError("this row is not two numbers", "Write it as age,value, or remove it.", row.place)
        if len(row.cells) > 2:
            remedy = "Keep two columns, age and value. With decimal commas, part them by a semicolon."
            raise ModelError(f"this row has {len(row.cells)} columns", remedy, row.place)
    _check_marks(rows, delimiter)
    ages, values = (tuple(_number(row.cells[column], row.place) for row in rows) for column in order)
    for row, age, before in zip(rows, ages, (0, *ages), strict=False):
        if age < before:
            remedy = "Put the ages in the first column, and sort the rows by age."
            raise ModelError("ages must start at 0 or later and never fall", remedy, row.place)
    if len(set(ages)) < 2:
        raise ModelError(
            f"the table {path.name} has fewer than two ages",
            "Give it two columns of numbers, age and value.",
            place,
        )
    return Table(path.name, ages, values)
