"""Write the report on a model file: a LaTeX document, a PDF, or one HTML page."""

import io
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

from ..._writing import write_atomically
from ...claims.files import model_in, proofs_folder, read_claim_file
from ...claims.verify import verify
from ...model.errors import ModelError
from ...model.files import example_names, read_file
from ..latex.blocks import Block, Figure
from ..latex.names import Notation
from .as_html import html_document
from .as_tex import tex_document
from .content import claim_blocks, report_blocks

_SECONDS_TO_COMPILE = 120
_GET_TEX = (
    "Install TeX Live, MacTeX or MiKTeX (on Debian and Ubuntu: apt install texlive-latex-base), "
    "or write a .html or .tex report, which needs none."
)


def write_report(
    file_or_example: str | PathLike[str],
    output_path: str | PathLike[str],
    settings: Mapping[str, str] | None = None,
) -> list[Path]:
    """Write the model, its derivations, stability, verdicts and plots. Returns the files written.

    The suffix chooses the form: ``.html`` is one page that works offline, ``.tex`` has its figures beside
    it, and ``.pdf`` needs pdflatex. ``settings`` change parameter values, but not those of the claims.
    A folder of claim files, or a bundled paper, gets a report of its verdicts alone.
    """
    output = Path(output_path)
    suffix = output.suffix.lower()
    if suffix not in (".tex", ".html", ".htm", ".pdf"):
        raise ModelError(f"cannot tell the form of {output.name}", "End its name in .html, .tex or .pdf.")
    if not output.absolute().parent.is_dir():
        raise ModelError(f"cannot write {output}: there is no such folder", "Make the folder first.")
    if suffix == ".pdf" and shutil.which("pdflatex") is None:
        raise ModelError("a PDF report needs pdflatex, which was not found", _GET_TEX)
    title, blocks = _content(file_or_example, settings or {})
    if suffix == ".tex":
        contents = _tex_files(output.name, title, blocks)
    elif suffix == ".pdf":
        contents = {output.name: _compiled(_tex_files("report.tex", title, blocks))}
    else:
        pictures = {block.name: _drawn(block, "svg") for block in blocks if isinstance(block, Figure)}
        contents = {output.name: html_document(title, blocks, pictures).encode()}
    for name, content in contents.items():
        write_atomically(output.with_name(name), content)
    return [output.with_name(name) for name in contents]


def _content(name: str | PathLike[str], settings: Mapping[str, str]) -> tuple[str, list[Block]]:
    path = Path(name)
    is_bundled = path.name == str(name) and os.path.isdir(proofs_folder() / path)
    if not os.path.isfile(path) and (os.path.isdir(path) or is_bundled) and str(name) not in example_names():
        if settings:
            raise ModelError("a folder of claims has no one model to set values in", "Name one of its files.")
        return path.resolve().name, claim_blocks(verify(name), Notation())
    file = read_claim_file(path) if os.path.isfile(path) else read_file(name)
    model = model_in(file).at(settings)
    verification = verify(file.path) if file.content.get("claim") else None
    title = file.content.get("name") or model.name or file.path.stem
    return title, report_blocks(file, model, verification, bool(settings))


def _drawn(block: Figure, form: str) -> bytes:
    data = io.BytesIO()
    block.figure.savefig(data, format=form, metadata={"Date" if form == "svg" else "CreationDate": None})
    return data.getvalue()


def _tex_files(name: str, title: str, blocks: Sequence[Block]) -> dict[str, bytes]:
    """The figures and then the document, so that no document is ever without its figures."""
    stem = re.sub("[^A-Za-z0-9_-]", lambda sign: f"-{ord(sign[0]):x}", Path(name).stem)  # what TeX can open
    figures = {f"{stem}-{block.name}.pdf": block for block in blocks if isinstance(block, Figure)}
    document = tex_document(title, blocks, {block.name: file for file, block in figures.items()})
    return {**{file: _drawn(block, "pdf") for file, block in figures.items()}, name: document.encode()}


def _compiled(files: Mapping[str, bytes]) -> bytes:
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    remedy = "Write a .tex report and compile it yourself, or write a .html report."
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        for _ in range(2):  # the second pass settles the widths of tables
            try:
                run = subprocess.run(
                    command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=_SECONDS_TO_COMPILE,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                raise ModelError(f"pdflatex did not finish: {error}", remedy) from None
            if run.returncode:
                reason = re.search(r"^! (.*)", run.stdout.decode(errors="replace"), re.MULTILINE)
                raise ModelError(f"pdflatex failed: {reason[1] if reason else 'it gave no reason'}", remedy)
        return Path(folder, "report.pdf").read_bytes()
