"""What each subcommand does. Each imports only what it needs, to start quickly."""

import csv
import io
import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import relapse_sym as rs

from ._writing import write_atomically
from .model.core import Model
from .model.errors import ModelError, Place
from .model.files import example_names, read_file
from .model.numbers import exact
from .symbolic.characteristic import Characteristic
from .symbolic.equilibria import Equilibrium, NoEquilibrium, infected_or_none

_MOST_ROWS = 10**7
_FIGURE_ENDINGS = (".pdf", ".svg", ".png")


def _assignments(entries: Iterable[str], option: str) -> dict[str, str]:
    pairs = [entry.partition("=") for entry in entries]
    for name, _, value in pairs:
        if not (name.strip() and value.strip()):
            raise ModelError(f"got {name}{_}{value}", "Write name=value, as in lambda=0.05.", Place(option))
    return {name.strip(): value for name, _, value in pairs}


def _model(options: Namespace) -> Model:
    return rs.load(options.model).at(_assignments(options.set, "--set"))


def _state(model: Model, choice: str | None) -> Equilibrium:
    if choice is None:
        if not infected_or_none(model.form):
            return rs.equilibrium(model)
        try:
            _ = rs.endemic(model).values
            choice = "endemic"
        except NoEquilibrium:
            choice = "disease_free"
    if "=" in choice:
        return rs.equilibrium(model, near=_assignments(choice.split(","), "--at"))
    if choice.replace("-", "_") not in ("endemic", "disease_free"):
        raise ModelError(
            f"got {choice}", "Write endemic, disease_free, or a state such as x=1,y=0.", Place("--at")
        )
    return getattr(rs, choice.replace("-", "_"))(model)


def _function(options: Namespace, varied: dict[str, float] | None = None) -> Characteristic:
    """A model's characteristic function, or one typed in its place. ``varied`` fills in missing values."""
    source, varied = options.model, varied or {}
    if (
        not source.endswith(".toml")
        and any(sign in source for sign in "+*^(")
        and not Path(source[:255]).is_file()
    ):
        return rs.characteristic(source, {**varied, **_assignments(options.set, "--set")})
    model = _model(options)
    model = model.at(
        {name: value for name, value in varied.items() if model.parameter(name) not in model.values}
    )
    state = _state(
        model, "endemic" if options.at is None and varied and infected_or_none(model.form) else options.at
    )
    if state.kind != "other":
        print(f"at the {state.kind.replace('_', '-')} equilibrium", file=sys.stderr)
    return rs.characteristic(state)


def _range(entry: str, most_parts: int) -> tuple[str, float, float, int]:
    name, _, span = entry.partition("=")
    parts = [exact(part, entry) for part in span.split(":")] if span else []
    numbers = 2 <= len(parts) <= most_parts and all(part.is_number and part.is_real for part in parts)
    if (
        not numbers
        or parts[0] >= parts[1]
        or not all(n.is_Integer and 2 <= n <= _MOST_ROWS for n in parts[2:])
    ):
        example = "w=1:60" + " or, with a whole number of points from 2 up, w=1:60:200" * (most_parts > 2)
        raise ModelError(
            f"cannot read the range {entry}", f"Write it with the lower end first, as in {example}."
        )
    return name.strip(), float(parts[0]), float(parts[1]), int(parts[2]) if parts[2:] else 100


def _print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([header, *rows])
    return buffer.getvalue()


def _check_figure_name(path: str | None, *others: str) -> None:
    """Before the work, so that none of it is lost."""
    endings = (*_FIGURE_ENDINGS, *others)
    if path is not None and Path(path).suffix.lower() not in endings:
        raise ModelError(f"cannot tell the format of {path}", f"End the name in one of {', '.join(endings)}.")


def _save_figure(result: Any, path: str | None, **options: Any) -> None:
    if path is not None:
        import matplotlib

        matplotlib.use("Agg")
        from .report.figures.plots import save

        save(result.plot(**options).figure, path)
        print(f"wrote {path}", file=sys.stderr)


def analyze(options: Namespace) -> int:
    analysis = rs.analyze(_model(options))
    if options.json:
        _print_json(analysis.as_json())
    else:
        print(analysis)
    return int(any(state.contradicted for state in analysis.states))


def verify(options: Namespace) -> int:
    given = {"time_limit": options.time_limit, "only": options.only}
    results = rs.verify(
        options.files or None, **{key: value for key, value in given.items() if value is not None}
    )
    if options.json:
        _print_json(results.as_json())
    else:
        print(results.table(evidence=options.evidence))
    return 0 if results.ok else 1


