"""Install the package and its peers in a venv of their own, and run the benchmarks there."""

import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
VENV = FOLDER.parent / ".venv-bench"
PEERS = [
    "qpmr==0.1.0",
    "tdscontrol==0.0.2",
    "jitcdde==1.8.3",
    "pyr0compute==0.3.2",
    "tsdynamics==6.1.1 symengine==0.15.*",
]
SCRIPTS = ["roots", "charts", "simulation", "r0", "commands"]


def main(scripts):
    python = VENV / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
    subprocess.run([*install, FOLDER.parent], check=True)
    for peer in PEERS:
        if subprocess.run([*install, *peer.split()], capture_output=True).returncode:
            print(f"{peer} does not install on Python {platform.python_version()} here, and is left out.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores", flush=True)
    # One thread in the linear algebra, for every tool alike; bytecode is cached, as it is for users.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    for script in scripts or SCRIPTS:
        subprocess.run([python, FOLDER / f"{script}.py"], cwd=FOLDER, env=environment, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
