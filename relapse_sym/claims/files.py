"""Claims from files: a model file's [[claim]] tables, and the arguments of the bundled papers."""

import importlib.util
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from ..model.core import Model
from ..model.decoding import read_text
from ..model.errors import ModelError, Place, suggestion
from ..model.files import ModelFile, example_names, model_of, read_file
from ..model.toml_text import read_toml
from .check import Claim, read_claim, seconds_of
from .verdict import STATUSES, Status
from .vocabulary import texts, vocabulary_of

_TEXT, _TEXTS, _TABLE = (str,), (str, list), (dict,)
_FORMS = {_TEXT: "text in quotes", _TEXTS: "a text, or a list of texts", _TABLE: "a table, such as {tau = 2}"}
_CLAIM_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("expect", "note", "functional", "model"), _TEXT),
    **dict.fromkeys(("says", "given", "let", "define"), _TEXTS),
    **dict.fromkeys(("at", "values", "fix", "initial", "history"), _TABLE),
    **dict.fromkeys(("ref", "time_limit"), (object,)),
}
# The keys of a file that takes its model from another.
_BORROWER_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("model", "name", "description"), _TEXT),
    **dict.fromkeys(("let", "define"), _TEXTS),
    "claim": (list,),
}
_LONGEST_CHAIN = 8


@dataclass(frozen=True)
class Entry:
    """A claim of a file, or the place of a bundled argument: its file and its number there."""

    paper: str
    file: Path
    ref: str
    says: str
    work: Claim | int
    given: tuple[str, ...] = ()
    expect: Status | None = None
    note: str = ""
    time_limit: float | None = None


def proofs_folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    return package / "proofs" if (package / "proofs").is_dir() else package.parent / "proofs"


def _papers() -> list[Path]:
    folder = proofs_folder()
    return sorted(
        x for x in (folder.iterdir() if folder.is_dir() else ()) if x.is_dir() and x.name[0] not in "._"
    )


def _is_bundled(path: Path) -> bool:
    return path.resolve().parent in (paper.resolve() for paper in _papers())


def entries_of(name: str | PathLike[str] | None, only: str = "", seed: int = 0) -> list[Entry]:
    """The claims of a file, a folder, a bundled paper or an example; with None, of all bundled papers."""
    if name is None:
        if not _papers():
            raise ModelError("the bundled papers are missing", "Install the package again, or name a file.")
        return [entry for paper in _papers() for entry in entries_of(paper, only, seed)]
    if not isinstance(name, str | PathLike):
        raise ModelError(
            f"cannot verify {name!r:.60}", "Give the path of a file or a folder, or a list of them."
        )
    path, papers = Path(name), {paper.name: paper for paper in _papers()}
    try:
        exists, is_folder = path.exists(), path.is_dir()
    except OSError:
        exists = is_folder = False
    if not exists and str(name) in papers:
        path, is_folder = papers[str(name)], True
    if is_folder:
        found = [(file, file.resolve().parent.name) for file in _files_in(path)]
        if not found:
            raise ModelError(
                f"the folder {path} holds no .toml file", "Name a model file with [[claim]] tables."
            )
    elif exists or str(name) in example_names():
        found = [(path, path.stem)]
    else:
        known = sorted({*papers, *example_names()})
        remedy = f"{suggestion(str(name)[:200], known)}Give a path, or one of: {', '.join(known)}."
        raise ModelError(f"cannot read {str(name):.200}: no such file or folder", remedy)
    readers = (
        (_arguments if file.suffix == ".py" else _claims)(file, paper, only, seed) for file, paper in found
    )
    return [entry for reader in readers for entry in reader]


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(x for x in folder.iterdir() if x.name[0] not in "._"):
        if path.is_dir() and not path.is_symlink():
            yield from _files_in(path)
        elif (
            path.suffix == ".toml"
            and path.name != "pyproject.toml"
            or (path.suffix == ".py" and _is_bundled(path))
        ):
            yield path


@lru_cache(maxsize=64)
def arguments_in(path: Path) -> list[Mapping[str, Any]]:
    """The ``CLAIMS`` of a Python file. Only the package's own files are ever run."""
    if not _is_bundled(path):
        remedy = "Put the claims in a .toml file, or run your script yourself."
        raise ModelError(f"{path.name} is a program, and verify runs none but its own", remedy)
    spec = importlib.util.spec_from_file_location(f"relapse_sym_proof_{path.stem}", path)
    module = importlib.util.module_from_spec(spec)  # type: ignore[arg-type]
    spec.loader.exec_module(module)  # type: ignore[union-attr]
    return list(getattr(module, "CLAIMS", ()))


def _arguments(path: Path, paper: str, only: str, seed: int) -> Iterator[Entry]:
    for number, row in enumerate(arguments_in(path.resolve())):
        if only.lower() in row["ref"].lower():
            details = (row.get("expect"), row.get("note", ""), row.get("time_limit"))
            yield Entry(paper, path.resolve(), row["ref"], row["says"], number, (), *details)


def read_claim_file(path: Path) -> ModelFile:
    """A model file, or a file of claims that names its model."""
    try:
        return read_file(path)
    except ModelError:
        if not path.is_file():
            raise
        try:
            text = read_text(path).text
        except OSError:
            text = ""
        file = ModelFile(path, text, read_toml(text, path.name))
        if "model" not in file.content or "equations" in file.content:
            raise
    _check_keys(file.content, _BORROWER_KEYS, "a file that names its model", file, 0)
    if not all(isinstance(table, dict) for table in file.content.get("claim", ())):
        raise ModelError("claim has the wrong form", "Start each claim with [[claim]].", file.place("claim"))
    return file


