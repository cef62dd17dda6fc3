"""What each release left on disk opens whole, and what is added later does not get in its way."""

import json
import lzma
import pickle
import pickletools
import shutil
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
import pytest
from made_up import mixed_table, small_fit
from make_fixtures import (
    BY_SUBJECT,
    CALLS,
    CHECKPOINTED,
    FIRST,
    IN_FILES,
    SHORT,
    UP_TO_SECOND,
    answers,
    fit_of,
    table,
    table_of,
)
from runs_support import assert_same_draws, output, python

import dpm_shrink as ds
from dpm_shrink.batch import dispatch
from dpm_shrink.engine.driver import Run
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.storage import container
from dpm_shrink.storage.contents import Contents
from dpm_shrink.storage.identity import batch_path, fingerprint, same_data
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
FOLDERS = [Path(__file__).parent / "saved" / name for name in ("0.1.0", "834d54a", "0.2.0")]
SAVED, SECOND, THIRD = FOLDERS
EXPECTED = {folder: json.loads((folder / "expected.json").read_text()) for folder in FOLDERS}


def each(*by_release):
    pairs = zip(FOLDERS, by_release, strict=True)
    cases = [(folder, name) for folder, names in pairs for name in names]
    return pytest.mark.parametrize(
        ("folder", "name"), cases, ids=[f"{folder.name}-{name}" for folder, name in cases]
    )


def unpickled(name, folder=SAVED):
    return pickle.loads(lzma.decompress((folder / f"{name}.pickle.xz").read_bytes()))


def assert_answers(fit, name, folder=SAVED):
    # Those releases gave the slopes of a cluster's largest component alone.
    with patch.object(Posterior, "line", lambda self, cluster: self.of_cluster("coef", cluster)):
        found = answers(fit, name)
    for key, values in found.items():
        # These two hold a component whose mean is far out, which was once part of the prediction.
        far_out = (folder, key) == (SECOND, "predict") and name in ("negbinomial", "tempered")
        rtol = 0.05 if far_out else 1e-8
        np.testing.assert_allclose(values, EXPECTED[folder][name][key], rtol=rtol, err_msg=key)


@each(FIRST, UP_TO_SECOND, CALLS)
def test_a_pickled_fit_answers_the_same(folder, name):
    fit = unpickled(name, folder)
    assert_answers(fit, name, folder)
    assert fit.model in fit.summary() and fit.approximate == name.endswith("approximate")
    problem = fit._posterior.problem  # a field out of place would shift the others
    if folder == SAVED:
        assert problem.hyperparameters == pytest.approx(
            pose(problem.table, problem.settings).hyperparameters
        )


LATER = "additive", "poisson", "censored", "subjects", "weighted"


@each(["gated", "binary"], ["gated", "binary", *LATER], IN_FILES)
def test_a_saved_fit_answers_the_same(folder, name):
    assert_answers(ds.load(folder / f"{name}.nc"), name, folder)


@pytest.mark.parametrize("path", sorted(SAVED.parent.rglob("*.nc")), ids=lambda path: path.stem)
def test_every_array_of_a_file_is_read_and_keeps_its_name(path):
    arrays = container.read(path)[1]
    again = Contents.read(path).encode()[1]
    for name, values in arrays.items():
        if name.startswith("rival."):  # only a sampler that is gone could go on with these
            continue
        np.testing.assert_array_equal(again[name], values, err_msg=name)


def test_a_tempered_pickle_keeps_its_arrays_too():
    state = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ds.Fit, "__setstate__", lambda _, saved: state.update(saved))
        unpickled("tempered", SECOND)
    again = unpickled("tempered", SECOND).__getstate__()["arrays"]
    assert "state.0.ladder.heats" in state["arrays"]
    for name, values in state["arrays"].items():
        np.testing.assert_array_equal(again[name], values, err_msg=name)


def assert_resumes(folder, name):
    fit = ds.load(folder / f"{name}.nc")
    if fit._posterior.problem.settings.row.retired:
        with pytest.warns(UserWarning, match="fitted afresh"):
            anew = fit.resume(draws=3)
        assert anew.partitions.shape[1:] == (SHORT["draws"] + 3, len(fit.labels))
        assert not anew._posterior.problem.settings.row.retired
        if folder == THIRD:  # the first release to note which options were left to the model
            assert_same_draws(anew, fit_of(name, draws=SHORT["draws"] + 3))
        return
    longer = fit.resume(draws=3)
    assert longer.partitions.shape[1] == SHORT["draws"] + 3
    np.testing.assert_array_equal(longer.partitions[:, :-3], fit.partitions)
    assert_same_draws(longer, unpickled(name, folder).resume(draws=3))


@each(["gated", "binary"], ["gated"], ["random-slopes"])
def test_a_saved_fit_resumes_as_its_pickle_does(folder, name):
    assert_resumes(folder, name)


@pytest.mark.long
@each([], ["censored", "weighted"], ["point-mass", "ordinal"])
def test_so_does_one_with_each_later_part(folder, name):
    assert_resumes(folder, name)


def test_pickles_need_no_earlier_import():
    code = f"""
        import lzma, pickle
        estimator = pickle.load(lzma.open({str(SAVED / "estimator.pickle.xz")!r}))
        print(estimator.prior.slab_scale, estimator.fit_.model)
    """
    assert output(python(code)) == "3.0 hs-linear\n"


