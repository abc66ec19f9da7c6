"""Time, rounds and memory at the paper's sizes, and how they grow with rows and threads.

It needs 8 GB of memory and 4 GB in the temporary folder. Arguments choose parts by name.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import command

BINARY = ["-C", "1", "--no-intercept"]


def measure(name: str, files: list[str], *options: str, repeats: int = 1) -> None:
    runs = [command.run("train", *files, "--tol", "1e-6", *options) for _ in range(repeats)]
    solve = statistics.median(run.summary["seconds"]["solve"] for run in runs)
    summary, stored = runs[0].summary, Path(files[0]).stat().st_size
    counts = (summary[field] for field in ("status", "iterations", "rounds"))
    times = (f"{seconds:.2f}" for seconds in (solve, statistics.median(r.seconds for r in runs)))
    sizes = (round(size / 1e6) for size in (stored, runs[0].peak_bytes))
    command.print_row(name, *counts, *times, *sizes)


def run_part(part: str, folder: Path) -> None:
    if part == "cube":
        files = command.generate(folder, "cube", 300_000, 3000)
        measure("`cube` 300,000 x 3,000", files, *BINARY)
    elif part == "correlated":
        files = command.generate(folder, "correlated", 400_000, 2000)
        measure("`correlated` 400,000 x 2,000", files, *BINARY)
    elif part == "softmax":
        files = command.generate(folder, "cube", 240_000, 784, "--classes", "10")
        measure("`cube` 240,000 x 784, 10 classes, `--l2 0`", files, "--l2", "0")
    else:
        small, large = (command.generate(folder, "cube", n, 500) for n in (100_000, 1_000_000))
        measure("`cube` 100,000 x 500", small, *BINARY, repeats=3)
        measure("`cube` 1,000,000 x 500", large, *BINARY, repeats=3)
        measure("the same, `--threads 1`", large, *BINARY, "--threads", "1", repeats=3)
        measure("the same, `--memory 500MB`", large, *BINARY, "--memory", "500MB")


def main() -> None:
    columns = ("status", "iterations", "rounds", "solve, s", "whole, s", "data, MB", "peak, MB")
    command.print_header("run", *columns)
    for part in sys.argv[1:] or ["growth", "cube", "correlated", "softmax"]:
        with tempfile.TemporaryDirectory() as folder:
            run_part(part, Path(folder))


if __name__ == "__main__":
    main()
