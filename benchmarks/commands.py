"""Whole processes: start-up, the main commands, and growth with the number of compartments."""

import os
import statistics
import tempfile
from pathlib import Path

from harness import duration, in_new_process, print_table


def command(*arguments, repeats=3, environment=None):
    runs = [in_new_process("-m", "relapse_sym", *arguments, environment=environment) for _ in range(repeats)]
    return duration(statistics.median(seconds for seconds, _ in runs)), f"{max(size for _, size in runs):.0f}"


def chain(size):
    """Susceptibles and a chain of infectious stages, the first reached after a delay."""
    stages = range(1, size)
    force = " + ".join(f"b{k}*I{k}" for k in stages)
    lines = [
        f"F = {force}",
        "S' = mu - F*S - mu*S",
        "I1' = exp(-mu*tau)*F(t - tau)*S(t - tau) - (mu + g1)*I1",
    ]
    lines += [f"I{k}' = g{k - 1}*I{k - 1} - (mu + g{k})*I{k}" for k in stages[1:]]
    values = {
        "mu": 0.02,
        "tau": 1,
        **{f"b{k}": 1 + k / size for k in stages},
        **{f"g{k}": size / 3 + k / 10 for k in stages},
    }
    return lines, values


def groups(size):
    """SIR groups that all infect each other, with a delay."""
    numbers = range(size // 3)
    lines, values = [], {"mu": 0.02, "tau": 1}
    for i in numbers:
        lines += [
            f"F{i} = " + " + ".join(f"b{i}_{j}*I{j}(t - tau)" for j in numbers),
            f"S{i}' = mu - F{i}*S{i} - mu*S{i}",
            f"I{i}' = F{i}*S{i} - (mu + g{i})*I{i}",
            f"Z{i}' = g{i}*I{i} - mu*Z{i}",
        ]
        values |= {
            f"g{i}": round(0.3 + i / 50, 2),
            **{f"b{i}_{j}": round(0.6 / (1 + abs(i - j) + i / 7), 3) for j in numbers},
        }
    return lines, values


def main():
    with tempfile.TemporaryDirectory() as folder:
        empty_cache = {**os.environ, "NUMBA_CACHE_DIR": folder}
        rows = [
            [
                "analyze herpes, first ever run",
                *command("analyze", "herpes", repeats=1, environment=empty_cache),
            ]
        ]
        for arguments in (["--help"], ["analyze", "herpes"], ["analyze", "hiv"], ["verify"]):
            rows.append([" ".join(arguments), *command(*arguments)])
        print_table("Commands", ["relapse-sym", "time", "peak MB of one process"], rows)
        rows = []
        for family in (chain, groups):
            for size in (3, 30):
                lines, values = family(size)
                path = Path(folder) / "model.toml"
                table = "".join(f"{name} = {value}\n" for name, value in values.items())
                path.write_text('equations = """\n' + "\n".join(lines) + f'\n"""\n[parameters]\n{table}')
                rows.append([family.__name__, size, *command("analyze", str(path), repeats=1)])
        print_table(
            "analyze, by the number of compartments", ["model", "compartments", "time", "peak MB"], rows
        )


if __name__ == "__main__":
    main()
