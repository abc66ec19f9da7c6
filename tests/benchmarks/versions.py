"""Two builds of osn in turns, on the problems of docs/performance.md: is the new one slower?

A ratio is the median, over the turns, of the new build's time over the old one's. A loading row
stops after one step, and shows the time to load where the others show the time to solve.
The data, 11 GB of it, is kept under $OSN_TOOL_CACHE/versions.
"""

import argparse
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import command
import loading
import numpy as np
import peers
import scale

GROUPS = (*peers.NAMES, "program", "loading", *scale.PARTS)
FOLDER = command.CACHE / "versions"
MOST_TURNS = 15

Case = tuple[str, list[object]]


def program_case() -> Case:
    file, size = FOLDER / "chebyshev.mps", ["--rows", "100000", "--features", "100", "--seed", "1"]
    if not file.exists():
        generate = [str(command.OSN), "generate", "chebyshev", *size, "-o", str(file)]
        subprocess.run(generate, capture_output=True, check=True)
    return "Chebyshev regression", ["solve", file]


def loading_case(case: loading.Case) -> Case:
    file, labels = FOLDER / case.name, FOLDER / "labels.npy"
    if not file.exists():
        np.save(labels, np.arange(loading.SCALE * loading.ROWS) % 2)
        draft = file.with_stem("draft")
        case.write(draft)
        loading.enlarge(draft)
        draft.rename(file)
    files = [file, "--labels", labels] if file.suffix == ".npy" else [file]
    return f"loading {case.name}", ["train", *files, *loading.ONE_STEP]


def cases(group: str) -> list[Case]:
    """Titles and arguments. The files are written on first use."""
    if group == "program":
        return [program_case()]
    if group == "loading":
        return [loading_case(case) for case in loading.CASES]
    if group in peers.NAMES:
        fits = [(group, peers.describe(group, FOLDER).problem.arguments())]
    else:
        fits = [(fit.title, list(fit.arguments)) for fit in scale.fits(group, FOLDER)]
    return [(title, ["train", *arguments, "--tol", "1e-6"]) for title, arguments in fits]


def compare(title: str, arguments: list[object], builds: list[Path], seconds: float) -> None:
    # Otherwise the first run would pay for reading the disk.
    for file in filter(Path.is_file, (Path(str(argument)) for argument in arguments)):
        subprocess.run(["cat", file], stdout=subprocess.DEVNULL, check=True)
    turns: list[list[command.Run]] = []
    deadline = time.perf_counter() + seconds
    while not turns or len(turns) < MOST_TURNS and time.perf_counter() < deadline:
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
    add = parser.add_argument
    add("old", type=Path, help="the build to compare with")
    add("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; default all")
    add("--seconds", type=float, default=6, help="start no turn of a row after this")
    add("--prepare", action="store_true", help="only write the data")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"unknown groups: {', '.join(unknown)}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    chosen = [case for group in arguments.groups or GROUPS for case in cases(group)]
    if arguments.prepare:
        return
    builds = [arguments.old.resolve(), command.OSN]
    for build in builds:
        command.compile_kernels(build)
    measures = ("solve, s", "whole, s", "CPU, s", "peak, MB")
    command.print_header("problem", "turns", "rounds", *(f"{name}: old, new" for name in measures))
    for title, options in chosen:
        compare(title, options, builds, arguments.seconds)


if __name__ == "__main__":
    main()
