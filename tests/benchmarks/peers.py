"""osn beside scikit-learn, multicore LIBLINEAR and glum: the time to a relative gap of 1e-6.

Every model is judged by a separate f64 objective. Each peer gets the loosest power of ten of its
own tolerance that reaches the gap. A fit is given up when it has taken longer than the best peer's,
or than the problem's patience. Arguments choose problems by name.
"""

import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import command
from problem import Judge, Problem
from race import GAP, Peer, Race, race, time_osn

NAMES = ("correlated", "cube", "a9a", "w8a", "mnist", "news20")
TYPES = ("float32", "float64")
CHOLESKY = [f"scikit-learn newton-cholesky {dtype}" for dtype in reversed(TYPES)]
MATRIX_FREE = [f"scikit-learn {s} {dtype}" for s in ("lbfgs", "newton-cg") for dtype in TYPES]
BINARY_ONLY = ["LIBLINEAR multicore-primal float64", *(f"glum irls-ls {dtype}" for dtype in TYPES)]


class Contest(NamedTuple):
    problem: Problem
    peers: list[str]
    patience_seconds: float


def compare(name: str, folder: Path) -> None:
    problem, peers, patience_seconds = describe(name, folder)
    judge = Judge(problem)
    # This sets the judge's optimum, which any peer that gets lower would replace.
    time_osn(judge, folder, tolerance=1e-10)
    races: list[Race] = []
    for peer_name in peers:
        patience = min((race.theirs.solve for race in races), default=patience_seconds)
        with closing(Peer(peer_name, judge, folder)) as peer:
            result = race(peer, lambda: time_osn(judge, folder), patience)
        outcome = f"{result.theirs.solve:.3f} s" if result else "given up"
        print(f"{name}: {peer_name}: {outcome}", file=sys.stderr)
        races += [result] if result else []
    if not races:
        command.print_row(name, "every peer", f"over {patience_seconds}", "", "")
        return
    ours, theirs = min(races, key=lambda race: race.theirs.solve / race.ours.solve)
    if ours.gap > GAP:
        raise RuntimeError(f"osn missed the gap on {name}")
    for timing in (ours, theirs):
        solve, whole = (f"{seconds:.3f}" for seconds in (timing.solve, timing.whole))
        if timing is theirs:
            solve += f" ({timing.solve / ours.solve:.1f}x)"
            whole += f" ({timing.whole / ours.whole:.1f}x)"
        command.print_row(name, timing.name, solve, whole, round(timing.peak_bytes / 1e6))


def describe(name: str, folder: Path) -> Contest:
    """The likely winner goes first, so that the others are given up early."""
    if name in ("cube", "correlated"):
        peers = MATRIX_FREE + CHOLESKY if name == "cube" else CHOLESKY + MATRIX_FREE
        files = command.generate(folder, name, 100_000, 1000)
        return Contest(Problem(files, "logistic", intercept=False, c=1), peers + BINARY_ONLY, 60)
    if name == "mnist":
        files = [str(command.DATA / "multiclass/mnist_5k.csv.gz")]
        return Contest(Problem(files, "softmax", l2=50), MATRIX_FREE[::-1], 60)
    if name == "news20":
        files = [str(command.DATA / "multiclass/news20.bz2")]
        return Contest(Problem(files, "softmax", c=0.1), MATRIX_FREE[::-1], 60)
    problem = Problem([str(command.DATA / "binary" / name)], "logistic", intercept=False, c=1)
    return Contest(problem, BINARY_ONLY + CHOLESKY + MATRIX_FREE, 10)


def main() -> None:
    command.print_header("problem", "solver", "solve, s", "file to model, s", "peak, MB")
    for name in sys.argv[1:] or NAMES:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, Path(folder))


if __name__ == "__main__":
    main()
