"""Write a file whole or not at all."""

import os
import shutil
import uuid
from os import PathLike
from pathlib import Path

from .model.errors import ModelError


def write_atomically(path: str | PathLike[str], content: str | bytes) -> None:
    """Replace ``path`` in one step, so that a failure or an interrupt leaves the old file as it was."""
    data = content.encode("utf-8") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device cannot be replaced
            return
        try:
            draft.write_bytes(data)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ModelError(
            f"cannot write {path}: {error.strerror}", "Choose a file in a folder that you can write to."
        ) from None