def _settling_time(model: Model) -> float:
    """A few times the slowest of the rightmost rates, rounded up to one digit."""
    try:
        rates = [abs(rs.stability(state).abscissa) for state in rs.equilibria(model)]
    except ModelError:
        rates = []
    time = 8 / min((rate for rate in rates if 1e-7 < rate < math.inf), default=0.08)
    unit = 10 ** math.floor(math.log10(time))
    return math.ceil(time / unit) * unit


def simulate(options: Namespace) -> None:
    _check_figure_name(options.plot)
    if Path(options.output or "").suffix.lower() in _FIGURE_ENDINGS:
        raise ModelError("-o names the CSV file", f"For a figure write --plot {options.output}.")
    model = _model(options)
    if not 2 <= options.points <= _MOST_ROWS:
        raise ModelError(f"got {options.points}", f"Ask for 2 to {_MOST_ROWS} rows.", Place("--points"))
    until = _settling_time(model) if options.until is None else options.until
    if not 0 < until < math.inf:
        raise ModelError(f"got {until}", "Give a positive time.", Place("--until"))
    times = np.arange(options.points) * until / (options.points - 1)
    run = rs.simulate(model, times, options.rtol, options.atol)
    table = _csv(["t", *run.names], np.column_stack([run.t, *(run[name] for name in run.names)]).tolist())
    if options.output is None:
        sys.stdout.write(table)
    else:
        write_atomically(options.output, table)
    _save_figure(run, options.plot)


def roots(options: Namespace) -> None:
    _check_figure_name(options.plot)
    found = rs.roots(_function(options), options.re, options.im, digits=options.digits)
    if options.json:
        _print_json(found.as_json())
    else:
        print(found.listing())
    _save_figure(found, options.plot)


def switches(options: Namespace) -> None:
    _check_figure_name(options.plot)
    name, low, high, _ = _range(options.range, 2)
    found = rs.switches(_function(options, {name: (low + high) / 2}), name, low, high)
    if options.json:
        _print_json(found.as_json())
    else:
        print(found)
    _save_figure(found, options.plot)


def chart(options: Namespace) -> None:
    _check_figure_name(options.output, ".csv")
    ranges = [_range(entry, 3) for entry in options.ranges]
    if ranges[0][0] == ranges[1][0]:
        raise ModelError(f"{ranges[0][0]} is on both axes", "Give the ranges of two parameters.")
    axes = {name: np.linspace(low, high, count) for name, low, high, count in ranges}
    found = rs.chart(_function(options, {name: (low + high) / 2 for name, low, high, _ in ranges}), axes)
    print(found)
    if Path(options.output).suffix.lower() != ".csv":
        _save_figure(found, options.output, overlays=options.overlay)
        return
    first, second = (values.tolist() for values in axes.values())
    status = found.status
    rows = (
        (x, y, found.unstable_roots[i, j], status[i, j])
        for i, x in enumerate(first)
        for j, y in enumerate(second)
    )
    write_atomically(options.output, _csv([*axes, "unstable_roots", "status"], rows))


def latex(options: Namespace) -> None:
    model = _model(options)
    epidemic = bool(infected_or_none(model.form))

    def states() -> list[Equilibrium]:
        if not epidemic:
            return list(rs.equilibria(model))
        try:
            return [rs.disease_free(model), rs.endemic(model)]
        except NoEquilibrium:
            return [rs.disease_free(model)]

    parts = {
        "model": lambda: [model],
        "R0": lambda: [rs.next_generation(model)] if epidemic or options.part else [],
        "equilibria": states,
        "characteristic": lambda: [rs.characteristic(state) for state in states()],
        "verdicts": lambda: [rs.verify(options.model)] if options.part else [],
    }
    for part in [options.part] if options.part else parts:
        for result in parts[part]():
            print(f"% {part}\n\\[\n{rs.latex(result)}\n\\]")


def report(options: Namespace) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from .report.documents.writing import write_report

    output = options.output or f"{Path(options.model).stem}.html"
    write_report(options.model, output, _assignments(options.set, "--set"))
    print(f"wrote {output}")


def examples(options: Namespace) -> None:
    if options.name is not None:
        sys.stdout.write(read_file(options.name).text)
        return
    width = max(map(len, example_names()))
    for name in example_names():
        print(f"{name:<{width}}  {read_file(name).content['name']}")
