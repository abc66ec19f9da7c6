"""osn beside its best peer on each kind of work in `catalogue.py`: the time to a gap of 1e-6.

The first run of a row calibrates: it finds the optimum, and each peer's loosest tolerance on one
thread. Peers within reach of the best then race osn on all cores. The time is the solve's, but for
a table it is osn's whole process against the peer's `read_parquet` and fit. Data and calibrations
are kept under $OSN_TOOL_CACHE/workloads; delete that after a change to a generator or a peer.
"""

import argparse
import json
import math
import os
import shlex
import sys
import tempfile
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import command
import generators
from catalogue import NEWS, WORKLOADS
from problem import Judge
from race import GAP, Peer, Race, Timing, median_of, race, time_osn

# Two cores can at most halve a time, so a peer this much slower than the best on one cannot win.
REACH = 2.2
# A peer that takes this much longer on all cores than it did on one also races on one.
CONTENTION = 1.3
PATIENCE_SECONDS = 60
PLANS = ["", "--method newton", "--sketch-size {sketch}"]


@dataclass
class Record:
    """What is known of a row on one data set."""

    optimum: float = math.inf
    # For each peer, its power of ten and CPU seconds, or `None` if it was given up.
    peers: dict[str, tuple[int, float] | None] | None = None


class Row:
    def __init__(self, name: str, size: float, seed: int, scratch: Path) -> None:
        self.name, self.workload, self.scratch = name, WORKLOADS[name], scratch
        folder = self.workload.data.folder(size, seed)
        self.file = folder / f"{name}.json"
        self.judge = Judge(self.workload.problem(folder), self.record().optimum)

    def record(self) -> Record:
        return Record(**json.loads(self.file.read_text())) if self.file.exists() else Record()

    def save(self, peers: dict[str, tuple[int, float] | None] | None = None) -> None:
        known, draft = self.record(), self.file.with_suffix(f".{os.getpid()}")
        record = Record(min(known.optimum, self.judge.optimum), peers or known.peers)
        draft.write_text(json.dumps(asdict(record)))
        draft.rename(self.file)

    def run_osn(self, *options: str, tolerance: float = GAP) -> Timing:
        return time_osn(self.judge, self.scratch, *options, tolerance=tolerance)

    def find_optimum(self) -> None:
        """Any peer that gets lower replaces it."""
        if self.judge.optimum == math.inf:
            self.run_osn(tolerance=1e-10)
            self.save()

    def calibrate(self) -> dict[str, tuple[int, float] | None]:
        if known := self.record().peers:
            return known
        self.find_optimum()
        found: dict[str, tuple[int, float] | None] = {}
        for name in self.workload.peers:
            best = min((entry[1] for entry in found.values() if entry), default=PATIENCE_SECONDS)
            with closing(Peer(name, self.judge, self.scratch, one_thread=True)) as peer:
                result = peer.loosest(REACH * best + 0.3)
                # osn's optimum is not taken on trust: the first peer tries to get below it.
                while result and not any(found.values()):
                    trusted = self.judge.optimum
                    peer.fit(result[0] + 2)
                    if (1 + result[1].gap) * trusted <= (1 + GAP) * self.judge.optimum:
                        break
                    result = peer.loosest(REACH * best, result[0] + 1)
            found[name] = (result[0], result[1].cpu_seconds) if result else None
            outcome = f"1e-{result[0]}, {result[1].cpu_seconds:.2f} s" if result else "given up"
            print(f"{self.name}: {name}: {outcome}", file=sys.stderr)
        self.save(found)
        return found

    def seconds(self, timing: Timing) -> float:
        return timing.whole if self.judge.problem.is_table else timing.solve

    def closest_race(self) -> Race | None:
        entries = sorted((e[1], e[0], name) for name, e in self.calibrate().items() if e)
        races: list[Race] = []
        for cpu_seconds, power, name in entries:
            for one_thread in (False, True) if cpu_seconds <= REACH * entries[0][0] else ():
                patience = min((race.theirs.solve for race in races), default=PATIENCE_SECONDS)
                with closing(Peer(name, self.judge, self.scratch, one_thread)) as peer:
                    result = race(peer, self.run_osn, patience, power)
                races += [result] if result else []
                if result and result.theirs.solve <= CONTENTION * cpu_seconds:
                    break
        return min(races, key=self.ratio, default=None)

    def ratio(self, race: Race) -> float:
        return self.seconds(race.theirs) / self.seconds(race.ours)


