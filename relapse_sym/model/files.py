"""Model files in TOML, and the bundled examples."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any

from .build import build, named
from .core import Model, Source
from .errors import ModelError, Place, suggestion

EXAMPLES = Path(__file__).parent.parent / "examples"

_KEYS: dict[str, type] = {
    "name": str,
    "description": str,
    "equations": str,
    "infected": list,
    "assume": list,
    "parameters": dict,
    "initial": dict,
    "history": dict,
    "new_infections": dict,
    "symbols": dict,
    "claim": list,
}
_FORMS = {str: "text in quotes", list: 'a list, such as ["I"]', dict: "a table of name = value lines"}


@dataclass(frozen=True)
class ModelFile:
    """A file as read: its TOML content, with decimals kept exact, and its text for locating errors."""

    path: Path
    text: str
    content: Mapping[str, Any]

    def place(self, key: str, occurrence: int = 0) -> Place:
        """Where a key, or a table of that name, stands."""
        pattern = re.compile(rf"\s*(\[*)\s*\"?{re.escape(key)}\"?\s*[=\]]")
        found = [
            (number, line) for number, line in enumerate(self.text.splitlines(), 1) if pattern.match(line)
        ]
        if occurrence >= len(found):
            return Place(self.path.name)
        number, line = found[occurrence]
        return Place(self.path.name, number, line.index(key) + 1, line)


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
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        hint = suggestion(str(name), example_names())
        remedy = f"{hint}Give the path of a model file, or one of the examples: {', '.join(example_names())}."
        raise ModelError(
            f"cannot read {str(name):.200}: {getattr(error, 'strerror', error)}", remedy
        ) from None
    try:
        file = ModelFile(path, text, tomllib.loads(text, parse_float=Decimal))
    except tomllib.TOMLDecodeError as error:
        raise _toml_error(str(error), path, text) from None
    _check_keys(file)
    return file


def _toml_error(message: str, path: Path, text: str) -> ModelError:
    found = re.search(r" \(at line (\d+), column (\d+)\)", message)
    place = Place(path.name)
    if found:
        line, column = map(int, found.groups())
        place, message = Place(path.name, line, column, text.split("\n")[line - 1]), message[: found.start()]
    remedy = (
        "Put formulas and fractions in quotes, as in d = \"1/7300\", and text with backslashes in '''...'''."
    )
    return ModelError(f"this is not valid TOML: {message}", remedy, place)


def _check_keys(file: ModelFile) -> None:
    for key, value in file.content.items():
        if key not in _KEYS:
            remedy = f"{suggestion(key, _KEYS)}The keys of a model file are {', '.join(_KEYS)}."
            raise ModelError(f"unknown key {key}", remedy, file.place(key))
        if not isinstance(value, _KEYS[key]):
            form = "a list of tables, each under [[claim]]" if key == "claim" else _FORMS[_KEYS[key]]
            raise ModelError(f"{key} has the wrong form", f"Write it as {form}.", file.place(key))
        for inner in value if isinstance(value, dict) else ():
            if inner in _KEYS and isinstance(value[inner], list | dict) or inner == "equations":
                remedy = "Move it above the first [table] of the file."
                raise ModelError(f"{inner} stands inside [{key}]", remedy, file.place(inner))
    if "equations" not in file.content:
        raise ModelError(
            "the file has no equations", 'Add equations = """...""" at its top.', Place(file.path.name)
        )


def model_of(file: ModelFile) -> Model:
    """The model of a file that has been read."""
    content, start = file.content, file.place("equations")
    opens_alone = (
        start.text.rstrip().endswith(('"""', "'''"))
        and start.text.count('"""') + start.text.count("'''") == 1
    )
    source = Source(
        equations=content["equations"],
        infected=tuple(str(name) for name in content.get("infected", ())),
        assume=tuple(content.get("assume", ())),
        name=content.get("name", file.path.stem),
        origin=file.path.name,
        first_line=max(start.line, 1) + opens_alone,
        folder=file.path.resolve().parent,
        **{
            key: named(content.get(key), key)
            for key in ("parameters", "initial", "history", "new_infections", "symbols")
        },  # type: ignore[arg-type]
    )
    try:
        return build(source)
    except ModelError as error:
        raise _located(error, file) from None


def _located(error: ModelError, file: ModelFile) -> ModelError:
    """An error in a value, such as "parameter d" or "history I", moved to its line of the file."""
    if error.place is None or error.place.source == file.path.name or error.place.source.endswith(".csv"):
        return ModelError(error.problem, error.remedy, error.place or Place(file.path.name))
    table, _, key = error.place.source.partition(" ")
    section = file.place("parameters" if table == "parameter" else table)
    candidates = (file.place(key, occurrence) for occurrence in range(4 if key else 0))
    place = next((candidate for candidate in candidates if candidate.line > section.line), section)
    return ModelError(f"{error.place.source}: {error.problem}", error.remedy, place)


def load(name: str | PathLike[str]) -> Model:
    """Read a model file, or a bundled example such as ``"herpes"``. A file of that name wins."""
    return model_of(read_file(name))
