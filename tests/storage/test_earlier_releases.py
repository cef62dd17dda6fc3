"""What version 0.1.0 left on disk opens whole, and what is added later does not get in its way."""

import json
import lzma
import pickle
import pickletools
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from made_up import mixed_table, small_fit
from make_fixtures import CALLS, SHORT, answers, fit_of, table
from runs_support import assert_same_draws, output, python

import dpm_shrink as ds
from dpm_shrink.batch import dispatch
from dpm_shrink.engine.driver import Run
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.storage import container
from dpm_shrink.storage.identity import fingerprint
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
SAVED = Path(__file__).parent / "saved" / "0.1.0"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


def unpickled(name):
    return pickle.loads(lzma.decompress((SAVED / f"{name}.pickle.xz").read_bytes()))


def assert_answers(fit, name):
    for key, values in answers(fit).items():
        np.testing.assert_allclose(values, EXPECTED[name][key], rtol=1e-8, err_msg=key)


@pytest.mark.parametrize("name", CALLS)
def test_a_pickled_fit_answers_the_same(name):
    fit = unpickled(name)
    assert_answers(fit, name)
    assert fit.model in fit.summary() and fit.approximate == (name == "approximate")
    problem = fit._posterior.problem  # a field out of place would shift the others
    both = problem.hyper, pose(problem.table, problem.settings).hyper
    np.testing.assert_allclose(*(np.array(hyper, float) for hyper in both))


@pytest.mark.parametrize("name", ["gated", "binary"])
def test_a_saved_fit_answers_the_same_and_resumes_as_its_pickle_does(name):
    fit = ds.load(SAVED / f"{name}.nc")
    assert_answers(fit, name)
    longer = fit.resume(draws=3)
    assert longer.partitions.shape[1] == SHORT["draws"] + 3
    assert_same_draws(longer, unpickled(name).resume(draws=3))


def test_pickles_need_no_earlier_import():
    code = f"""
        import lzma, pickle
        estimator = pickle.load(lzma.open({str(SAVED / "estimator.pickle.xz")!r}))
        print(estimator.prior.slab_scale, estimator.fit_.model)
    """
    assert output(python(code)) == "3.0 hs-linear\n"


@pytest.mark.parametrize("by", ["pickle", "joblib"])
def test_an_estimator_predicts_the_same(by):
    found = joblib.load(SAVED / "estimator.joblib.xz") if by == "joblib" else unpickled("estimator")
    X = table().drop(columns="y")[:4]
    np.testing.assert_allclose(found.predict(X), EXPECTED["estimator"], rtol=1e-8)
    same = type(found)("hs-linear", prior=ds.Prior(slab_scale=3), **SHORT)
    assert found.get_params() == same.get_params()
    del found.thin  # as if it had come later
    assert pickle.loads(pickle.dumps(found)).get_params() == same.get_params()


def test_a_checkpoint_is_recognised(tmp_path, monkeypatch):
    monkeypatch.setattr(Run, "start", lambda _: pytest.fail("it started afresh"))
    path = shutil.copy(SAVED / "checkpoint.nc", tmp_path)
    assert_answers(fit_of("mixture", checkpoint=path), "mixture")


def test_a_batchs_folder_is_recognised(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "fit_one", lambda *_: pytest.fail("it fitted again"))
    out = shutil.copytree(SAVED / "batch", tmp_path / "batch")
    (fit,) = ds.fit_many("hs-linear", [table()], out=out, target="y", **SHORT)
    assert isinstance(fit, ds.Fit) and len(list(out.iterdir())) == 1


def test_a_later_field_changes_a_fingerprint_only_when_it_is_set():
    @dataclass(frozen=True, kw_only=True)
    class Later(ds.Prior):
        novelty: float = 3.0

    rows, settings = prepare(table(), target="y"), check_settings("hs-dpm")
    usual, other = (fingerprint(rows, replace(settings, prior=Later(novelty=v))) for v in (3, 4))
    assert fingerprint(rows, settings) == usual != other


def test_what_a_file_lacks_takes_its_default(tmp_path):
    description, arrays = container.read(SAVED / "gated.nc")
    schema, whole = json.loads(description["schema"]), ds.load(SAVED / "gated.nc")._posterior
    del description["settings"]["noise"], description["settings"]["prior"]["slab_scale"]
    del description["hyper"]["slab_scale"], schema["named"]
    del arrays["layout.informs"], arrays["state.0.regressions.noise_scale"]
    container.write(tmp_path / "fit.nc", description | {"schema": json.dumps(schema)}, arrays, {})
    fit = ds.load(tmp_path / "fit.nc")
    assert_answers(fit, "gated")
    problem, (chain,) = fit._posterior.problem, fit._posterior.chains
    assert (problem.settings, problem.hyper) == (whole.problem.settings, whole.problem.hyper)
    assert chain.state.regressions.noise_scale == problem.hyper.noise_scale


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
