"""The ``relapse-sym`` command: its arguments and exit status. The work is in ``_commands``."""

import argparse
import atexit
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from . import __version__
from .model.errors import ModelError

_EXIT_STATUS = "Exit status: 0 done; 1 a claim is refuted, undecided or not as expected; 2 bad input."
_RANGE = "NAME=LOW:HIGH"


def _command(commands: Any, name: str, summary: str, model: str | None = "MODEL") -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    command._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse takes -1e-3 for an option
    if model:
        what = "a model file, or the name of a bundled example"
        what += "" if model == "MODEL" else ', or a characteristic function such as "z + a*exp(-z*tau)"'
        command.add_argument("model", metavar=model, help=what)
        command.add_argument(
            "--set", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="set parameter values"
        )
    return command


def _spectral(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    command = _command(commands, name, summary, "MODEL_OR_FUNCTION")
    command.add_argument(
        "--at",
        metavar="EQUILIBRIUM",
        help="endemic, disease_free, or a nearby state such as x=1,y=0 (default: endemic if there is one)",
    )
    return command


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="relapse-sym",
        description="From an epidemic model with delay, relapse or infection age to a checked theorem.",
        epilog=f"Start with: relapse-sym analyze herpes. {_EXIT_STATUS}",
    )
    parser.add_argument("--version", action="version", version=f"relapse-sym {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    analyze = _command(commands, "analyze", "derive R0 and the equilibria, and check their stability")

    verify = _command(commands, "verify", "check the claims of files, or of all the bundled papers", None)
    verify.add_argument(
        "files", nargs="*", metavar="FILE", help="a claim file, a folder, an example or a bundled paper"
    )
    verify.add_argument("--evidence", action="store_true", help="print each proof and counterexample")
    verify.add_argument("--only", metavar="TEXT", help="only the claims whose ref holds this text")
    verify.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each claim")

    simulate = _command(commands, "simulate", "solve the model in time, and write CSV")
    simulate.add_argument(
        "--until", type=float, metavar="T", help="the last time (default: from the rightmost roots)"
    )
    simulate.add_argument(
        "--points", type=int, default=1001, metavar="N", help="the number of rows (default: 1001)"
    )
    simulate.add_argument("--rtol", type=float, default=1e-8, help="relative tolerance (default: 1e-8)")
    simulate.add_argument("--atol", type=float, default=1e-12, help="absolute tolerance (default: 1e-12)")
    simulate.add_argument("-o", "--output", metavar="FILE", help="the CSV file (default: standard output)")

    roots = _spectral(commands, "roots", "list characteristic roots, with rigorous enclosures")
    for part, name in (("--re", "real"), ("--im", "imaginary")):
        roots.add_argument(
            part, nargs=2, type=float, metavar=("LOW", "HIGH"), help=f"the range of the {name} part"
        )
    roots.add_argument("--digits", type=int, metavar="N", help="polish each root to this many digits")

    switches = _spectral(commands, "switches", "find where roots cross the imaginary axis along a parameter")
    switches.add_argument("range", metavar=_RANGE, help="such as w=0:100")

    chart = _spectral(commands, "chart", "draw the stable region over two parameters")
    chart.add_argument("ranges", nargs=2, metavar=f"{_RANGE}[:N]", help="such as w=1:60:200 (default N: 100)")
    chart.add_argument(
        "--overlay", action="append", default=[], metavar="INEQUALITY", help="draw where this holds"
    )
    chart.add_argument(
        "-o",
        "--output",
        default="chart.png",
        metavar="FILE",
        help=".pdf, .svg, .png or .csv (default: chart.png)",
    )

    latex = _command(commands, "latex", "print the model and its derivations as LaTeX")
    latex.add_argument(
        "--part", choices=["model", "R0", "equilibria", "characteristic", "verdicts"], help="only this part"
    )

    report = _command(commands, "report", "write a full report, with verdicts and figures")
    report.add_argument(
        "-o", "--output", metavar="FILE", help=".tex, .html or .pdf (default: the model's name, .html)"
    )

    examples = _command(commands, "examples", "list the bundled models, or print one", None)
    examples.add_argument("name", nargs="?", metavar="NAME", help="print this model's file")

    for command in (analyze, verify, roots, switches):
        command.add_argument("--json", action="store_true", help="print JSON")
    for command in (simulate, roots, switches):
        command.add_argument("--plot", metavar="FILE", help="also save a figure, as .pdf, .svg or .png")
    return parser


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def run() -> int:
    """``main`` in a process of its own."""
    gc.set_threshold(100_000)  # SymPy and numba make many objects, and little garbage
    atexit.register(gc.freeze)  # so that leaving does not search them once more
    # The matrices here are small: threads in the linear algebra would only contend with our own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return main()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page must not lose a result
    try:
        from . import _commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = getattr(_commands, options.command)(options)
        sys.stdout.flush()
    except ModelError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status or 0