@pytest.mark.parametrize("by", ["pickle", "joblib"])
@each(["estimator"], ["estimator"], ["estimator"])
def test_an_estimator_predicts_the_same(folder, name, by):
    found = joblib.load(folder / f"{name}.joblib.xz") if by == "joblib" else unpickled(name, folder)
    X = table().drop(columns="y")[:4]
    np.testing.assert_allclose(found.predict(X), EXPECTED[folder][name], rtol=1e-8)
    same = type(found)("hs-linear", prior=ds.Prior(slab_scale=3), **SHORT)
    assert found.get_params() == same.get_params()
    del found.thin  # as if it had come later
    assert pickle.loads(pickle.dumps(found)).get_params() == same.get_params()


@each(["mixture"], ["mixture", *LATER], CHECKPOINTED)
def test_a_checkpoint_is_recognised(folder, name, tmp_path, monkeypatch):
    monkeypatch.setattr(Run, "start", lambda _: pytest.fail("it started afresh"))
    path = shutil.copy(
        folder / ("checkpoint.nc" if folder == SAVED else f"{name}.checkpoint.nc"), tmp_path
    )
    upgrade = {"family": "gaussian"} if name == "survival" else {}  # as the changelog has it
    assert_answers(fit_of(name, checkpoint=path, **upgrade), name, folder)


def test_a_checkpoint_from_the_middle_of_a_trial_opens():
    fit = ds.load(THIRD / "in-trial.checkpoint.nc")
    for key, values in answers(fit, "additive").items():
        np.testing.assert_allclose(values, EXPECTED[THIRD]["in-trial"][key], 1e-8, err_msg=key)
    assert fit.partitions.shape[1] == 2 and "stopped before its groups were tested" in str(fit)


@pytest.mark.long
def test_and_is_fitted_afresh_to_its_verdict(tmp_path):
    path = shutil.copy(THIRD / "in-trial.checkpoint.nc", tmp_path)
    with pytest.warns(UserWarning, match="fitted afresh"):
        fit = fit_of("additive", checkpoint=path)
    assert fit.partitions.shape[1] == SHORT["draws"] and fit.evidence().doubt == "short"


@each(["batch"], ["batch", "subjects-batch"], ["batch", "subjects-batch"])
def test_a_batchs_folder_is_recognised(folder, name, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "fit_jobs", lambda *_: pytest.fail("it fitted again"))
    out = shutil.copytree(folder / name, tmp_path / "batch")
    if name == "batch":
        (fit,) = ds.fit_many("hs-linear", [table()], out=out, target="y", **SHORT)
    else:
        (fit,) = ds.fit_many("additive-hs", [table_of("subjects")], out=out, **BY_SUBJECT)
    assert isinstance(fit, ds.Fit) and len(list(out.iterdir())) == 1


def test_a_batchs_file_is_found_by_its_data_and_options_alone():
    rows, settings = prepare(table(), target="y"), check_settings("hs-linear", **SHORT)
    folder = THIRD / "batch"
    assert batch_path(folder, 0, replace(rows, notes=("Reworded.",)), settings).exists()
    assert fingerprint(replace(rows, notes=("Reworded.",)), settings) == fingerprint(rows, settings)
    for other in (replace(rows, y=-rows.y), replace(rows, index=rows.index + 1)):
        assert not batch_path(folder, 0, other, settings).exists()
    for change in ({"seed": 1}, {"draws": 6}, {"prior": ds.Prior(slab_scale=3)}):
        assert not batch_path(folder, 0, rows, replace(settings, **change)).exists()
    assert not batch_path(folder, 1, rows, settings).exists()


@pytest.mark.parametrize(
    ("saved", "asked", "same"),
    [
        (["7", "8", "9"], ["007", "08", "9"], True),
        (["1.1", "1.1", "1.2"], ["1.1", "1.10", "1.2"], False),
        (["a", "b", "c"], ["d", "e", "f"], False),
    ],
)
def test_ids_that_an_earlier_release_read_as_numbers_are_the_same_unless_merged(saved, asked, same):
    rows = prepare(table()[:3], target="y", features=["x0"])
    saved, asked = (
        replace(rows, row_data=rows.row_data._replace(subject=np.array(ids, object)))
        for ids in (saved, asked)
    )
    assert same_data(saved, asked) == same


def test_what_a_file_lacks_takes_its_default(tmp_path):
    description, arrays = container.read(SAVED / "gated.nc")
    whole = ds.load(SAVED / "gated.nc")._posterior
    del description["settings"]["noise"], description["settings"]["prior"]["slab_scale"]
    del description["hyper"]["slab_scale"]
    del arrays["state.0.regressions.noise_scale"]
    container.write(tmp_path / "fit.nc", description, arrays, {})
    fit = ds.load(tmp_path / "fit.nc")
    assert_answers(fit, "gated")
    problem, (chain,) = fit._posterior.problem, fit._posterior.chains
    assert (problem.settings, problem.hyper) == (whole.problem.settings, whole.problem.hyper)
    assert chain.state.regressions.noise_scale == problem.hyper.noise.noise_scale


def test_a_later_releases_option_asks_for_an_upgrade(tmp_path):
    description, arrays = container.read(SAVED / "gated.nc")
    description["settings"]["novelty"] = 3
    container.write(tmp_path / "fit.nc", description, arrays, {})
    with pytest.raises(ValueError, match=r"newer dpm-shrink.*'novelty'.*Upgrade"):
        ds.load(tmp_path / "fit.nc")


def test_a_new_pickle_names_only_fit():
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(unpickled("gated")))}
    assert {text for text in texts if str(text).startswith("dpm_shrink")} == {"dpm_shrink.fit"}


def test_a_pickle_keeps_labels_that_a_file_cannot():
    index = pd.Index([Path(str(number)) for number in range(45)])
    fit = small_fit(frame=mixed_table().set_axis(index))
    assert pickle.loads(pickle.dumps(fit)).index.identical(index)
