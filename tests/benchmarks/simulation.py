"""The paper's comparisons, on the simulated backend: seconds (and rounds) to a gap of 1e-6.

The times are virtual, so they are the same on any machine. Arguments choose profiles.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import command

METHODS = [
    "osn",
    "osn:speculate",
    "osn:wait",
    "osn:paper",
    "osn:paper:speculate",
    "osn:paper:host",
    "newton:speculate",
    "giant:wait",
    "giant:gradient-code",
    "giant:ignore",
]
# These take most of the time, and a second tail says nothing new of them.
FIRST_ORDER = ["nag:speculate", "gd:speculate", "sgd:speculate"]
# As in the paper's experiments.
WORKERS = 60
MAX_ITERATIONS = 500


def cell(row: Any) -> str:
    text = f"{row['seconds']['simulated']:.1f} ({row['rounds']})"
    return text if row["status"] == "converged" else f"> {text}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        problems = {
            "a9a": [str(command.DATA / "binary/a9a")],
            "w8a": [str(command.DATA / "binary/w8a")],
            "`cube`": command.generate(Path(folder), "cube", 20_000, 200),
            "`correlated`": command.generate(Path(folder), "correlated", 20_000, 200),
            "satimage": [str(command.DATA / "multiclass/satimage.scale")],
        }
        for profile in sys.argv[1:] or ["paper", "heavy-tail"]:
            methods = METHODS + (FIRST_ORDER if profile == "paper" else [])
            cloud = ["--backend", "simulated", "--simulate", profile, "--shards", WORKERS]
            options = [*cloud, "--max-iter", MAX_ITERATIONS, "--methods", ",".join(methods)]
            runs = [command.run("compare", *files, *options) for files in problems.values()]
            columns = [run.summary["methods"] for run in runs]
            command.print_header(profile, *problems, "dollars in all")
            for method, *rows in zip(methods, *columns, strict=True):
                dollars = sum(row["cost"]["dollars"] for row in rows)
                command.print_row(f"`{method}`", *map(cell, rows), f"{dollars:.3f}")


if __name__ == "__main__":
    main()
