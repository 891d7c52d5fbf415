"""Model files in TOML, and the bundled examples."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from .build import build, listed, named
from .core import Model, Source
from .decoding import SAVE_AS_TEXT, read_text
from .errors import ModelError, ModelWarning, Place, suggestion
from .tokens import canonical_name, squeezed
from .toml_text import read_toml

EXAMPLES = Path(__file__).parent.parent / "examples"

_KEYS: dict[str, type | tuple[type, ...]] = {
    "name": str,
    "description": str,
    "equations": (str, list),
    "infected": (list, str),
    "assume": (list, str),
    "parameters": dict,
    "initial": dict,
    "history": dict,
    "new_infections": dict,
    "symbols": dict,
    "let": (list, str),
    "claim": list,
}
_FORMS: dict[Any, str] = {
    str: "text in quotes",
    (str, list): 'text between triple quotes, """..."""',
    (list, str): 'a list of texts, such as ["I"]',
    list: "a list of tables, each under its name in double brackets, such as [[claim]]",
    dict: "a table of name = value lines",
}
_TOP_TEXTS = ("equations", "name", "description", "assume", "infected", "let")
_ENTRY = re.compile(r"""(?:^|[{,])\s*\[*\s*["']?([^\s=\]"',{]{1,80})["']?\s*[=\]]""")


@dataclass(frozen=True)
class ModelFile:
    """A file as read: its TOML content, with decimals kept exact, and its text for locating errors."""

    path: Path
    text: str
    content: Mapping[str, Any]

    def place(self, key: str, occurrence: int = 0, after: int = 0) -> Place:
        """Where a key, or a table of that name, stands, from the line ``after`` on."""
        found = [
            Place(self.path.name, number, entry.start(1) + 1, line)
            for number, line in self._lines()
            for entry in (_ENTRY.finditer(line) if number >= after else ())
            if squeezed(canonical_name(entry[1])) == squeezed(key)
        ]
        return found[occurrence] if occurrence < len(found) else Place(self.path.name)

    def locate(self, inner: Place, start: Place) -> Place:
        """A place within a string, such as a claim's formula, as a place in the file from ``start`` on."""
        for number, line in enumerate(self.text.split("\n"), 1):
            at = line.find(inner.text, start.column if number == start.line else 0)
            if inner.text.strip() and number >= start.line and at >= 0:
                return Place(self.path.name, number, at + inner.column, line)
        return start

    def _lines(self) -> Iterator[tuple[int, str]]:
        """The lines that do not begin inside a long string."""
        inside = False
        for number, line in enumerate(self.text.split("\n"), 1):
            if not inside and not line.lstrip().startswith("#"):
                yield number, line
            inside ^= (line.count('"""') + line.count("'''")) % 2 == 1


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def read_file(name: str | PathLike[str]) -> ModelFile:
    """Read a path, or a bundled example by its name."""
    if not isinstance(name, str | PathLike):
        raise ModelError(
            f"cannot load {name!r:.60}", "Give the path of a model file or the name of an example."
        )
    path = Path(name)
    try:
        if not path.is_file() and str(name) in example_names():
            path = EXAMPLES / f"{name}.toml"
        decoded = read_text(path)
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        hint = suggestion(str(name)[:200], example_names())
        remedy = f"{hint}Give the path of a model file, or one of the examples: {', '.join(example_names())}."
        raise ModelError(
            f"cannot read {str(name):.200}: {getattr(error, 'strerror', error)}", remedy
        ) from None
    if decoded.guessed:
        _check_code_page(decoded.text, path.name)
    file = ModelFile(path, decoded.text, read_toml(decoded.text, path.name))
    _check_keys(file)
    return file


def _check_code_page(text: str, name: str) -> None:
    """A guessed code page may garble a title, but must not decide a formula."""
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("#")[0]
        foreign = re.search(r"[^\x00-\x7fµ·×–—’²³÷\xa0]", code)
        if foreign and not re.match(r"\s*(name|description|ref|note)\s*=", code):
            problem = "the file is in a legacy code page, not in UTF-8, so this character cannot be read"
            raise ModelError(problem, SAVE_AS_TEXT, Place(name, number, foreign.start() + 1, line))
    if not re.sub("#.*", "", text).isascii():
        message = f"{name} is not in UTF-8 and was read as Windows-1252. {SAVE_AS_TEXT}"
        warnings.warn(message, ModelWarning, stacklevel=4)


def _check_keys(file: ModelFile) -> None:
    for key, value in file.content.items():
        if key not in _KEYS:
            remedy = f"{suggestion(key, _KEYS)}The keys of a model file are {', '.join(_KEYS)}."
            raise ModelError(f"unknown key {key}", remedy, file.place(key))
        items = value if isinstance(value, list) else ()
        item_type = dict if _KEYS[key] is list else str
        if not isinstance(value, _KEYS[key]) or not all(isinstance(item, item_type) for item in items):
            raise ModelError(
                f"{key} has the wrong form", f"Write it as {_FORMS[_KEYS[key]]}.", file.place(key)
            )
        for inner in value if isinstance(value, dict) else ():
            if (inner in _KEYS and isinstance(file.content[key][inner], list | dict)) or inner in _TOP_TEXTS:
                remedy = "Move it above the first [table] of the file."
                raise ModelError(f"{inner} stands inside [{key}]", remedy, file.place(inner))
    if "equations" not in file.content:
        raise ModelError(
            "the file has no equations", 'Add equations = """...""" at its top.', Place(file.path.name)
        )


def _equations(file: ModelFile) -> tuple[str, int]:
    """The equations laid out as in the file, so that lines and columns agree, and their first line."""
    equations, start = file.content["equations"], file.place("equations")
    if isinstance(equations, list):
        laid_out, at = "", start
        for entry in equations:
            found = file.locate(Place("", 1, 1, entry), at)
            laid_out += "\n" * max(found.line - at.line, bool(laid_out)) + " " * (found.column - 1) + entry
            at = found
        return laid_out, max(start.line, 1)
    opening = re.search(r"""=\s*(\"{3}|'{3}|["'])""", start.text)
    if opening is None or not start.text[opening.end() :]:
        return equations, start.line + 1
    return " " * opening.end() + equations, start.line


def model_of(file: ModelFile) -> Model:
    """The model of a file that has been read."""
    content = file.content
    equations, first_line = _equations(file)
    try:
        tables: dict[str, Any] = {
            key: named(content.get(key), key)
            for key in ("parameters", "initial", "history", "new_infections", "symbols")
        }
        source = Source(
            equations=equations,
            infected=tuple(map(canonical_name, listed(content.get("infected"), "infected"))),
            assume=listed(content.get("assume"), "assume"),
            name=content.get("name", file.path.stem),
            origin=file.path.name,
            first_line=first_line,
            folder=file.path.resolve().parent,
            **tables,
        )
        return build(source)
    except ModelError as error:
        raise _located(error, file) from None


def _located(error: ModelError, file: ModelFile) -> ModelError:
    """An error in a value, such as "parameter d" or "history I", moved to its place in the file."""
    inner = error.place or Place(file.path.name)
    table, _, key = inner.source.partition(" ")
    table = "parameters" if table == "parameter" else table
    if table not in _KEYS or inner.source == file.path.name:
        if inner.source == file.path.name and not inner.line:
            inner = file.place("equations")
        lines = file.text.split("\n")
        if inner.source == file.path.name and 0 < inner.line <= len(lines) and "\\" not in inner.text:
            shown = lines[inner.line - 1]
            inner = replace(inner, text=shown) if inner.text.strip() in shown else inner
        return ModelError(error.problem, error.remedy, inner)
    section = file.place(table)
    entry = file.place(key, after=section.line) if key else section
    place = file.locate(inner, entry if entry.line else section)
    return ModelError(f"{inner.source}: {error.problem}", error.remedy, place)


def load(name: str | PathLike[str]) -> Model:
    """Read a model file, or a bundled example such as ``"herpes"``. A file of that name wins."""
    return model_of(read_file(name))
