"""Subjects differ in how often they hold the point mass."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from runs_support import fit
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm, poisson

import dpm_shrink as ds
from dpm_shrink.models.responses.point_mass import MASS
from dpm_shrink.results.predictive.terms import AddedTerms

SUBJECTS, VISITS = 50, 10


@cache
def fitted(family):
    rng, ids = np.random.default_rng(3), np.repeat(np.arange(SUBJECTS), VISITS)
    frame = pd.DataFrame({"id": ids, "t": ids % 2, "x": rng.normal(size=len(ids))})
    level = 0.5 * rng.normal(size=SUBJECTS)[ids] + 0.3 * frame["x"]
    y = rng.poisson(np.exp(1 + level)) if family == "poisson" else rng.normal(10 + level)
    frame["y"] = y * (rng.random(len(ids)) < expit(2.5 * rng.normal(size=SUBJECTS))[ids])
    options = {"subject": "id", "point_mass": 0, "warmup": 300, "draws": 400}
    return frame, fit(data=frame, target="y", family=family, **options)


def test_their_sd_is_learnt_and_an_idle_treatment_is_not_claimed(tmp_path):
    frame, found = fitted("gaussian")
    low, high = found.idata.posterior["mass_subject_sd"].quantile([0.01, 0.99])
    assert 1.3 < low < 2.5 < high
    assert not found.importance().set_index("column").loc["t", "selected"]
    zeros = (frame["y"] == 0).groupby(frame["id"]).mean()
    assert np.corrcoef(found.subjects()["point_mass"], zeros)[0, 1] > 0.97
    assert "log odds of the point mass have sd" in str(found)
    found.save(tmp_path / "fit.nc")
    assert ds.load(tmp_path / "fit.nc").resume(draws=2).subjects().shape == (SUBJECTS, 5)


def test_forecasts_follow_a_subjects_own_zeros():
    frame, found = fitted("gaussian")
    rows = pd.DataFrame({"id": np.repeat([100, 101], 10), "t": 0, "x": 0.0})
    rows["y"] = np.repeat([0.0, 10.0], 10)
    new, past = rows[9::10], rows.drop(index=[9, 19])
    never, always = found.predict(new, history=past)
    assert never < 1.5 and always > 8.5
    assert np.mean(found.sample(new, history=past) == 0, axis=0) == pytest.approx(
        [0.93, 0.07], abs=0.06
    )
    means = pd.Series(found.predict(frame)).groupby(frame["id"]).mean()
    assert np.corrcoef(means, frame.groupby("id")["y"].mean())[0, 1] > 0.98


def test_a_new_subjects_rows_are_alike_and_average_to_the_prediction():
    found, rows = fitted("gaussian")[1], pd.DataFrame({"id": 100, "t": 0, "x": [2.0, 2.0]})
    with pytest.warns(ds.InputWarning):
        samples, mean = found.sample(rows, draws=20_000), found.predict(rows)
        chance = np.exp(found.log_density(rows, [0, 0]))
    assert np.corrcoef((samples == 0).T)[0, 1] > 0.35
    assert samples.mean(axis=0) == pytest.approx(mean, abs=4 * 5 / 20_000**0.5)
    assert np.mean(samples == 0, axis=0) == pytest.approx(chance, abs=4 * 0.5 / 20_000**0.5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_subjects_likelihood_is_the_double_integral(family):
    frame, found = fitted(family)
    problem, stored = found._posterior.problem, found._posterior.draws[0].detailed().per_draw
    draw = found.idata.posterior.isel(chain=0, draw=0, cluster=0)
    X = problem.table.X
    odds = AddedTerms(problem, stored, MASS).at(X, problem.scaling.design(X))[:, 0, None, None]
    places, y = np.linspace(-6, 6, 121), frame["y"].to_numpy()[:, None, None]
    chance = expit(odds + float(draw["mass_subject_sd"]) * places)
    linear = (float(draw["intercept"]) + X @ draw["coef"].to_numpy())[:, None, None]
    linear = linear + float(draw["subject_sd"]) * places[:, None]
    if family == "poisson":
        rows = chance * (y == 0) + (1 - chance) * poisson.pmf(y, np.exp(linear))
    else:
        rows = np.where(y == 0, chance, (1 - chance) * norm.pdf(y, linear, float(draw["sigma"])))
    by_subject = np.log(rows + 1e-300).reshape(SUBJECTS, VISITS, 121, 121).sum(axis=1)
    masses = softmax(-(places**2) / 2)
    expected = logsumexp(by_subject, (1, 2), np.outer(masses, masses))
    np.testing.assert_allclose(found.idata.log_likelihood["y"][0, 0], expected, atol=0.05)
