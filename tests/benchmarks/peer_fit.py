"""One peer on one problem, in a process of its own. `peers.py` sends it a tolerance a line."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Fit = Callable[[float], tuple[Array, Array]]


def load(data: str, labels: str | None) -> tuple[Any, Array]:
    """The rows and their targets, by the loader that the peer's users would reach for."""
    if labels:
        return np.load(data), np.load(labels)
    if ".csv" in data:
        import pandas

        table = pandas.read_csv(data, header=None).to_numpy()
        return table[:, :-1], table[:, -1]
    from sklearn.datasets import load_svmlight_file

    rows, targets = load_svmlight_file(data)
    rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return rows, targets


def prepare(peer: str, rows: Any, targets: Array, c: float, intercept: bool) -> Fit:
    """Does the peer's conversions, which count as loading, and gives its fit at a tolerance."""
    library, solver, dtype = peer.split()
    rows = rows.astype(dtype, copy=False)
    classes = np.unique(targets, return_inverse=True)[1]
    if library == "LIBLINEAR":
        from liblinear import liblinearutil
        from scipy.sparse import csr_matrix

        problem = liblinearutil.problem(2.0 * classes - 1.0, csr_matrix(rows))

        def fit_liblinear(tolerance: float) -> tuple[Array, Array]:
            model = liblinearutil.train(problem, f"-s 0 -c {c} -e {tolerance} -m 2 -q")
            return np.array([model.get_decfun(model.get_labels().index(1))[0]]), np.zeros(1)

        return fit_liblinear
    if library == "glum":
        from glum import GeneralizedLinearRegressor as Estimator

        settings = {"family": "binomial", "alpha": 1 / (c * len(classes)), "l1_ratio": 0}
    else:
        from sklearn.linear_model import LogisticRegression as Estimator

        settings = {"C": c}

    def fit(tolerance: float) -> tuple[Array, Array]:
        stop = {"gradient_tol" if library == "glum" else "tol": tolerance, "max_iter": 100_000}
        model = Estimator(solver=solver, fit_intercept=intercept, **settings, **stop)
        model.fit(rows, classes.astype(dtype) if library == "glum" else classes)
        return np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)

    return fit


def main() -> None:
    warnings.simplefilter("ignore")
    peer, output, data, labels, c, intercept = json.loads(sys.argv[1])
    # Imports are not loading: a user who fits many models pays for them once.
    __import__({"LIBLINEAR": "liblinear.liblinearutil", "glum": "glum"}.get(peer.split()[0], "sys"))
    for module in ("pandas", "sklearn.datasets", "sklearn.linear_model"):
        __import__(module)
    start = time.perf_counter()
    fit = prepare(peer, *load(data, labels), c, intercept)
    print(json.dumps(time.perf_counter() - start), flush=True)
    for line in sys.stdin:
        start = time.perf_counter()
        coefficients, intercepts = fit(float(line))
        seconds = time.perf_counter() - start
        np.savez(output, coefficients=coefficients, intercepts=intercepts)
        # getrusage would start from the parent's peak.
        peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
        print(json.dumps([seconds, peak]), flush=True)


if __name__ == "__main__":
    main()
