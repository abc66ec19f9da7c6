"""Two builds of osn in turns, on the problems of docs/performance.md: is the new one slower?

A ratio is the median, over the turns, of the new build's time over the old one's. A loading row
stops after one step, and shows the time to load where the others show the time to solve.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import command
import loading
import numpy as np
import peers
from scale import BINARY

GROUPS = (*peers.NAMES, "program", "loading", "size")
MOST_TURNS = 15


def cases(group: str, folder: Path) -> Iterator[tuple[str, list[object]]]:
    """Titles and arguments. Each case's files are written just before it."""
    if group in peers.NAMES:
        yield group, ["train", *peers.describe(group, folder).problem.arguments(), "--tol", "1e-6"]
    elif group == "program":
        file, size = folder / "chebyshev.mps", ["--rows", "100000", "--features", "100"]
        generate = [
            str(command.OSN),
            "generate",
            "chebyshev",
            *size,
            "--seed",
            "1",
            "-o",
            str(file),
        ]
        subprocess.run(generate, capture_output=True, check=True)
        yield "Chebyshev regression", ["solve", file]
    elif group == "loading":
        np.save(folder / "labels.npy", np.arange(loading.SCALE * loading.ROWS) % 2)
        for case in loading.CASES:
            file = folder / case.name
            case.write(file)
            loading.enlarge(file)
            labels = ["--labels", folder / "labels.npy"] if file.suffix == ".npy" else []
            yield f"loading {case.name}", ["train", file, *labels, *loading.ONE_STEP]
    else:
        for rows, plans in [(100_000, [""]), (1_000_000, ["", "--threads 1", "--memory 500MB"])]:
            files = command.generate(folder, "cube", rows, 500)
            for plan in plans:
                arguments = ["train", *files, *BINARY, "--tol", "1e-6", *plan.split()]
                yield f"`cube` {rows:,} x 500 {plan}", list(arguments)


def compare(title: str, arguments: list[object], builds: list[Path], seconds: float) -> None:
    turns: list[list[command.Run]] = []
    deadline = time.perf_counter() + seconds
    while len(turns) < MOST_TURNS and time.perf_counter() < deadline:
        # Each goes first in every other turn, so that neither gains from the other's warming up.
        order = -1 if len(turns) % 2 else 1
        turns.append([command.run(*arguments, binary=build) for build in builds[::order]][::order])

    def cell(measure: Callable[[command.Run], float], digits: int) -> str:
        old, new = (statistics.median(map(measure, runs)) for runs in zip(*turns, strict=True))
        ratio = statistics.median(measure(new) / measure(old) for old, new in turns)
        return f"{old:.{digits}f}, {new:.{digits}f} ({ratio:.2f})"

    phase = "load" if title.startswith("loading") else "solve"
    command.print_row(
        title,
        len(turns),
        ", ".join(f"{run.summary['status']} in {run.summary['rounds']}" for run in turns[0]),
        cell(lambda run: run.summary["seconds"][phase], 3),
        cell(lambda run: run.seconds, 3),
        cell(lambda run: run.cpu_seconds, 3),
        cell(lambda run: run.peak_bytes / 1e6, 0),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path, help="the build to compare with")
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; default all")
    parser.add_argument(
        "--seconds", type=float, default=8, help="start no turn of a row after this"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"unknown groups: {', '.join(unknown)}")
    builds = [arguments.old.resolve(), command.OSN]
    for build in builds:
        # The first run of a build compiles its kernels.
        command.run("train", command.ROOT / "examples/sample.csv", binary=build)
    measures = ("solve, s", "whole, s", "CPU, s", "peak, MB")
    command.print_header("problem", "turns", "rounds", *(f"{name}: old, new" for name in measures))
    for group in arguments.groups or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for title, options in cases(group, Path(folder)):
                compare(title, options, builds, arguments.seconds)


if __name__ == "__main__":
    main()
