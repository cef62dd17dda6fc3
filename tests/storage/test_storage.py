import json
import pickle
from dataclasses import replace
from datetime import date

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from runs_support import HERE, assert_same_draws, fit, pair

import dpm_shrink as ds
from dpm_shrink.storage import container
from dpm_shrink.storage.labels import decode_index, encode_index
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings(
    "ignore::dpm_shrink.ConvergenceWarning", "ignore::dpm_shrink.InputWarning"
)
DAYS = pd.date_range("2024-03-01", periods=120)
INDEXES = {
    "range": pd.RangeIndex(5, 245, 2, name=7),
    "text": pd.Index([f"é/\0{n % 7}" for n in range(120)], name="a/b"),
    "floats": pd.Index([np.nan, *np.linspace(0, 1, 119)]),
    "dates": pd.DatetimeIndex([pd.NaT, *DAYS[1:]]),
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "spans": DAYS - DAYS[0],
    "periods": DAYS.to_period("M"),
    "intervals": pd.interval_range(0, 120),
    "nullable": pd.Index([None, *range(119)], dtype="Int64"),
    "categories": pd.CategoricalIndex(["b", "a"] * 60, ["b", "a", "c"], ordered=True),
    "mixed": pd.Index([1, "1", None, (1, "a"), date(2024, 1, 2), b"x"] * 20),
    "levels": pd.MultiIndex.from_arrays([DAYS, ["a", None] * 60], names=["chain", None]),
}


@pytest.fixture(scope="module")
def small():
    return fit("hs-dpm")


@pytest.fixture(scope="module")
def saved(small, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    small.save(path)
    return path


def frame(names="abcdef", index=None):
    X, y = pair()
    return pd.DataFrame(X, index, list(names)), y


def test_load_restores_the_fit(small, saved):
    loaded, (X, y) = ds.load(saved), pair(1)
    assert_same_draws(loaded, small)
    assert loaded._posterior.problem.settings == small._posterior.problem.settings
    assert loaded.summary() == small.summary()
    np.testing.assert_array_equal(loaded.predict(X), small.predict(X))
    np.testing.assert_array_equal(loaded.log_density(X, y), small.log_density(X, y))
    np.testing.assert_array_equal(loaded.sample(X, draws=5), small.sample(X, draws=5))


@pytest.mark.filterwarnings("error:Duplicate dimension")
def test_arviz_opens_it(small, saved):
    pd.testing.assert_frame_equal(az.summary(az.from_netcdf(saved)), az.summary(small.idata))


def test_what_was_learnt_is_stored_and_not_recomputed(small, tmp_path):
    problem = small._posterior.problem
    problem = replace(
        problem,
        scaling=problem.scaling._replace(y_scale=7.0),
        hyperparameters=problem.hyperparameters | {"noise_floor": 0.125},
        layout=problem.layout._replace(centre=problem.layout.centre + 1),
    )
    ds.Fit(problem, small._posterior.draws).save(tmp_path / "fit.nc")
    loaded = ds.load(tmp_path / "fit.nc")
    for part in ("scaling", "hyper", "layout"):
        np.testing.assert_equal(
            *(tuple(getattr(p, part)) for p in (loaded._posterior.problem, problem))
        )
    assert loaded.approximate
    with pytest.raises(ValueError, match="approximate"):
        loaded.resume(draws=5)


def test_formula_categories_and_gaps_survive(tmp_path):
    table, y = frame()
    table = table.assign(y=np.exp(y / 50), g=["u", "v", "w"] * 40)
    table.loc[3, "a"] = np.nan
    first = fit(data=table, formula="log(y) ~ a + bs(b, df=3) + g")
    first.save(tmp_path / "fit.nc")
    loaded = ds.load(tmp_path / "fit.nc")
    assert (loaded.features, loaded.notes) == (first.features, first.notes)
    np.testing.assert_array_equal(loaded.predict(table[:9]), first.predict(table[:9]))


@pytest.mark.parametrize("kind", INDEXES)
def test_row_labels_survive(kind):
    back = decode_index(json.loads(json.dumps(encode_index(INDEXES[kind]))))
    pd.testing.assert_index_equal(back, INDEXES[kind], exact=True)


@pytest.mark.parametrize("kind", ["text", "zoned", "mixed", "levels"])
def test_a_file_with_labels_that_netcdf_lacks_opens_here_and_in_arviz(kind, tmp_path):
    fit(data=frame(index=INDEXES[kind]), chains=1, draws=4).save(tmp_path / "fit.nc")
    pd.testing.assert_index_equal(ds.load(tmp_path / "fit.nc").index, INDEXES[kind], exact=True)
    assert az.from_netcdf(tmp_path / "fit.nc").observed_data["y"].size == 120


LABELS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
    | st.binary() | st.dates() | st.datetimes() | st.times() | st.uuids(),
    lambda inner: st.tuples(inner, inner),
    max_leaves=3,
)  # fmt: skip


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.lists(LABELS, max_size=5), LABELS)
def test_any_labels_survive(labels, name):
    index = pd.Index(labels, dtype=object, name=name, tupleize_cols=False)
    back = decode_index(json.loads(json.dumps(encode_index(index))))
    assert [(type(v), v) for v in (*back, back.name)] == [(type(v), v) for v in (*labels, name)]


