"""Running the optimised `osn` command from a benchmark."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
OSN = Path(os.environ.get("OSN_BINARY", ROOT / "target/release/osn"))
DATA = Path(os.environ.get("OSN_TEST_DATA", ROOT / "../shared/data"))
CACHE = Path(os.environ.get("OSN_TOOL_CACHE", Path.home() / ".cache/osn-tools"))

# A child's peak memory starts from its parent's, so a small process stands between them.
MEASURE = (
    "import os, sys, time; start = time.perf_counter();"
    "_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0);"
    "print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss,"
    "os.waitstatus_to_exitcode(status))"
)


@dataclass(frozen=True)
class Run:
    summary: Any
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def run(*arguments: object, binary: Path = OSN) -> Run:
    """Runs a subcommand with `--json`. Ending without an optimum is left to the caller."""
    command = [sys.executable, "-S", "-c", MEASURE, str(binary), *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    *summary, measured = done.stdout.splitlines()
    seconds, cpu_seconds, peak_bytes, status = measured.split()
    if status not in ("0", "3"):
        raise RuntimeError(done.stderr)
    return Run(json.loads(summary[0]), float(seconds), float(cpu_seconds), int(peak_bytes))


def generate(folder: Path, kind: str, rows: int, features: int, *more: str) -> list[str]:
    """Writes a data set as NPY files, unless they exist, and gives the arguments that name it."""
    name = folder / f"{kind}-{rows}-{features}{''.join(more)}"
    files = [f"{name}.npy", "--labels", f"{name}-y.npy"]
    sizes = ["--rows", str(rows), "--features", str(features), "--seed", "1", *more]
    if not Path(files[-1]).exists():
        arguments = [str(OSN), "generate", kind, *sizes, "-o", *files]
        subprocess.run(arguments, capture_output=True, check=True)
    return files


def compile_kernels(binary: Path = OSN) -> None:
    """The first run of a build does that, and should not be timed."""
    run("train", ROOT / "examples/sample.csv", binary=binary)


def repeats(seconds: float) -> int:
    return 9 if seconds < 1 else 3 if seconds < 10 else 1


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))
