"""Writes a data set that scikit-learn's package ships, and prints scikit-learn's optima on it.

The argument names the set. The output is a JSON list of osn's options, each with its optimum.
"""

import json
import sys
from typing import Any

import numpy as np
from sklearn import datasets, metrics
from sklearn import linear_model as linear
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

TIGHT = {"tol": 1e-10, "max_iter": 100_000}


def mean_loss(loss: str, model: Any, rows: Any, targets: Any) -> float:
    if loss == "squared":
        return float(metrics.mean_squared_error(targets, model.predict(rows)) / 2)
    if loss == "poisson":
        return float(metrics.mean_poisson_deviance(targets, model.predict(rows)) / 2)
    if loss == "squared-hinge":
        return float(
            np.mean(np.maximum(0, 1 - (2 * targets - 1) * model.decision_function(rows)) ** 2)
        )
    return float(metrics.log_loss(targets, model.predict_proba(rows)))


def fits(name: str, count: int) -> list[tuple[str, float, float, Any]]:
    """A loss, l1, l2, and the estimator that minimises the same objective."""
    newton = linear.LogisticRegression(solver="newton-cholesky", **TIGHT)
    if name == "diabetes":
        return [
            ("squared", 0, 0, linear.LinearRegression()),
            ("squared", 0, 1 / count, linear.Ridge()),
            ("squared", 2, 0, linear.Lasso(alpha=2, **TIGHT)),
            ("squared", 1, 1, linear.ElasticNet(alpha=2, **TIGHT)),
            ("poisson", 0, 1, linear.PoissonRegressor(solver="newton-cholesky", **TIGHT)),
        ]
    if name == "breast_cancer":
        plain = {"fit_intercept": False, "random_state": 0, "max_iter": 100_000}
        sparse = linear.LogisticRegression(l1_ratio=1, solver="liblinear", tol=1e-8, **plain)
        return [
            ("logistic", 0, 1 / count, newton),
            ("logistic", 1 / count, 0, sparse),
            ("squared-hinge", 0, 1 / count, LinearSVC(dual=False, tol=1e-13, **plain)),
        ]
    return [("softmax", 0, 1 / count, newton)]


def main() -> None:
    name = sys.argv[1]
    unscaled = {"scaled": False} if name == "diabetes" else {}
    rows, targets = getattr(datasets, f"load_{name}")(return_X_y=True, **unscaled)
    np.savetxt("data.csv", np.column_stack([rows, targets]), fmt="%.17g", delimiter=",")
    optima = []
    for loss, l1, l2, model in fits(name, len(rows)):
        weights = model.fit(rows, targets).coef_
        penalty = l1 * np.abs(weights).sum() + l2 / 2 * (weights**2).sum()
        options = f"--loss {loss} --l1 {l1} --l2 {l2}" + " --no-intercept" * (
            not model.fit_intercept
        )
        optima.append([options, mean_loss(loss, model, rows, targets) + penalty])
    print(json.dumps(optima))


if __name__ == "__main__":
    # Tests run side by side, where idle BLAS threads only spin.
    with threadpool_limits(1):
        main()
