"""The kinds of work that `workloads.py` times: data, objective, peers and target."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import command
import generators
import numpy as np
from problem import Problem

FOLDER = command.CACHE / "workloads"


@dataclass(frozen=True)
class Data:
    name: str
    rows: int
    write: Callable[..., None]

    def folder(self, size: float, seed: int) -> Path:
        """Writes the files on first use."""
        rows = round(size * self.rows)
        folder = FOLDER / f"{self.name}-{rows}-{seed}"
        if not folder.exists():
            FOLDER.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
                draft = Path(scratch, "draft")
                draft.mkdir()
                self.write(draft, np.random.default_rng(seed), rows)
                if not folder.exists():
                    draft.rename(folder)
        return folder


@dataclass(frozen=True)
class Workload:
    title: str
    data: Data
    loss: str
    # The likely winner goes first, so that the others are given up early.
    peers: list[str]
    # The peer's time over osn's.
    target: float
    settings: dict[str, Any] = field(default_factory=dict)
    # The l1 penalty, as a share of the least that zeroes every coefficient.
    l1_share: float = 0.0

    def problem(self, folder: Path) -> Problem:
        problem = Problem(generators.files_in(folder), self.loss, **self.settings)
        if self.l1_share:
            return replace(problem, l1=self.l1_share * generators.l1_that_zeroes_all(folder))
        return problem


def peers(library: str, *solvers: str, dtype: str = "float64") -> list[str]:
    return [f"{library} {solver} {dtype}" for solver in solvers]


def lasso(rows: int, width: int, share: float) -> Workload:
    data = Data(f"lasso{width}", rows, partial(generators.lasso, width=width))
    rivals = ["scikit-learn cd float64", "skglm cd float64", "celer cd float64"]
    rivals += ["scikit-learn gram float64"] * (rows > width)
    title = f"lasso {rows:,} x {width:,}, share {share}"
    return Workload(title, data, "squared", rivals, 1, l1_share=share)


def text(title: str, loss: str, rivals: list[str], **settings: float) -> Workload:
    return Workload(f"text, {title}", NEWS, loss, rivals, 1, {"intercept": False, **settings})


def table(name: str, rows: int, levels: list[int], **more: Any) -> Data:
    return Data(name, rows, partial(generators.table, levels=levels, **more))


sklearn, liblinear = partial(peers, "scikit-learn"), partial(peers, "LIBLINEAR")
NEWS = Data("news", 15_935, generators.text)
LEVELS = [3, 7, 20, 40, 80]
FACTORS = table("factors", 330_000, LEVELS, numbers=2)
LARGE_FACTOR = table("large-factor", 330_000, [*LEVELS, 4000], numbers=2)
CLAIMS = table("claims", 600_000, [2, 6, 12, 20, 30, 50, 90, 120], counts=True)
CLICKS = table("clicks", 1_000_000, [round(size) for size in np.geomspace(10, 100_000, 12)])
BOTH_TYPES = [
    f"scikit-learn {solver} {dtype}"
    for dtype in ("float32", "float64")
    for solver in ("newton-cg", "lbfgs")
]

WORKLOADS = {
    "lasso-tall": lasso(10_000, 1000, 0.01),
    "lasso-square": lasso(5000, 5000, 0.02),
    "lasso-wide": lasso(1000, 20_000, 0.05),
    "text-l1": text(
        "logistic, l1 1.5e-5",
        "logistic",
        [*liblinear("primal", "multicore-primal"), "skglm newton float64", "celer newton float64"],
        l1=1.5e-5,
    ),
    "text-hinge": text(
        "squared hinge, `-C 1`",
        "squared-hinge",
        liblinear("dual", "multicore-dual", "multicore-primal"),
        c=1,
    ),
    "text-logistic": text(
        "logistic, `-C 1`",
        "logistic",
        liblinear("multicore-primal", "dual") + sklearn("newton-cg", "lbfgs"),
        c=1,
    ),
    "table": Workload(
        "logistic, 330,000 rows, 5 factors of 150 levels in all, 2 numbers",
        FACTORS,
        "logistic",
        sklearn("newton-cholesky", "newton-cg", "lbfgs") + peers("glum", "irls-ls"),
        3,
        {"c": 1},
    ),
    "table-levels": Workload(
        "the same with one more factor of 4,000 levels",
        LARGE_FACTOR,
        "logistic",
        sklearn("newton-cg", "lbfgs") + peers("glum", "irls-ls"),
        3,
        {"c": 1},
    ),
    "poisson": Workload(
        "Poisson, 600,000 rows, 8 factors of 330 levels in all, l2 1e-4",
        CLAIMS,
        "poisson",
        peers("glum", "irls-ls") + sklearn("newton-cholesky", "lbfgs"),
        3,
        {"l2": 1e-4},
    ),
    "poisson-l1": Workload(
        "the same under l1 1e-4", CLAIMS, "poisson", peers("glum", "irls-cd"), 3, {"l1": 1e-4}
    ),
    "clicks": Workload(
        "clicks: logistic, 1,000,000 rows, 12 factors of 10 to 100,000 levels, `-C 0.1`",
        CLICKS,
        "logistic",
        liblinear("dual", "multicore-primal") + sklearn("newton-cg"),
        3,
        {"c": 0.1, "intercept": False},
    ),
    "ridge": Workload(
        "ridge, 200,000 x 500, f64, correlated",
        Data("ridge", 200_000, partial(generators.ridge, width=500)),
        "squared",
        sklearn("cholesky", "lsqr"),
        2,
        {"c": 1},
    ),
    "logistic-tall": Workload(
        "logistic, 4,000,000 x 28, f32, correlated",
        Data("tall", 4_000_000, partial(generators.tall, width=28)),
        "logistic",
        sklearn("newton-cholesky", "lbfgs", dtype="float32") + sklearn("newton-cholesky", "lbfgs"),
        2,
        {"c": 1},
    ),
    "softmax": Workload(
        "softmax of 50 classes, 30,000 f32 embeddings of 384, `-C 10`",
        Data("embeddings", 30_000, partial(generators.embeddings, width=384, classes=50)),
        "softmax",
        BOTH_TYPES,
        2,
        {"c": 10},
    ),
}