def print_race(row: Row) -> None:
    result, workload = row.closest_race(), row.workload
    ours = result.ours if result else row.run_osn()
    seconds = f"{row.seconds(ours):.3f}"
    if row.judge.problem.is_table:
        seconds += f" (solve {ours.solve:.3f})"
    peer, ratio = ("every peer", f"over {PATIENCE_SECONDS}"), ""
    if result:
        peer, ratio = (
            (result.theirs.name, f"{row.seconds(result.theirs):.3f}"),
            f"{row.ratio(result):.2f}",
        )
    if ours.gap > GAP:
        ratio = f"fails: {ours.summary['status']}, gap {ours.gap:.0e}"
    command.print_row(
        workload.title, seconds, ours.summary["rounds"], *peer, ratio, workload.target
    )


def print_plans(row: Row, plans: list[str], repeats: int) -> None:
    row.find_optimum()
    features = row.judge.rows.shape[1] + 1
    for plan in plans:
        options = shlex.split(plan.format(sketch=10 * features))
        try:
            timing = median_of([row.run_osn(*options) for _ in range(repeats)])
        except RuntimeError as error:
            command.print_row(row.name, shlex.join(options), str(error).strip().splitlines()[-1])
            continue
        summary = timing.summary
        times = (summary["seconds"]["load"], timing.solve, timing.whole, timing.cpu_seconds)
        command.print_row(
            row.name,
            shlex.join(options),
            summary["status"],
            f"{timing.gap:.0e}",
            summary["rounds"],
            *(f"{seconds:.3f}" for seconds in times),
            round(timing.peak_bytes / 1e6),
        )


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", help=f"any of {', '.join(WORKLOADS)}, or the start of one; default all")
    add("--size", type=float, default=1.0, help="multiplies the rows; text can only shrink")
    add("--seed", type=int, default=0)
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--calibrate", action="store_true", help="only fill the cache; a busy machine will do")
    mode("--commands", action="store_true", help="only write the data, and print osn's commands")
    alone = partial(mode, dest="plans", action="store_const")
    alone("--osn-only", const=[""], help="time osn without peers")
    alone("--simulated", const=["--backend simulated"], help="the same on the simulated backend")
    alone("--forced", const=PLANS, help="the same as planned, with the exact Hessian and sketched")
    mode("--plan", dest="plans", action="append", help="the same with --plan='OPTIONS'; repeatable")
    add("--repeats", type=int, default=1, help="runs of osn to take the median of, without peers")
    arguments = parser.parse_args()
    chosen: list[str] = []
    for word in arguments.rows or [""]:
        names = [word] if word in WORKLOADS else [n for n in WORKLOADS if n.startswith(word)]
        chosen += names or parser.error(f"no row starts with {word}")
    arguments.rows = chosen
    return arguments


def main() -> None:
    arguments = parse_arguments()
    if not arguments.commands:
        command.compile_kernels()
    if arguments.plans:
        times = ("load, s", "solve, s", "whole, s", "CPU, s")
        command.print_header("row", "options", "status", "gap", "rounds", *times, "peak, MB")
    elif not (arguments.calibrate or arguments.commands):
        command.print_header("work", "osn, s", "rounds", "best peer", "peer, s", "ratio", "target")
    for name in arguments.rows:
        workload = WORKLOADS[name]
        if workload.data is NEWS and not generators.NEWS.exists():
            print(f"{name}: skipped, since {generators.NEWS} is missing", file=sys.stderr)
            continue
        if arguments.commands:
            problem = workload.problem(workload.data.folder(arguments.size, arguments.seed))
            print(f"# {name}\nosn train {shlex.join(map(str, problem.arguments()))} --tol {GAP}")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            row = Row(name, arguments.size, arguments.seed, Path(scratch))
            if arguments.calibrate:
                row.calibrate()
            elif arguments.plans:
                print_plans(row, arguments.plans, arguments.repeats)
            else:
                print_race(row)
            row.save()


if __name__ == "__main__":
    main()