@settings(derandomize=True, deadline=None, database=None, max_examples=4)
@given(
    names=st.lists(st.text(min_size=1, max_size=6), min_size=6, max_size=6, unique=True),
    seed=st.integers(0, 2**80),
    chains=st.integers(1, 2),
    draws=st.integers(1, 9),
    scale=st.sampled_from([1e-30, 1.0, 1e30]),
)
def test_any_fit_survives(tmp_path_factory, names, seed, chains, draws, scale):
    path, (X, y) = tmp_path_factory.mktemp("any") / "fit.nc", frame(names)
    first = fit(data=(X * scale, y / scale), seed=seed, chains=chains, draws=draws)
    first.save(path)
    loaded = ds.load(path)
    assert loaded.features == first.features
    np.testing.assert_array_equal(loaded.predict(X * scale), first.predict(X * scale))
    assert_same_draws(loaded.resume(draws=2), first.resume(draws=2))


@pytest.mark.parametrize("share", [0, 1e-5, 0.01, 0.5, 0.999])
def test_truncated_file(saved, tmp_path, share):
    content = saved.read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        ds.load(tmp_path / "cut.nc")


def test_changed_numbers_and_newer_formats(saved, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        file["dpm_shrink/arrays/table.y"][0] += 1
    with pytest.raises(ValueError, match="checksum"):
        ds.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["dpm_shrink_format"] = 2
    with pytest.raises(ValueError, match="Upgrade dpm-shrink"):
        ds.load(path)


def test_foreign_and_missing_files(tmp_path):
    xr.Dataset({"a": ("b", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "pickle.nc").write_bytes(pickle.dumps([1]))
    for name in ("other.nc", "pickle.nc"):
        with pytest.raises(ValueError, match="not a dpm-shrink fit"):
            ds.load(tmp_path / name)
    with pytest.raises(ValueError, match="Check the path"):
        ds.load(tmp_path / "absent.nc")


def test_a_formula_in_a_file_is_not_run(saved, tmp_path):
    description, arrays = container.read(saved)
    schema = json.loads(prepare(pair()).schema.to_json())
    schema["terms"][0][0][0] |= {"name": f"open({str(tmp_path / 'ran')!r}, 'w')", "computed": True}
    container.write(tmp_path / "fit.nc", description | {"schema": json.dumps(schema)}, arrays, {})
    with pytest.raises(ValueError, match="damaged"):
        ds.load(tmp_path / "fit.nc")
    assert not (tmp_path / "ran").exists()


def test_a_failed_save_keeps_the_old_file(small, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", full)
    with pytest.raises(ValueError, match="No space left"):
        small.save(tmp_path / "fit.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_format_1_still_opens_predicts_and_resumes():
    path = HERE / "storage" / "saved" / "format-1.nc"
    old, expected = ds.load(path), json.loads(path.with_suffix(".json").read_text())
    X, y = np.array(expected["X"]), np.array(expected["y"])
    np.testing.assert_allclose(old.predict(X), expected["predict"], rtol=1e-10)
    np.testing.assert_allclose(old.log_density(X, y), expected["log_density"], rtol=1e-10)
    longer = old.resume(draws=10)
    np.testing.assert_array_equal(longer.partitions[:, :5], old.partitions)
    assert longer.partitions.shape[1] == 15 and np.isfinite(longer.predict(X)).all()
    assert "coef" in az.from_netcdf(path).posterior
    assert path.stat().st_size < 150_000