def _check_keys(
    table: Mapping[str, Any], keys: Mapping[str, Any], what: str, file: ModelFile, line: int
) -> None:
    for key, value in table.items():
        if key not in keys:
            remedy = f"{suggestion(key, keys)}The keys of {what} are {', '.join(sorted(keys))}."
            raise ModelError(f"unknown key {key}", remedy, file.place(key, after=line))
        if not isinstance(value, keys[key]):
            form = _FORMS.get(keys[key], "tables, each under [[claim]]")
            raise ModelError(f"{key} has the wrong form", f"Write it as {form}.", file.place(key, after=line))


def model_in(file: ModelFile, depth: int = 0) -> Model:
    """The model that a file holds or names."""
    if "model" not in file.content:
        return model_of(file)
    model = _borrowed(file, file.content["model"], file.place("model"), depth)
    try:
        return _defined(model, file.content.get("define"))
    except ModelError as error:
        raise _located(error, file, "define", 0) from None


def _borrowed(file: ModelFile, name: str, place: Place, depth: int = 0) -> Model:
    beside = file.path.parent / name
    if depth > _LONGEST_CHAIN:
        raise ModelError("the files name each other as their model", "Put the equations in one.", place)
    if not beside.is_file() and name not in example_names():
        remedy = (
            f"{suggestion(name, example_names())}Give a path from this file's folder, or an example's name."
        )
        raise ModelError(f"there is no model {name:.200}", remedy, place)
    return model_in(read_claim_file(beside) if beside.is_file() else read_file(name), depth + 1)


def _defined(model: Model, lines: Any, values: Mapping[str, Any] | None = None) -> Model:
    return model.define("\n".join(texts(lines, "define")), values) if lines else model


def _located(error: ModelError, file: ModelFile, key: str, line: int) -> ModelError:
    """The error at its place in the file: in the text of ``key``, in the table that starts at ``line``."""
    inner = error.place or Place(key)
    start = file.place(key, after=line)
    place = file.locate(inner, start) if inner.line and inner.source != file.path.name else start
    return ModelError(error.problem, error.remedy, place if place.line else file.place("claim", after=line))


def _claims(path: Path, paper: str, only: str, seed: int) -> Iterator[Entry]:
    file = read_claim_file(path)
    model, shared = model_in(file), texts(file.content.get("let"), "let")
    tables = file.content.get("claim", ())
    try:
        vocabulary_of(model, shared if not any("model" in x or "define" in x for x in tables) else ())
    except ModelError as error:
        raise _located(error, file, "let", 0) from None
    models: dict[str, Model] = {}
    for number, table in enumerate(tables):
        start = file.place("claim", number)
        _check_keys(table, _CLAIM_KEYS, "a claim", file, start.line)
        ref, expect = str(table.get("ref", f"Claim {number + 1}")), table.get("expect")
        if "says" not in table:
            raise ModelError("this claim says nothing", 'Add a line such as says = "stable(endemic)".', start)
        if expect is not None and expect not in STATUSES:
            remedy = f"{suggestion(expect, STATUSES)}The verdicts are {', '.join(STATUSES)}."
            raise ModelError(f"{expect:.60} is not a verdict", remedy, file.place("expect", after=start.line))
        if only.lower() not in ref.lower():
            continue
        changes = repr([table.get(key) for key in ("model", "define", "values", "fix", "initial", "history")])
        if changes not in models:
            models[changes] = _changed(model, table, file, start.line)
        try:
            let = (*shared, *texts(table.get("let"), "let"))
            given, says = texts(table.get("given"), "given"), table["says"]
            claim = read_claim(
                models[changes], says, given, table.get("at"), let, table.get("functional"), seed
            )
            limit = seconds_of(table["time_limit"]) if "time_limit" in table else None
        except ModelError as error:
            inner = error.place or Place("at")
            key = (
                inner.source
                if inner.source in table
                else "at"
                if "at" in table and inner.source != "let"
                else "says"
            )
            in_shared = inner.source == "let" and any(inner.text in lines for lines in shared)
            raise _located(error, file, *(("let", 0) if in_shared else (key, start.line))) from None
        says = says if isinstance(says, str) else " and ".join(says)
        yield Entry(paper, file.path, ref, says, claim, given, expect, table.get("note", ""), limit)


def _changed(model: Model, table: Mapping[str, Any], file: ModelFile, line: int) -> Model:
    if "model" in table:
        model = _borrowed(file, table["model"], file.place("model", after=line))
    changes = {
        "define": lambda lines: _defined(model, lines, table.get("values")),
        "values": lambda values: model.at(values),
        "fix": lambda values: model.fix(values),
        "initial": lambda values: model.starting(initial=values),
        "history": lambda values: _with_history(model, values, "initial" in table),
    }
    for key, change in changes.items():
        try:
            model = change(table[key]) if key in table else model
        except ModelError as error:
            raise _located(error, file, key, line) from None
    return model


def _with_history(model: Model, history: Mapping[str, Any], keep_start: bool) -> Model:
    """A claim's own history also sets the start, unless the claim gives one."""
    initial = {
        name: value for name, value in model.source.initial.items() if keep_start or name not in history
    }
    return replace(model, source=replace(model.source, initial=initial)).starting(history=history)
