"""Time, rounds and memory at the paper's sizes, and how they grow with rows and threads.

It needs 8 GB of memory and 4 GB in the temporary folder. Arguments choose parts by name.
"""

import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import command

PARTS = ("growth", "wide-cube", "wide-correlated", "softmax")
BINARY = ["-C", "1", "--no-intercept"]


class Fit(NamedTuple):
    title: str
    # What follows `osn train`.
    arguments: list[str]
    repeats: int = 1


def fits(part: str, folder: Path) -> list[Fit]:
    if part == "wide-cube":
        files = command.generate(folder, "cube", 300_000, 3000)
        return [Fit("`cube` 300,000 x 3,000", files + BINARY)]
    if part == "wide-correlated":
        files = command.generate(folder, "correlated", 400_000, 2000)
        return [Fit("`correlated` 400,000 x 2,000", files + BINARY)]
    if part == "softmax":
        files = command.generate(folder, "cube", 240_000, 784, "--classes", "10")
        return [Fit("`cube` 240,000 x 784, 10 classes, `--l2 0`", [*files, "--l2", "0"])]
    small, large = (command.generate(folder, "cube", n, 500) + BINARY for n in (100_000, 1_000_000))
    return [
        Fit("`cube` 100,000 x 500", small, 3),
        Fit("`cube` 1,000,000 x 500", large, 3),
        Fit("the same, `--threads 1`", [*large, "--threads", "1"], 3),
        Fit("the same, `--memory 500MB`", [*large, "--memory", "500MB"]),
    ]


def measure(fit: Fit) -> None:
    runs = [command.run("train", *fit.arguments, "--tol", "1e-6") for _ in range(fit.repeats)]
    solve = statistics.median(run.summary["seconds"]["solve"] for run in runs)
    summary, stored = runs[0].summary, Path(fit.arguments[0]).stat().st_size
    counts = (summary[field] for field in ("status", "iterations", "rounds"))
    times = (f"{seconds:.2f}" for seconds in (solve, statistics.median(r.seconds for r in runs)))
    sizes = (round(size / 1e6) for size in (stored, runs[0].peak_bytes))
    command.print_row(fit.title, *counts, *times, *sizes)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part is called {', '.join(unknown)}; they are {', '.join(PARTS)}")
    command.compile_kernels()
    columns = ("status", "iterations", "rounds", "solve, s", "whole, s", "data, MB", "peak, MB")
    command.print_header("run", *columns)
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for fit in fits(part, Path(folder)):
                measure(fit)


if __name__ == "__main__":
    main()
