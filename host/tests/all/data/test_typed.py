"""Typed files as pandas, polars, pyarrow and SciPy write them. Run as `test_peers.py` is."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from test_peers import RANDOM, fit, osn, predict


def stderr(arguments: str, status: int = 0) -> str:
    ran = subprocess.run(
        [sys.argv[2], *arguments.split()], capture_output=True, text=True, check=False
    )
    assert ran.returncode == status and "panicked" not in ran.stderr, f"{arguments}: {ran.stderr}"
    return ran.stderr


def model() -> dict[str, Any]:
    return json.loads(Path("model.json").read_text())


def features(arguments: str) -> list[str]:
    fit(arguments)
    return model()["features"]


def assert_objective(arguments: str, expected: float) -> None:
    summary = json.loads(osn(f"train {arguments} --tol 1e-13 --json -o model.json"))
    np.testing.assert_allclose(summary["objective"], expected, rtol=1e-10, err_msg=arguments)


def by_name(arguments: str) -> dict[str, float]:
    weights = fit(f"{arguments} --tol 1e-14")[0]
    return dict(zip([*model()["features"], "intercept"], weights, strict=True))


def write_ipc(table: pa.Table, name: str, rows: int, compression: str | None = None) -> None:
    start = pa.ipc.new_stream if name.endswith("arrows") else pa.ipc.new_file
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with start(name, table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=rows)


def same_model() -> None:
    import polars as pl

    rows = 30_000
    frame = pd.DataFrame(
        {
            "region": RANDOM.choice(np.array(["north", "a/b c=é%", "south", None]), rows),
            "size": np.where(RANDOM.random(rows) < 0.1, np.nan, RANDOM.normal(size=rows)),
            "year": RANDOM.integers(1, 4, rows),
            "brand": pd.Categorical([f"b{k}" for k in RANDOM.integers(0, 300, rows)]),
            "flag": RANDOM.random(rows) < 0.5,
        }
    )
    score = frame["size"].fillna(0) + (frame["region"] == "north") - frame["year"] / 2
    frame["y"] = np.where(score + RANDOM.logistic(size=rows) > 0, "yes", "no")
    frame.index = pd.Index(RANDOM.permutation(rows) // 2)
    table, keys = pa.Table.from_pandas(frame, preserve_index=False), ["region", "year"]
    bare, polars = table.replace_schema_metadata(), pl.from_arrow(table)
    assert isinstance(polars, pl.DataFrame)

    frame.to_csv("pandas.csv")
    frame.to_parquet("pandas.parquet")
    frame.to_parquet("pandas-parts", partition_cols=keys)
    frame.to_feather("pandas.feather")
    polars.write_csv("polars.csv")
    polars.write_parquet("polars.parquet")
    polars.write_parquet("polars-parts", partition_by=keys)
    polars.write_ipc("polars.arrow", compression="zstd")
    polars.write_ipc_stream("polars.arrows")
    pq.write_table(bare, "pyarrow.parquet", row_group_size=7000)
    pq.write_table(bare, "pyarrow-plain.parquet", use_dictionary=False, store_schema=False)
    pq.write_to_dataset(bare, "pyarrow-parts", partition_cols=keys)
    write_ipc(bare, "pyarrow.arrow", 9000, "lz4")
    write_ipc(bare, "pyarrow.arrows", 100, "zstd")

    expected = by_name("pandas.csv")
    assert {"region=a/b c=é%", "region=(missing)", "year", "flag"} <= expected.keys()
    assert len(expected) == 4 + 1 + 1 + 300 + 1 + 1
    chances = np.sort(predict("pandas.csv --proba")[:, 2].astype(float))
    for name in sorted(path.name for path in Path().glob("p*")):
        found = by_name(name)
        assert found.keys() == expected.keys(), name
        assert list(found) == list(expected) or name == "pyarrow-parts", name
        np.testing.assert_allclose(
            [found[key] for key in expected], list(expected.values()), atol=1e-6, err_msg=name
        )
        again = np.sort(predict(f"{name} --proba")[:, 2].astype(float))
        np.testing.assert_allclose(again, chances, atol=1e-6, err_msg=name)


def declared_categories() -> None:
    y = [0, 1, 0] * 4
    for values in [["10", "20", "30"], ["01", "13", "2A"], [10, 20, 30]]:
        frame = pd.DataFrame({"c": pd.Categorical(values * 4), "y": y})
        frame.to_parquet("x.parquet")
        frame.to_feather("x.feather")
        frame.to_parquet(f"by-{values[2]!r}", partition_cols=["c"])
        for name in ["x.parquet", "x.feather", f"by-{values[2]!r}"]:
            assert_objective(name, 0.402524918896)
            assert model()["features"] == [f"c={value}" for value in values]
    for values in [["01", "13", "20"], ["10", "13", "2A"], ["1.1", "1.10", "2"], ["1", "2", "NA"]]:
        pd.DataFrame({"c": values * 4, "y": y}).to_parquet("x.parquet")
        assert_objective("x.parquet", 0.402524918896)
        fit("x.parquet --target c")
        assert [str(label) for label in model()["classes"]] == values
    pd.DataFrame({"c": ["1.5", "2", None] * 4, "y": y}).to_parquet("x.parquet")
    assert "pass --categorical c" in stderr("train x.parquet -o model.json")
    assert model()["inputs"]["columns"][0] == {"name": "c", "role": "number", "fill": 1.75}
    pd.DataFrame({"x": range(6), "y": pd.Categorical([0.5, 1.5, 7.0] * 2)}).to_parquet("x.parquet")
    fit("x.parquet")
    assert model()["classes"] == [0.5, 1.5, 7]

    # One odd cell does not make codes of quantities.
    amounts = ["12.5", "13.5"] * 30
    pd.DataFrame({"c": [*amounts, "12.5kg"], "y": [0, 1] * 30 + [0]}).to_parquet("x.parquet")
    assert '"12.5kg"' in stderr("train x.parquet", status=2)
    for odd in ["", "07.50"]:
        pd.DataFrame({"c": [*amounts, odd], "y": [0, 1] * 30 + [0]}).to_parquet("x.parquet")
        assert features("x.parquet") == ["c"]
    pd.DataFrame({"x": range(61), "y": ["0", "1"] * 30 + [""]}).to_parquet("x.parquet")
    assert "in 1 row an empty string" in stderr("train x.parquet")


def codes_across_formats() -> None:
    y = [0, 1, 0, 1, 1]
    for values in [np.float32([1.1, 2.2]), [True, False], [7, 70_000], [-1, 0.5]]:
        frame = pd.DataFrame({"c": np.array(values)[[0, 1, 1, 1, 1]], "y": y})
        frame.to_parquet("x.parquet")
        frame.to_csv("x.csv", index=False)
        for trained in ["x.parquet", "x.csv"]:
            fit(f"{trained} --categorical c")
            np.testing.assert_array_equal(predict("x.csv --proba"), predict("x.parquet --proba"))


def long_codes() -> None:
    codes, y = [1234567890123456781] * 2 + [1234567890123456782] * 2, [1, 1, 0, 0]
    for kind in [pa.string(), pa.int64(), pa.uint64(), pa.decimal128(20, 0)]:
        pq.write_table(pa.table({"dx": pa.array(codes).cast(kind), "y": y}), "x.parquet")
        assert_objective("x.parquet --categorical dx", 0.525457072610)
        assert model()["features"] == [f"dx={code}" for code in codes[1:3]]
        np.testing.assert_array_equal(predict("x.parquet")[:, 0].astype(int), y)
        fit("x.parquet --target dx")
        assert predict("x.parquet")[:, 0].tolist() == [str(code) for code in codes]
    pd.DataFrame({"dx": map(str, codes), "y": y}).to_parquet("x.parquet")
    assert_objective("x.parquet", 0.525457072610)
    pd.DataFrame({"dx": codes, "y": y}).to_csv("x.csv", index=False)
    assert "more digits than a number keeps" in stderr("train x.csv")
    np.save("x.npy", np.column_stack([codes, y]))
    assert_objective("x.npy --categorical 1 --target 2", 0.525457072610)
    np.save("x.npy", np.array(y)[:, None])
    np.save("y.npy", np.array(codes))
    fit("x.npy --labels y.npy")
    assert model()["classes"] == [str(code) for code in codes[1:3]]


def true_nulls() -> None:
    frame = pd.DataFrame({"country": ["NA", "US", None] * 4, "y": [0, 1, 0] * 4})
    frame.to_parquet("x.parquet")
    assert_objective("x.parquet", 0.402524918896)
    assert model()["features"] == ["country=(missing)", "country=NA", "country=US"]
    assert "dropped 4 rows" in stderr("train x.parquet --target country -o model.json")
    assert model()["classes"] == ["NA", "US"]
    pd.DataFrame({"c": ["NA", "None", "null"] * 4, "y": frame["y"]}).to_parquet("x.parquet")
    assert_objective("x.parquet", 0.402524918896)
    fit("x.parquet --target c")
    assert model()["classes"] == ["NA", "None", "null"]

    # The first part cannot tell what its column of nulls would hold.
    Path("parts").mkdir()
    pd.DataFrame({"c": [None] * 4, "y": 0}).to_parquet("parts/0")
    pd.DataFrame({"c": pd.Categorical(["10", "20"] * 4), "y": [1, 0] * 4}).to_parquet("parts/1")
    assert_objective("parts", 0.402524918896)


def saved_index() -> None:
    frame = pd.DataFrame({"x": range(1, 9), "y": [0, 0, 1, 0, 1, 0, 1, 1]})
    kept = frame[frame["x"] != 3]
    joined = pd.concat([kept[:4].reset_index(drop=True), kept[4:].reset_index(drop=True)])
    twice = kept.set_axis(pd.MultiIndex.from_arrays([list("aabbccd"), kept.index]))
    for saved in [kept, joined, twice]:
        saved.to_parquet("x.parquet")
        saved.to_csv("x.csv")
        pd.read_csv("x.csv").to_parquet("again.parquet")
        for name in ["x.parquet", "x.csv", "again.parquet"]:
            assert_objective(name, 0.411997474385)
    kept.set_axis([0, 1], axis="columns").to_csv("x.csv")
    assert_objective("x.csv", 0.411997474385)
    kept.set_index("x").to_parquet("x.parquet")
    assert_objective("x.parquet", 0.411997474385)
    Path("parts").mkdir()
    kept[:4].to_parquet("parts/0", index=True)
    kept[4:].to_parquet("parts/1", index=False)
    assert_objective("parts", 0.411997474385)


def durations() -> None:
    seconds = pa.array([1, 2, 4, 7], pa.duration("s"))
    for unit in ["s", "ms", "us", "ns"]:
        table = pa.table({"wait": seconds.cast(pa.duration(unit)), "y": [2.5, 4.5, 8.5, 14.5]})
        pq.write_table(table, f"{unit}.parquet")
    for trained, new in [("s", "ns"), ("us", "ms")]:
        np.testing.assert_allclose(fit(f"{trained}.parquet --l2 0"), [[2, 0.5]])
        np.testing.assert_allclose(predict(f"{new}.parquet")[:, 0].astype(float), table["y"])

    waits = pd.DataFrame({"wait": pd.to_timedelta([1, 2, 4, 7], "s"), "y": table["y"].to_numpy()})
    waits.astype({"wait": "timedelta64[us]"}).to_parquet("parts", partition_cols=["wait"])
    np.testing.assert_allclose(fit("parts --l2 0"), [[2, 0.5]])

    # A model of format 1 took a duration in the unit of its file, and `NA` for a missing value.
    old = model() | {"format_version": 1, "features": ["wait", "c=(missing)"]}
    old["coefficients"], old["intercepts"] = [[2, 100]], [0]
    del old["inputs"]["exact"]
    old["inputs"]["columns"].insert(1, {"name": "c", "role": "category", "categories": [None]})
    Path("model.json").write_text(json.dumps(old))
    pq.write_table(pa.table({"wait": pa.array([3], pa.duration("ms")), "c": ["NA"]}), "x.parquet")
    assert predict("x.parquet").tolist() == [["106.0"]]


def spark_vectors(x: np.ndarray, is_sparse: np.ndarray) -> pa.Array:
    kind = pa.struct(
        {
            "type": pa.int8(),
            "size": pa.int32(),
            "indices": pa.list_(pa.int32()),
            "values": pa.list_(pa.float64()),
        }
    )
    rows = [
        {"type": 0, "size": len(row), "indices": np.flatnonzero(row), "values": row[row != 0]}
        if sparse
        else {"type": 1, "values": row}
        for row, sparse in zip(x, is_sparse, strict=True)
    ]
    return pa.array(rows, kind)


def vectors() -> None:
    rows, width = 3000, 40
    x = RANDOM.integers(-9, 9, (rows, width)) * (RANDOM.random((rows, width)) < 0.05) / 4
    colour = RANDOM.choice(["red", "blue"], rows)
    y = (x @ RANDOM.normal(size=width) + RANDOM.logistic(size=rows) > 0).astype(int)
    flat = pd.DataFrame(x).add_prefix("v[").add_suffix("]").assign(colour=colour, y=y)
    flat.to_csv("x.csv", index=False)
    expected, chances = by_name("x.csv"), predict("x.csv --proba").astype(float)
    for column in [
        pa.array(list(x)),
        pa.array(list(x), pa.large_list(pa.float32())),
        pa.array(list(x), pa.list_(pa.float32(), width)),
        spark_vectors(x, np.arange(rows) % 3 > 0),
        spark_vectors(x, np.arange(rows) < 2900),
    ]:
        table = pa.table({"colour": colour, "y": y, "v": column})
        pq.write_table(table, "x.parquet", row_group_size=2000)
        write_ipc(table, "x.arrow", 1700)
        for name in ["x.parquet", "x.arrow"]:
            found = by_name(name)
            assert found.keys() == expected.keys(), column.type
            ordered = [found[key] for key in expected]
            np.testing.assert_allclose(ordered, list(expected.values()), atol=1e-6)
            np.testing.assert_allclose(predict(f"{name} --proba").astype(float), chances, atol=1e-6)
    assert features("x.parquet --ignore v") == ["colour=blue", "colour=red"]

    Path("spark").mkdir()
    for part, (first, count) in enumerate([(0, 0), (0, 1000), (0, 0), (1000, 2000)]):
        pq.write_table(table.slice(first, count), f"spark/part-{part}.parquet")
    found = by_name("spark")
    np.testing.assert_allclose([found[key] for key in expected], [*expected.values()], atol=1e-6)
    np.testing.assert_allclose(predict("spark --proba").astype(float), chances, atol=1e-6)

    lists = [None, [1.0, 2.0], [3.0, None], [2.0, 4.0]] * 100
    pq.write_table(pa.table({"v": lists, "y": [0, 1] * 200}), "x.parquet")
    assert "filled 300 missing values" in stderr("train x.parquet -o model.json")
    pq.write_table(pa.table({"v": [[1.0, 2.0, 3.0]]}), "long.parquet")
    assert "longer than those of the model" in stderr("predict model.json long.parquet", 2)
    pq.write_table(pa.table({"v": [*lists[:-1], [1.0]], "y": [0, 1] * 200}), "x.parquet")
    assert 'row 400: column "v" has 1 value here, but 2' in stderr("train x.parquet", 2)


def checksums() -> None:
    table = pa.table({"x": [1.25, 2.5, 3.75, 5.0], "y": [0, 1, 0, 1]})
    pq.write_table(
        table, "x.parquet", compression="none", write_statistics=False, write_page_checksum=True
    )
    fit("x.parquet")
    whole, cell = Path("x.parquet").read_bytes(), np.float64(3.75).tobytes()
    assert whole.count(cell) == 1
    Path("x.parquet").write_bytes(whole.replace(cell, np.float64(3.5).tobytes()))
    assert "checksum" in stderr("train x.parquet", 2)


def sparse_matrices() -> None:
    from scipy import sparse
    from sklearn.datasets import dump_svmlight_file

    x = sparse.random_array((9000, 60), density=0.3, rng=RANDOM, format="csr")
    x = sparse.csr_matrix(x.multiply(np.arange(9000)[:, None] % 7 > 0))
    x.data = np.round(x.data * 8)
    y = (x @ RANDOM.normal(size=60) + RANDOM.logistic(size=9000) > 0).astype(int)
    np.save("y.npy", y)
    dump_svmlight_file(x, y, "x.svm", zero_based=False)
    expected, chances = fit("x.svm --tol 1e-14"), predict("x.svm --proba").astype(float)
    halves = sparse.coo_matrix(x / 2)
    places = (np.tile(halves.row, 2), np.tile(halves.col, 2))
    repeated = sparse.coo_matrix((np.tile(halves.data, 2), places), x.shape)
    matrices = [x, x.astype("f4").tocsc(), sparse.coo_array(x.astype("i2")), repeated]
    for index, matrix in enumerate(matrices):
        sparse.save_npz("x.npz", matrix, compressed=index % 2 == 0)
        np.testing.assert_allclose(predict("x.npz --proba").astype(float), chances, atol=1e-6)
        np.testing.assert_allclose(fit("x.npz --labels y.npy --tol 1e-14"), expected, atol=1e-6)
    held_out = "--test x.npz --test-labels y.npy --json"
    accuracy = json.loads(osn(f"train x.npz --labels y.npy {held_out}"))["test"]["accuracy"]
    np.testing.assert_allclose(accuracy, np.mean(chances[:, 0] == y))

    assert "pass --labels FILE" in stderr("train x.npz", 2)
    damaged = bytearray(Path("x.npz").read_bytes())
    damaged[len(damaged) * 3 // 4] ^= 1
    Path("x.npz").write_bytes(damaged)
    assert "fails its checksum" in stderr("train x.npz --labels y.npy", 2)
    np.savez("x.npz", x=np.eye(2))
    assert "holds no sparse matrix" in stderr("train x.npz --labels y.npy", 2)
    sparse.save_npz("x.npz", sparse.dia_matrix(np.eye(2)))
    assert ".tocsr()" in stderr("train x.npz --labels y.npy", 2)


def onnx_codes() -> None:
    import onnxruntime

    onnxruntime.disable_telemetry_events()

    def run(feed: dict[str, np.ndarray], arguments: str = "") -> list[np.ndarray]:
        osn(f"export model.json --format onnx -o m.onnx {arguments}")
        return onnxruntime.InferenceSession("m.onnx").run(None, feed)

    Path("x.csv").write_text("zip,y\n" + "02134,1\n94110,0\n" * 3)
    fit("x.csv --categorical zip")
    _, chances = run({"categories": np.array([["02134"]], dtype=object)})
    np.testing.assert_allclose(chances[0, 1], 0.70676, atol=1e-5)

    Path("x.csv").write_text("c,y\n0389,01\n389,02\n007,03\n1.10,01\n1234567890123456781,02\n")
    fit("x.csv --categorical c --loss softmax")
    cells = ["0389", "389", "00389", "7", "7.0", "1.10", "1.1", "1234567890123456781"]
    cells.append("1234567890123456782")
    Path("new.csv").write_text("\n".join(["c", *cells]))
    labels, chances = run({"categories": np.array(cells, dtype=object)[:, None]})
    ours = predict("new.csv --proba")
    np.testing.assert_array_equal(labels, ours[:, 0])
    np.testing.assert_allclose(chances, ours[:, 1:].astype(float), rtol=1e-6)

    t = 1_700_000_000 + 10 * np.arange(6)
    pd.DataFrame({"t": t, "y": [0, 0, 1, 0, 1, 1]}).to_csv("x.csv", index=False)
    fit("x.csv")
    _, chances = run({"features": t[:, None].astype(float)}, "--input-type double")
    np.testing.assert_allclose(chances, predict("x.csv --proba")[:, 1:].astype(float), rtol=1e-6)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
