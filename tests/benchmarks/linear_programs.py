"""A dense tall linear program, solved by osn and by HiGHS's simplex and interior point.

Solve time starts with the problem in memory. File-to-answer time includes reading the MPS file.
HiGHS runs without presolve, which has nothing to remove here, and without crossover, since osn
returns no basis either.
"""

import argparse
import json
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import highspy
from command import OSN

AGREEMENT = 1e-7


@dataclass
class Run:
    name: str
    objective: float
    solve_seconds: float
    total_seconds: float


def run_osn(file: Path) -> Run:
    start = time.perf_counter()
    ran = subprocess.run([OSN, "solve", file, "--json"], capture_output=True, check=True)
    total = time.perf_counter() - start
    summary = json.loads(ran.stdout)
    return Run("osn", summary["objective"], summary["seconds"]["solve"], total)


def run_highs(file: Path) -> list[Run]:
    """Both solvers, on one reading of the file whose time counts towards each."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("run_crossover", "off")
    start = time.perf_counter()
    highs.readModel(str(file))
    read_seconds = time.perf_counter() - start
    runs = []
    for solver in ["simplex", "ipm"]:
        highs.clearSolver()
        highs.setOptionValue("solver", solver)
        start = time.perf_counter()
        highs.run()
        seconds = time.perf_counter() - start
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise SystemExit(f"HiGHS {solver} ended with {highs.getModelStatus()}")
        objective = highs.getObjectiveValue()
        runs.append(Run(f"HiGHS {solver}", objective, seconds, read_seconds + seconds))
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="100000")
    parser.add_argument("--features", default="100")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "chebyshev.mps"
        size = ["--rows", arguments.rows, "--features", arguments.features]
        subprocess.run([OSN, "generate", "chebyshev", *size, "--seed", "1", "-o", file], check=True)
        ours, peers = run_osn(file), run_highs(file)
    print("| solver | objective | solve, s | times osn's | file to answer, s | times osn's |")
    print("| --- | --- | --- | --- | --- | --- |")
    for run in [ours, *peers]:
        print(
            f"| {run.name} | {run.objective:.10f} "
            f"| {run.solve_seconds:.2f} | {run.solve_seconds / ours.solve_seconds:.1f} "
            f"| {run.total_seconds:.2f} | {run.total_seconds / ours.total_seconds:.1f} |"
        )
    if any(abs(ours.objective / peer.objective - 1) > AGREEMENT for peer in peers):
        raise SystemExit("the objectives differ, so the times do not compare")


if __name__ == "__main__":
    main()
