"""How fast osn loads text and NPY, beside scikit-learn, pyarrow and NumPy, and how that scales.

osn's time is `seconds.load`: from the start of the run until the shards are in the kernel's
instances. A peer's is its loading call alone. Each figure is the best of several runs.
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from command import OSN
from pyarrow import csv
from sklearn.datasets import load_svmlight_file

REPEATS, ROWS, SCALE = 3, 20_000, 10
ONE_STEP = ["--method", "gd", "--max-iter", "1"]


@dataclass(frozen=True)
class Case:
    name: str
    write: Callable[[Path], None]
    peer: str
    load: Callable[[str], object]


def write_libsvm(path: Path) -> None:
    """Rows of 40 values among 1,000 columns, with six digits each."""
    random = np.random.default_rng(0)
    indices = np.arange(1, 1000, 25) + random.integers(0, 25, (ROWS, 40))
    pairs = np.stack([indices, random.normal(size=indices.shape)], axis=2).reshape(ROWS, -1)
    rows = np.column_stack([random.integers(0, 2, ROWS), pairs])
    np.savetxt(path, rows, fmt="%d" + " %d:%.6g" * 40)


def write_csv(path: Path) -> None:
    """Rows of 100 values, with six digits each."""
    random = np.random.default_rng(0)
    rows = np.column_stack([random.normal(size=(ROWS, 100)), random.integers(0, 2, ROWS)])
    np.savetxt(path, rows, fmt="%.6g", delimiter=",")


def write_npy(path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, np.random.default_rng(0).random((ROWS, 500), dtype=np.float32))


def enlarge(path: Path) -> None:
    """Repeats the rows."""
    if path.suffix == ".npy":
        np.save(path, np.tile(np.load(path), (SCALE, 1)))
    else:
        path.write_bytes(path.read_bytes() * SCALE)


def peer_seconds(load: Callable[[str], object], path: Path) -> float:
    start = time.perf_counter()
    load(str(path))
    return time.perf_counter() - start


def osn_seconds_and_megabytes(path: Path, rows: int) -> tuple[float, float]:
    """The memory is the peak of a whole run that stops after one step of gradient descent."""
    command = [str(OSN), "train", str(path), *ONE_STEP, "--json"]
    if path.suffix == ".npy":
        np.save(path.with_name("labels.npy"), np.arange(rows) % 2)
        command += ["--labels", str(path.with_name("labels.npy"))]
    # A child's peak starts at its parent's, so a small process has to stand between.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:])\n"
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    ran = subprocess.run(["python3", "-c", measure, *command], capture_output=True, check=True)
    line, kibibytes = ran.stdout.splitlines()
    summary = json.loads(line)
    if summary["rows"] != rows:
        raise RuntimeError(f"osn read {summary['rows']} of {rows} rows")
    return summary["seconds"]["load"], int(kibibytes) * 1024 / 1e6


HEADERLESS = csv.ReadOptions(autogenerate_column_names=True)
CASES = [
    Case("rows.svm", write_libsvm, "scikit-learn", load_svmlight_file),
    Case("rows.csv", write_csv, "pyarrow", lambda path: csv.read_csv(path, HEADERLESS)),
    Case("rows.npy", write_npy, "NumPy", np.load),
]


def main() -> None:
    print("| file | MB | osn, s | peer | peer, s | osn / peer | osn's peak, MB | growth |")
    print("| --- | ---: | ---: | --- | ---: | ---: | ---: | --- |")
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path, smaller = Path(folder, case.name), None
            case.write(path)
            for rows in [ROWS, SCALE * ROWS]:
                seconds, peak = min(osn_seconds_and_megabytes(path, rows) for _ in range(REPEATS))
                peer = min(peer_seconds(case.load, path) for _ in range(REPEATS))
                size, growth = path.stat().st_size / 1e6, ""
                if smaller:
                    growth = f"time {seconds / smaller[0]:.1f}x, memory {peak / smaller[1]:.1f}x"
                else:
                    smaller = (seconds, peak)
                    enlarge(path)
                cells = f"{size:.0f} | {seconds:.3f} | {case.peer} | {peer:.3f}"
                print(f"| {case.name} | {cells} | {seconds / peer:.2f} | {peak:.0f} | {growth} |")


if __name__ == "__main__":
    main()
