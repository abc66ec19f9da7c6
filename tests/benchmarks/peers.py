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
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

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


class Race(NamedTuple):
    ours: Timing
    theirs: Timing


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
    return 9 if seconds < 1 else 3 if seconds < 10 else 1


def median_of(timings: list[Timing]) -> Timing:
    solve = statistics.median(timing.solve for timing in timings)
    whole = statistics.median(timing.whole for timing in timings)
    return Timing(timings[0].name, solve, whole, timings[0].peak_bytes)


def time_osn(problem: Problem, judge: Judge, folder: Path, tolerance: float = GAP) -> Timing:
    model = folder / "model.json"
    options = ["-C", problem.c, "-o", model, *([] if problem.intercept else ["--no-intercept"])]
    run = command.run("train", *problem.files, *options, "--tol", tolerance)
    if judge.gap(json.loads(model.read_text())) > GAP:
        raise RuntimeError(f"osn missed the gap on {problem.name}")
    return Timing("osn", run.summary["seconds"]["solve"], run.seconds, run.peak_bytes)


class Peer:
    """A peer's process, which has loaded the data and fits it at any tolerance."""

    def __init__(self, name: str, judge: Judge, folder: Path) -> None:
        self.name, self.judge, self.output = name, judge, folder / "peer.npz"
        settings = json.dumps([name, str(self.output), *judge.arguments])
        environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
        arguments = [sys.executable, str(HERE / "peer_fit.py"), settings]
        self.child = subprocess.Popen(arguments, stdin=-1, stdout=-1, text=True, env=environment)
        self.loading = self.answer(None)

    def answer(self, patience: float | None) -> Any:
        assert self.child.stdout
        if not select.select([self.child.stdout], [], [], patience)[0]:
            raise TimeoutError
        return json.loads(self.child.stdout.readline())

    def fit(self, power: int, patience: float | None = None) -> Timing | None:
        """`None` if a tolerance of ten to the minus `power` does not reach the gap."""
        print(10.0**-power, file=self.child.stdin, flush=True)
        seconds, peak_bytes = self.answer(patience)
        timing = Timing(f"{self.name}, 1e-{power}", seconds, self.loading + seconds, peak_bytes)
        return timing if self.judge.gap(np.load(self.output)) <= GAP else None

    def close(self) -> None:
        self.child.kill()
        self.child.wait()


def race(peer: Peer, run_osn: Callable[[], Timing], patience: float) -> Race | None:
    """The peer at its loosest tolerance and osn, in turns, so that both meet the same noise.

    `None` if the peer does not reach the gap in `patience` seconds.
    """
    for power in range(2, 13):
        try:
            first = peer.fit(power, 1.5 * patience + 0.3)
        except TimeoutError:
            return None
        if first:
            ours, theirs = [], []
            for turn in range(repeats(first.solve)):
                # A peer's threads spin for a while after their work.
                time.sleep(0.2)
                ours.append(run_osn())
                theirs.append(first if turn == 0 else peer.fit(power) or first)
            ours += [run_osn() for _ in range(repeats(ours[0].solve) - len(ours))]
            return Race(median_of(ours), median_of(theirs))
    return None


def compare(problem: Problem, folder: Path) -> None:
    judge = Judge(problem)
    # This sets the judge's optimum, which any peer that gets lower would replace.
    time_osn(problem, judge, folder, 1e-10)
    races: list[Race] = []
    for name in problem.peers:
        patience = min((race.theirs.solve for race in races), default=problem.patience_seconds)
        with closing(Peer(name, judge, folder)) as peer:
            result = race(peer, lambda: time_osn(problem, judge, folder), patience)
        print(f"{problem.name}: {result or f'{name} was given up'}", file=sys.stderr)
        races += [result] if result else []
    if not races:
        command.print_row(problem.name, "every peer", f"over {problem.patience_seconds}", "", "")
        return
    ours, theirs = min(races, key=lambda race: race.theirs.solve / race.ours.solve)
    for timing in (ours, theirs):
        solve, whole = (f"{seconds:.3f}" for seconds in (timing.solve, timing.whole))
        if timing is theirs:
            solve += f" ({timing.solve / ours.solve:.1f}x)"
            whole += f" ({timing.whole / ours.whole:.1f}x)"
        command.print_row(problem.name, timing.name, solve, whole, round(timing.peak_bytes / 1e6))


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
