"""Repeated measures."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import KFold

import dpm_shrink as ds
from dpm_shrink.fit import posterior_of

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
RUN = {"target": "y", "subject": "who", "chains": 2, "warmup": 400, "draws": 300}


def table(seed=0, gap=0.0, subjects=30):
    """Four visits each, in no order, and the truth."""
    rng = np.random.default_rng(seed)
    who = rng.permutation(np.repeat(np.arange(subjects), 4))
    level, group = rng.normal(0, 2, subjects)[who], who % 3 == 0
    frame = pd.DataFrame({"t": rng.normal(size=len(who)), "age": rng.normal(size=subjects)[who]})
    frame["y"] = level + (1 + gap * group) * frame["t"] + 0.3 * rng.normal(size=len(who))
    return frame.assign(who=[f"s{seed}-{number}" for number in who]), group


@cache
def fitted():
    return ds.run_model("hs-linear", table()[0], **RUN | {"draws": 1000})


def test_seen_subjects_keep_their_level_and_new_ones_its_doubt():
    fit, (frame, _) = fitted(), table()
    assert fit.features == ("t", "age") and fit.diagnose().ok
    assert 1.4 < fit.idata.posterior["subject_sd"].mean() < 2.6
    assert np.std(fit.predict(frame) - frame["y"]) < 0.35
    assert np.ptp(fit.predict_interval(frame), axis=1).max() < 1.5
    new = table(1, subjects=200)[0]
    assert np.array_equal(fit.predict(new), fit.predict(new.drop(columns="who")))
    low, high = fit.predict_interval(new).T
    assert 0.8 < np.mean((low < new["y"]) & (new["y"] < high)) < 0.97
    samples = fit.sample(new[new["who"] == "s1-0"], 500)
    assert np.corrcoef(samples.T).min() > 0.9


def test_the_pointwise_likelihood_is_each_subjects_multivariate_normal():
    fit, frame = fitted(), table()[0]
    draw, found = fit.idata.posterior.isel(chain=1, draw=7, cluster=0), fit.idata.log_likelihood
    assert found["y"].dims == ("chain", "draw", "subject") and found.sizes["subject"] == 30
    for name, rows in frame.groupby("who"):
        mean = float(draw["intercept"]) + rows[["t", "age"]].to_numpy() @ draw["coef"].values
        spread = float(draw["sigma"]) ** 2 * np.eye(4) + float(draw["subject_sd"]) ** 2
        expected = stats.multivariate_normal(mean, spread).logpdf(rows["y"])
        assert float(found["y"].sel(subject=name)[1, 7]) == pytest.approx(expected, abs=1e-6)


def test_it_is_kept_whole_checked_and_validated(tmp_path):
    fit, frame = fitted(), table()[0]
    fit.save(tmp_path / "fit.nc")
    for copy in (ds.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert np.array_equal(copy.predict(frame), fit.predict(frame))
    fit.report(tmp_path / "fit.html")
    assert "120 rows of 30 subjects" in (tmp_path / "fit.html").read_text()
    assert fit.to_arviz(True, True).prior_predictive["y"].shape[-1] == 120
    # Had a subject's rows been on both sides, the error would be near 0.1.
    assert ds.cross_validate("hs-linear", frame, 3, **RUN)["l2"].mean() > 2
    with pytest.raises(ValueError, match="divides the rows of subject"):
        ds.cross_validate("hs-linear", frame, KFold(3), **RUN)


@pytest.mark.long
def test_subjects_are_grouped_by_slope_and_not_by_level():
    frame, group = table(gap=-2.0, subjects=45)
    fit = ds.run_model("additive-hs", frame, common="linear", **RUN)
    assert ds.metrics.ari(group, fit.labels) > 0.9
    for draw in fit.partitions[0, ::50]:
        assert pd.Series(draw).groupby(frame["who"]).nunique().max() == 1
    new, truth = table(1, gap=-2.0)
    shares = fit.membership(new, new)
    assert shares.groupby(new["who"]).nunique().max().max() == 1
    assert np.mean((shares[1] > 0.5) == truth) > 0.9
    flat = ds.run_model("additive-hs", table(subjects=45)[0], common="linear", **RUN)
    assert posterior_of(flat).groups == 1


@pytest.mark.long
def test_without_intercepts_levels_become_groups():
    fit = ds.run_model("gated-hs", table()[0], subject_intercept=False, **RUN)
    assert posterior_of(fit).groups > 2 and "subject_sd" not in fit.idata.posterior
