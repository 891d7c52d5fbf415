"""The text of a file, however Windows or a spreadsheet saved it."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from .errors import ModelError, Place
from .limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "an Office file",
    b"{\\rtf": "rich text",
}
_BINARY |= {b"%PDF-": "a PDF file", b"\x1f\x8b": "a compressed file"}
SAVE_AS_TEXT = "Save it as plain text in UTF-8."


@dataclass(frozen=True)
class Decoded:
    """Text with plain line ends. ``guessed``: it was in a legacy code page, taken to be Windows-1252."""

    text: str
    guessed: bool


def read_text(path: Path) -> Decoded:
    """Raises OSError if the file cannot be read, and ModelError if it is not text."""
    if path.exists() and not (path.is_file() or path.is_fifo() or path.is_dir()):
        raise ModelError("this is a device, not a file", "Give the path of a file.", Place(path.name))
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        problem = f"the file is larger than the limit of {MAX_FILE_BYTES} bytes"
        raise ModelError(problem, "Shorten it.", Place(path.name))
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise ModelError(f"this is {kind}, not text", SAVE_AS_TEXT, Place(path.name))
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data.count(0) > len(data):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ModelError(f"this is not valid {encoding}", SAVE_AS_TEXT, Place(path.name)) from None
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
    text = re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\x00"))
    if "\x00" in text:
        raise ModelError("this is not a text file", SAVE_AS_TEXT, Place(path.name))
    return Decoded(text, guessed)
