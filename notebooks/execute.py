"""Run the notebooks and save their outputs. With --check, only run them."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent


def main(arguments):
    os.environ.pop("MPLBACKEND", None)  # the kernel's own backend embeds the figures
    named = [Path(argument) for argument in arguments if argument != "--check"]
    for path in named or sorted(FOLDER.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        resources = {"metadata": {"path": str(FOLDER)}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=resources).execute()
        if "--check" not in arguments:
            nbformat.write(notebook, path)
        print(f"ran {path.name}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
