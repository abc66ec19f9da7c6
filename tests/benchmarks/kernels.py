"""Each WebAssembly kernel beside the fastest native code for the same work, on one core."""

import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

# These pin an old, slow OpenBLAS kernel on some machines, and must go before NumPy loads.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import sparse

ROOT = Path(__file__).resolve().parents[2]
SQUARE, ROWS, COLUMNS, REPEATS, TURNS = 1024, 100_000, 1000, 7, 4
SHARDS, CLASSES = 16, 50


def best_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def native_seconds() -> dict[str, tuple[str, float]]:
    """For each kernel, its peer's name and time."""
    random = np.random.default_rng(0)
    wide = random.random((SQUARE, SQUARE))
    narrow = wide.astype(np.float32)
    other_wide, other_narrow = wide.copy(), narrow.copy()
    data = random.random((ROWS, COLUMNS), dtype=np.float32)
    vector = np.ones(COLUMNS, dtype=np.float32)
    read = ("one native read", min(best_seconds(data.max), best_seconds(lambda: data @ vector)))
    csr, weights = sparse.csr_array(data * (data < 0.1), dtype=np.float64), np.ones(COLUMNS)
    slim = csr[:, :300]
    shard, classes = data[: ROWS // SHARDS], np.ones((COLUMNS, CLASSES), dtype=np.float32)
    wide_shard = shard.astype(np.float64)
    both = "OpenBLAS, both products"
    memory_bound = ["pass-f32", "pass-f64", "count-sketch", "matvec", "matvec-transposed", "parity"]
    return {
        "gemm-f32": ("OpenBLAS", best_seconds(lambda: narrow @ other_narrow)),
        "gemm-f64": ("OpenBLAS", best_seconds(lambda: wide @ other_wide)),
        "gram-f32": ("OpenBLAS", best_seconds(lambda: narrow.T @ narrow)),
        "gram-f64": ("OpenBLAS", best_seconds(lambda: wide.T @ wide)),
        "softmax-f32": (both, best_seconds(lambda: shard.T @ (shard @ classes))),
        "softmax-f64": (both, best_seconds(lambda: wide_shard.T @ (wide_shard @ classes))),
        "sparse-gram": ("SciPy", best_seconds(lambda: slim.T @ slim)),
        "sparse-pass": ("SciPy, both products", best_seconds(lambda: csr.T @ (csr @ weights))),
    } | dict.fromkeys(memory_bound, read)


def main() -> None:
    subprocess.run(["cargo", "build", "--quiet", "--release", "--examples"], cwd=ROOT, check=True)
    ours: dict[str, float] = {}
    native: dict[str, tuple[str, float]] = {}
    # A shared machine is slow for seconds at a time, so each side gets several turns.
    for _ in range(TURNS):
        timed = subprocess.check_output([ROOT / "target/release/examples/time_kernels"], text=True)
        for name, text in map(str.split, timed.splitlines()):
            ours[name] = min(float(text), ours.get(name, np.inf))
        for name, timing in native_seconds().items():
            native[name] = min(timing, native.get(name, timing))
    print("| kernel | WebAssembly, ms | peer | peer, ms | times the peer's |")
    print("| --- | ---: | --- | ---: | ---: |")
    for name, seconds in ours.items():
        peer, peer_seconds = native[name]
        cells = f"{1e3 * seconds:.1f} | {peer} | {1e3 * peer_seconds:.1f}"
        print(f"| {name} | {cells} | {seconds / peer_seconds:.2f} |")


if __name__ == "__main__":
    main()
