"""Checks against other programs. The Rust tests run one at a time, in an empty folder:

python3 test_peers.py CHECK PATH_OF_OSN
"""

import csv
import datetime
import decimal
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

RANDOM = np.random.default_rng(0)


def osn(arguments: str) -> str:
    ran = subprocess.run(
        [sys.argv[2], *arguments.split()], capture_output=True, text=True, check=False
    )
    assert ran.returncode == 0, f"osn {arguments}: {ran.stderr}"
    return ran.stdout


def fit(arguments: str) -> np.ndarray:
    osn(f"train {arguments} -o model.json")
    model = json.loads(Path("model.json").read_text())
    return np.column_stack([model["coefficients"], model["intercepts"]])


def predict(arguments: str) -> np.ndarray:
    return np.array(list(csv.reader(io.StringIO(osn(f"predict model.json {arguments}"))))[1:])


def write_csv(name: str, columns: dict) -> None:
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def write_matrix(name: str, x: np.ndarray, y: np.ndarray) -> None:
    write_csv(name, {f"x{j}": x[:, j] for j in range(x.shape[1])} | {"y": y})


def npy_types() -> None:
    x, y = RANDOM.integers(0, 100, (700, 5)), RANDOM.integers(0, 3, 700)
    np.save("y.npy", y)
    for values, types in [
        (x, ["u1", "<u2", ">u4", "u8", "f2", "f4", ">f4", "f8"]),
        (x - 50, ["i1", ">i2", "i4", "i8", ">f8"]),
        (x // 50, ["?"]),
    ]:
        write_matrix("x.csv", values, y)
        expected = fit("x.csv")
        for index, kind in enumerate(types):
            np.save("x.npy", np.array(values, dtype=kind, order="CF"[index % 2]))
            np.testing.assert_array_equal(fit("x.npy --labels y.npy"), expected, kind)
    np.save("names.npy", np.array(["ant", "bee", "zèbre"])[y])
    np.savetxt("y.txt", y, header="label", comments="")
    np.save("joined.npy", np.column_stack([y, x // 50]))
    for arguments in ["x.npy --labels names.npy", "x.npy --labels y.txt", "joined.npy --target 1"]:
        np.testing.assert_array_equal(fit(arguments), expected, arguments)


def parquet_types() -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows = 9000
    small = RANDOM.integers(-100, 100, rows)
    columns = {
        "double": [None if k % 7 == 0 else v for k, v in enumerate(RANDOM.normal(size=rows))],
        "single": (small / 4).tolist(),
        "half": (np.roll(small, 1) / 2).tolist(),
        "unsigned": (np.roll(small, 2) * 10**7 + 3 * 10**9).tolist(),
        "money": [decimal.Decimal(int(v)) / 100 for v in np.roll(small, 3)],
        "flag": (np.roll(small, 4) > 0).tolist(),
        "colour": RANDOM.choice(np.array(["red", "green", None]), rows).tolist(),
        "day": [datetime.date(2024, 1, 1 + k % 28) for k in range(rows)],
        "y": RANDOM.choice(["no", "yes"], rows).tolist(),
    }
    types = {"single": pa.float32(), "unsigned": pa.uint32(), "money": pa.decimal128(30, 2)}
    arrays = {name: pa.array(cells, types.get(name)) for name, cells in columns.items()}
    uneven = [[1] * (k % 3) for k in range(rows)]
    table = pa.table(arrays | {"half": arrays["half"].cast(pa.float16()), "list": uneven})
    write_csv("x.csv", columns)
    expected, scores = fit("x.csv"), predict("x.csv --proba")
    for codec in ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]:
        pq.write_table(table, "x.parquet", compression=codec, row_group_size=8500)
        np.testing.assert_allclose(fit("x.parquet"), expected, rtol=1e-9, err_msg=codec)
    np.testing.assert_array_equal(predict("x.parquet --proba")[:, 0], scores[:, 0])


def metrics() -> None:
    from sklearn import metrics as m

    x, weight = RANDOM.integers(0, 3, (300, 2)), RANDOM.integers(1, 4, 300)
    y = x[:, 0] + RANDOM.normal(size=300)
    write_csv("c.csv", {"a": x[:, 0], "b": x[:, 1], "w": weight, "y": (y > 1).astype(int)})
    found = json.loads(osn("train c.csv --weights w --test c.csv --json -o model.json"))["test"]
    label, _, chance = predict("c.csv --proba").astype(float).T
    write_csv("r.csv", {"a": x[:, 0], "b": x[:, 1], "w": weight, "y": y})
    found |= json.loads(osn("train r.csv --weights w --test r.csv --json -o model.json"))["test"]
    fitted = predict("r.csv").astype(float)[:, 0]
    expected = {
        "accuracy": m.accuracy_score(y > 1, label, sample_weight=weight),
        "log_loss": m.log_loss(y > 1, chance, sample_weight=weight),
        "auc": m.roc_auc_score(y > 1, chance, sample_weight=weight),
        "rmse": m.root_mean_squared_error(y, fitted, sample_weight=weight),
        "r2": m.r2_score(y, fitted, sample_weight=weight),
    }
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[name] for name in expected], list(expected.values()))


def liblinear() -> None:
    from liblinear.liblinearutil import load_model
    from liblinear.liblinearutil import predict as their_predict

    x = RANDOM.normal(size=(200, 4))
    score = x @ [1, -2, 0.5, 0] + 1 + RANDOM.normal(size=200)
    two, three = np.where(score > 0, 1, -1), np.digitize(score, [0, 2]) * 3
    for loss, y in [
        ("logistic", two),
        ("squared-hinge", two),
        ("softmax", two),
        ("softmax", three),
        ("squared", score),
    ]:
        write_matrix("x.csv", x, y)
        fit(f"x.csv --loss {loss}")
        osn("export model.json --format liblinear -o model.txt")
        model = load_model("model.txt")
        labels, _, _ = their_predict([], x.tolist(), model, "-q")
        np.testing.assert_allclose(labels, predict("x.csv").astype(float)[:, 0], err_msg=loss)
        if y is two and loss != "squared-hinge":
            _, _, chances = their_predict([], x.tolist(), model, "-q -b 1")
            ours = predict("x.csv --proba").astype(float)[:, 1:]
            np.testing.assert_allclose(np.fliplr(chances), ours, err_msg=loss)


def onnx() -> None:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    x = RANDOM.normal(size=(200, 2)).astype(np.float32).astype(float)
    colour, offset = RANDOM.choice(["red", "green", "7", ""], 200), RANDOM.integers(0, 4, 200) / 4
    score = x @ [1, -1] + (colour == "red") + RANDOM.normal(size=200)
    x[::9, 0] = np.nan
    unseen = np.where(np.arange(200) % 10 == 0, "blue", colour)
    for loss, y, kind in [
        ("logistic", np.where(score > 0, "yes", "no"), np.float32),
        ("squared-hinge", np.where(score > 0, 1, -1), np.float32),
        ("softmax", np.digitize(score, [0, 1]), np.float64),
        ("squared", score, np.float64),
        ("poisson", RANDOM.poisson(np.exp(score / 3)), np.float32),
    ]:
        columns = {"a": x[:, 0], "colour": colour, "b": x[:, 1], "y": y}
        feed = {"features": x.astype(kind), "categories": unseen[:, None].astype(object)}
        has_offset = loss in ("logistic", "poisson")
        if has_offset:
            columns["o"], feed["offset"] = offset, offset[:, None].astype(kind)
        write_csv("x.csv", columns)
        write_csv("new.csv", columns | {"colour": unseen})
        fit(f"x.csv --target y --loss {loss}" + " --offset o" * has_offset)
        osn(
            "export model.json --format onnx -o m.onnx"
            + " --input-type double" * (kind is np.float64)
        )
        first, *chances = onnxruntime.InferenceSession("m.onnx").run(None, feed)
        ours = predict("new.csv" + " --proba" * (loss in ("logistic", "softmax")))
        tolerance = 1e-6 if kind is np.float32 else 1e-11
        if loss in ("squared", "poisson"):
            np.testing.assert_allclose(first, ours.astype(float), rtol=tolerance, err_msg=loss)
        else:
            np.testing.assert_array_equal(first.astype(str), ours[:, 0], loss)
            found = np.column_stack([np.empty((200, 0)), *chances])
            np.testing.assert_allclose(found, ours[:, 1:].astype(float), rtol=tolerance)


def generated() -> None:
    osn("generate correlated --rows 40000 --features 12 --seed 3 -o x.npy --labels y.npy")
    x = np.load("x.npy")
    assert (x.dtype, x.shape, set(np.load("y.npy"))) == (np.float32, (40000, 12), {0, 1})
    np.testing.assert_allclose(x.var(), 1, rtol=0.03)
    np.testing.assert_allclose(np.linalg.cond(x.T.astype(float) @ x), 12**2, rtol=0.05)
    np.testing.assert_allclose((x @ fit("x.npy --labels y.npy")[0, :-1]).std(), 4, rtol=0.05)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
