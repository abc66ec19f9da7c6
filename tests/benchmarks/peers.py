"""osn beside scikit-learn, multicore LIBLINEAR and glum: the time to a relative gap of 1e-6.

Every model is judged by the f64 objective below. Each peer gets the loosest power of ten of its own
tolerance that reaches the gap. A fit is given up when it has taken longer than the best peer's, or
than the problem's patience. Arguments choose problems by name.
"""

import json
import os
import select
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import command
import numpy as np
from peer_fit import Array, load
from scipy.special import logsumexp

GAP = 1e-6
HERE = Path(__file__).resolve().parent
TYPES = ("float32", "float64")
CHOLESKY = [f"scikit-learn newton-cholesky {dtype}" for dtype in reversed(TYPES)]
MATRIX_FREE = [f"scikit-learn {s} {dtype}" for s in ("lbfgs", "newton-cg") for dtype in TYPES]
BINARY_ONLY = ["LIBLINEAR multicore float64", *(f"glum irls-ls {dtype}" for dtype in TYPES)]


@dataclass(frozen=True)
class Problem:
    name: str
    files: list[str]
    peers: list[str]
    patience_seconds: float
    c: float = 1.0
    intercept: bool = False


@dataclass(frozen=True)
class Timing:
    name: str
    solve: float
    whole: float
    peak_bytes: int


class Judge:
    def __init__(self, problem: Problem) -> None:
        labels = problem.files[2] if len(problem.files) > 1 else None
        rows, targets = load(problem.files[0], labels)
        self.arguments = [problem.files[0], labels, problem.c, problem.intercept]
        self.rows, self.classes = rows.astype(float), np.unique(targets, return_inverse=True)[1]
        self.l2 = 1 / (problem.c * len(targets))
        self.optimum = np.inf

    def gap(self, model: Any) -> float:
        coefficients: Array = np.array(model["coefficients"], dtype=float)
        scores = self.rows @ coefficients.T + np.array(model["intercepts"], dtype=float)
        if len(coefficients) == 1:
            scores = np.hstack([np.zeros_like(scores), scores])
        losses = logsumexp(scores, axis=1) - scores[np.arange(len(scores)), self.classes]
        objective = losses.mean() + self.l2 / 2 * (coefficients**2).sum()
        self.optimum = min(self.optimum, objective)
        return float(objective / self.optimum - 1)


def repeats(seconds: float) -> int:
    return 7 if seconds < 1 else 3 if seconds < 10 else 1


def time_osn(problem: Problem, judge: Judge, folder: Path) -> Timing:
    model = folder / "model.json"
    options = ["-C", problem.c, "-o", model, *([] if problem.intercept else ["--no-intercept"])]

    def fit(tolerance: float) -> command.Run:
        run = command.run("train", *problem.files, *options, "--tol", tolerance)
        if judge.gap(json.loads(model.read_text())) > GAP:
            raise RuntimeError(f"osn missed the gap on {problem.name}")
        return run

    runs = [fit(GAP) for _ in range(repeats(fit(1e-10).seconds))]
    solve = statistics.median(run.summary["seconds"]["solve"] for run in runs)
    return Timing("osn", solve, statistics.median(run.seconds for run in runs), runs[0].peak_bytes)


def time_peer(peer: str, judge: Judge, folder: Path, patience: float) -> Timing | None:
    """`None` if the peer does not reach the gap in `patience` seconds."""
    output = folder / "peer.npz"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    arguments = [
        sys.executable,
        str(HERE / "peer_fit.py"),
        json.dumps([peer, str(output), *judge.arguments]),
    ]
    child = subprocess.Popen(arguments, stdin=-1, stdout=-1, text=True, env=environment)

    def fit(tolerance: float) -> tuple[float, int, bool]:
        assert child.stdin and child.stdout
        print(tolerance, file=child.stdin, flush=True)
        if not select.select([child.stdout], [], [], 1.3 * patience + 0.3)[0]:
            raise TimeoutError
        seconds, peak_bytes = json.loads(child.stdout.readline())
        return seconds, peak_bytes, judge.gap(np.load(output)) <= GAP

    try:
        assert child.stdout
        loading = json.loads(child.stdout.readline())
        for power in range(2, 13):
            first, peak_bytes, has_reached = fit(10.0**-power)
            if has_reached:
                again = [fit(10.0**-power)[0] for _ in range(repeats(first) - 1)]
                solve = statistics.median([first, *again])
                return Timing(f"{peer}, 1e-{power}", solve, loading + solve, peak_bytes)
    except TimeoutError:
        pass
    finally:
        child.kill()
        child.wait()
    return None


def compare(problem: Problem, folder: Path) -> None:
    judge = Judge(problem)
    ours, best = time_osn(problem, judge, folder), None
    for peer in problem.peers:
        theirs = time_peer(peer, judge, folder, best.solve if best else problem.patience_seconds)
        print(f"{problem.name}: {theirs or f'{peer} was given up'}", file=sys.stderr)
        if theirs and (best is None or theirs.solve < best.solve):
            best = theirs
    for timing in filter(None, (ours, best)):
        solve, whole = (f"{seconds:.3f}" for seconds in (timing.solve, timing.whole))
        if timing is best:
            solve += f" ({timing.solve / ours.solve:.1f}x)"
            whole += f" ({timing.whole / ours.whole:.1f}x)"
        command.print_row(problem.name, timing.name, solve, whole, round(timing.peak_bytes / 1e6))
    if best is None:
        command.print_row(problem.name, "every peer", f"over {problem.patience_seconds}", "", "")


def describe(name: str, folder: Path) -> Problem:
    """The likely winner goes first, so that the others are given up early."""
    if name in ("cube", "correlated"):
        peers = MATRIX_FREE + CHOLESKY if name == "cube" else CHOLESKY + MATRIX_FREE
        return Problem(name, command.generate(folder, name, 100_000, 1000), peers + BINARY_ONLY, 60)
    if name == "mnist":
        file = command.DATA / "multiclass/mnist_5k.csv.gz"
        return Problem(name, [str(file)], MATRIX_FREE[::-1], 60, 1 / (50 * 5000), True)
    if name == "news20":
        file = command.DATA / "multiclass/news20.bz2"
        return Problem(name, [str(file)], MATRIX_FREE[::-1], 60, 0.1, True)
    return Problem(
        name, [str(command.DATA / "binary" / name)], BINARY_ONLY + CHOLESKY + MATRIX_FREE, 10
    )


def main() -> None:
    command.print_header("problem", "solver", "solve, s", "file to model, s", "peak, MB")
    for name in sys.argv[1:] or ["correlated", "cube", "a9a", "w8a", "mnist", "news20"]:
        with tempfile.TemporaryDirectory() as folder:
            compare(describe(name, Path(folder)), Path(folder))


if __name__ == "__main__":
    main()
