"""Seeded data in the shapes that users bring. Each function writes its files into a folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import command
import numpy as np
import pandas
from numpy.random import Generator
from problem import TARGET, Array
from scipy.special import expit
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer

NEWS = command.DATA / "multiclass/news20.bz2"


def save(folder: Path, rows: Any, targets: Any) -> None:
    np.save(folder / "rows.npy", rows)
    np.save(folder / "targets.npy", targets)


def files_in(folder: Path) -> list[str]:
    """The arguments that name the data in a folder."""
    if (folder / "rows.npy").exists():
        return [str(folder / "rows.npy"), "--labels", str(folder / "targets.npy")]
    return [str(file) for file in folder.glob("rows.*")]


def chained(random: Generator, rows: int, width: int, correlation: float, dtype: str) -> Array:
    """Normal columns, with this correlation between neighbours."""
    columns = random.normal(size=(width, rows))
    for column in range(1, width):
        columns[column] *= np.sqrt(1 - correlation**2)
        columns[column] += correlation * columns[column - 1]
    return np.ascontiguousarray(columns.T, dtype=dtype)


def lasso(folder: Path, random: Generator, rows: int, width: int) -> None:
    """50 true features, and noise a third the size of the signal."""
    data, truth = chained(random, rows, width, 0.6, "float64"), np.zeros(width)
    truth[random.choice(width, 50, replace=False)] = random.normal(size=50)
    signal = data @ truth
    save(folder, data, 1 + signal + signal.std() / 3 * random.normal(size=rows))


def l1_that_zeroes_all(folder: Path) -> float:
    rows, targets = np.load(folder / "rows.npy", mmap_mode="r"), np.load(folder / "targets.npy")
    return float(np.abs((targets - targets.mean()) @ rows).max() / len(targets))


def ridge(folder: Path, random: Generator, rows: int, width: int) -> None:
    data = chained(random, rows, width, 0.9, "float64")
    signal = data @ random.normal(size=width)
    save(folder, data, 1 + signal + signal.std() / 3 * random.normal(size=rows))


def tall(folder: Path, random: Generator, rows: int, width: int) -> None:
    data = chained(random, rows, width, 0.9, "float32")
    scores = data @ random.normal(size=width).astype(np.float32)
    chances = expit(1.5 * scores / scores.std() + 0.3)
    save(folder, data, (random.random(rows) < chances).astype(np.int32))


def embeddings(folder: Path, random: Generator, rows: int, width: int, classes: int) -> None:
    """Overlapping clusters of unit length, whose k-th principal variance falls as 1 / k."""
    labels = random.integers(classes, size=rows)
    points = 0.2 * random.normal(size=(classes, width))[labels] + random.normal(size=(rows, width))
    rotation = np.linalg.qr(random.normal(size=(width, width)))[0]
    points = (points + 0.5 * random.normal(size=width)) / np.sqrt(1 + np.arange(width)) @ rotation
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    save(folder, points.astype(np.float32), labels)


def text(folder: Path, random: Generator, rows: int) -> None:
    """20 Newsgroups under tf-idf. The groups whose number divides by 3 are one class."""
    counts, groups = load_svmlight_file(str(NEWS))
    kept = np.sort(random.permutation(len(groups))[:rows])
    data = TfidfTransformer().fit_transform(counts[kept])
    classes = (groups[kept] % 3 == 0).astype(int)
    dump_svmlight_file(data, classes, str(folder / "rows.svm"), zero_based=False)


def table(
    folder: Path,
    random: Generator,
    rows: int,
    levels: Sequence[int],
    numbers: int = 0,
    counts: bool = False,
) -> None:
    """Factors whose k-th level has a frequency like 1 / k, then numbers, as pandas saves them."""
    columns: dict[str, Any] = {}
    scores, effect = np.full(rows, -1.5), 1 / np.sqrt(len(levels) + numbers)
    for factor, size in enumerate(levels):
        shares = random.permutation(1 / np.arange(1, size + 1))
        codes = random.choice(size, rows, p=shares / shares.sum())
        effects = effect * random.normal(size=size)[codes]
        scores += effects - effects.mean()
        column = pandas.Categorical.from_codes(codes, [f"v{level}" for level in range(size)])
        columns[f"factor{factor}"] = column.remove_unused_categories()
    for number in range(numbers):
        columns[f"number{number}"] = values = random.normal(size=rows)
        scores += effect * values
    if counts:
        columns[TARGET] = random.poisson(np.exp(scores / 2))
    else:
        columns[TARGET] = (random.random(rows) < expit(scores)).astype(np.int64)
    pandas.DataFrame(columns).to_parquet(folder / "rows.parquet")
