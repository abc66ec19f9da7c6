"""How a table's time and memory grow at ten times the rows, and at ten times the categories.

Growth is linear if no factor is much over 10. Run it through `with-peers.sh`.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import command
import generators
import numpy as np
import pandas

ROWS, LEVELS, REPEATS = 300_000, (3, 7, 20, 40, 80, 4000), 3
INSURANCE = command.DATA / "insurance/freMTPL2freq.parquet"
INSURANCE_COLUMNS = ["--target", "ClaimNb", "--ignore", "IDpol"]


def generated(folder: Path) -> Iterator[tuple[str, list[object]]]:
    for title, rows, levels in [
        (f"{ROWS:,} rows, {sum(LEVELS):,} levels", ROWS, LEVELS),
        ("ten times the rows", 10 * ROWS, LEVELS),
        ("ten times the levels", ROWS, tuple(10 * size for size in LEVELS)),
    ]:
        generators.table(folder, np.random.default_rng(0), rows, levels, numbers=2)
        yield title, list(generators.files_in(folder))


def insurance(folder: Path) -> Iterator[tuple[str, list[object]]]:
    options = [*INSURANCE_COLUMNS, "--loss", "poisson", "--l2", "1e-4"]
    yield "freMTPL2freq", [INSURANCE, *options]
    repeated = folder / "repeated.parquet"
    pandas.concat([pandas.read_parquet(INSURANCE)] * 10, ignore_index=True).to_parquet(repeated)
    yield "ten copies of it", [repeated, *options]


def print_growth(cases: Iterator[tuple[str, list[object]]]) -> None:
    """Each figure is the least of several runs, and after the first row also a multiple of it."""
    first: list[float] = []
    for title, arguments in cases:
        runs = [command.run("train", *arguments, "--tol", "1e-6") for _ in range(REPEATS)]
        figures = [
            min(run.summary["seconds"][phase] for run in runs) for phase in ("load", "solve")
        ]
        figures += [min(run.seconds for run in runs), min(run.peak_bytes for run in runs) / 1e6]
        cells = [f"{figure:.{3 if figure < 10 else 0}f}" for figure in figures]
        for place, base in enumerate(first):
            cells[place] += f" ({figures[place] / base:.1f}x)"
        command.print_row(title, runs[0].summary["status"], runs[0].summary["rounds"], *cells)
        first = first or figures


def imported_bytes_a_row(folder: Path) -> float:
    store = folder / "imported"
    arguments = [str(command.OSN), "import", str(INSURANCE), "--store", str(store)]
    subprocess.run(arguments + INSURANCE_COLUMNS, capture_output=True, check=True)
    size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
    return size / len(pandas.read_parquet(INSURANCE, columns=["ClaimNb"]))


def main() -> None:
    command.print_header("table", "status", "rounds", "load, s", "solve, s", "whole, s", "peak, MB")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print_growth(generated(folder))
        if not INSURANCE.exists():
            print(f"\nskipped the insurance data, since {INSURANCE} is missing")
            return
        print_growth(insurance(folder))
        print(f"\nfreMTPL2freq imports to {imported_bytes_a_row(folder):.1f} bytes a row")


if __name__ == "__main__":
    main()
