"""Random slopes, forecasts from a subject's history, and answers by subject."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit
from scipy import stats
from scipy.special import expit, logsumexp

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.fit import posterior_of
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.random_slopes import random_slopes
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.predictive.random_effects import Integral
from dpm_shrink.results.summaries.subjects import time_column
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings(
    "ignore::dpm_shrink.ConvergenceWarning", "ignore:None of the new rows' subjects"
)
RUN = {"target": "y", "subject": "who", "chains": 2, "warmup": 400, "draws": 300}
COVARIANCE, NOISE = np.array([[4.0, 0.4], [0.4, 0.25]]), 0.5


def table(seed=0, subjects=60, gap=0.0):
    """Up to eight uneven visits, in no order. With a gap, a third fall, and have three visits."""
    rng = np.random.default_rng(seed)
    falls = (np.arange(subjects) % 3 == 0) & (gap > 0)
    who = np.repeat(np.arange(subjects), np.where(falls, 3, rng.integers(5, 9, subjects)))
    who = rng.permutation(who)
    level, slope = rng.multivariate_normal([10, 1], COVARIANCE, subjects)[who].T
    frame = pd.DataFrame({"t": rng.uniform(0, 6, len(who)), "age": rng.normal(size=subjects)[who]})
    frame["y"] = level + (slope - gap * falls[who]) * frame["t"] + rng.normal(0, NOISE, len(who))
    return frame.assign(who=[f"s{seed}-{number}" for number in who])


def last_visits(frame):
    frame = frame.sort_values("t")
    earlier = frame.duplicated("who", keep="last")
    return frame[earlier], frame[~earlier]


@cache
def fitted():
    return ds.run_model("hs-linear", table(), random=["t"], **RUN)


def normal_of(draw, rows):
    """The mean and covariance of one subject's responses, from what `idata` shows."""
    sds = np.append(draw["subject_sd"], draw["subject_slope_sd"])
    correlation = np.where(np.eye(2), 1, draw["subject_corr"].item())
    Z = np.column_stack([np.ones(len(rows)), rows["t"]]) * sds
    mean = float(draw["intercept"]) + rows[["t", "age"]].to_numpy() @ draw["coef"].values
    return mean, Z @ correlation @ Z.T + float(draw["sigma"]) ** 2 * np.eye(len(rows))


def test_the_covariance_and_each_subjects_line_are_in_the_tables_units():
    fit, frame = fitted(), table()
    lines = frame.groupby("who").apply(lambda rows: pd.Series(np.polyfit(rows["t"], rows["y"], 1)))
    draws, found = fit.idata.posterior.mean(["chain", "draw"]), fit.subjects().loc[lines.index]
    assert fit.diagnose().ok and "60 subjects" in fit.summary()
    assert draws["subject_slope_sd"].sel(random="t") == pytest.approx(lines[0].std(), rel=0.15)
    assert draws["subject_sd"] == pytest.approx(lines[1].std(), rel=0.15)
    assert (found["rows"] == frame.groupby("who").size()).all()
    noise = float(draws["sigma"]) ** 2
    for name, rows in frame.groupby("who"):  # against the best linear unbiased predictor
        mean, spread = normal_of(draws.isel(cluster=0), rows)
        expected = rows["y"] - mean - noise * np.linalg.solve(spread, rows["y"] - mean)
        line = found.loc[name, "intercept"] + found.loc[name, "t"] * rows["t"]
        np.testing.assert_allclose(line, expected, atol=0.1)


def test_the_pointwise_likelihood_sums_the_slopes_out():
    fit = fitted()
    draw, found = fit.idata.posterior.isel(chain=1, draw=7, cluster=0), fit.idata.log_likelihood
    for name, rows in table().groupby("who"):
        expected = stats.multivariate_normal(*normal_of(draw, rows)).logpdf(rows["y"])
        assert float(found["y"].sel(subject=name)[1, 7]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "y"),
    [
        *(("poisson", y) for y in ([0, 0, 0], [3, 9, 40], [400, 900, 2000])),
        *(("binary", y) for y in ([1, 1, 1], [0, 1, 1])),
    ],
)
def test_the_quadrature_over_an_intercept_and_a_slope(family, y):
    y, loadings = np.array(y)[:, None], [np.full((3, 1), 1.2), np.array([[-0.6], [0.1], [0.7]])]
    if family == "poisson":
        base, gaps, information = np.log(y.mean() + 1), np.log((y + 0.5) / (y.mean() + 1)), y + 0.5
    else:
        base, gaps, information = 0.0, 4 * y - 2.0, np.full((3, 1), 0.25)

    def log_likelihood(added):
        if family == "poisson":
            return stats.poisson.logpmf(y, np.exp(base + added))
        return stats.bernoulli.logpmf(y, expit(added))

    of_mean, members = [loading[None] for loading in loadings], Members(np.zeros(3))
    found = Integral(
        lambda added: log_likelihood(added[0]),
        of_mean,
        members,
        gaps[None],
        information[None],
        False,
    )
    u = np.mgrid[-6:6:0.01, -6:6:0.01].reshape(2, -1)
    added = loadings[0] * u[0] + loadings[1] * u[1]
    terms = log_likelihood(added).sum(0) + stats.norm.logpdf(u).sum(0) + 2 * np.log(0.01)
    assert found.log_value.item() == pytest.approx(logsumexp(terms), abs=0.01)
    shares, (shift, left) = np.exp(terms - logsumexp(terms)), found.posterior()
    sds = np.sqrt(added**2 @ shares - (added @ shares) ** 2)
    assert (abs(shift[0, :, 0] - added @ shares) < 0.03 * sds).all()
    np.testing.assert_allclose(np.hypot(*left)[0, :, 0], sds, rtol=0.04)


def test_a_forecast_is_the_conditional_normal_given_the_history():
    fit, (history, last) = fitted(), last_visits(table(1, subjects=40))
    draw, means, sds = fit.idata.posterior.isel(cluster=0).mean(["chain", "draw"]), [], []
    for _, row in last.iterrows():
        past = history[history["who"] == row["who"]]
        mean, spread = normal_of(draw, pd.concat([past, last.loc[[row.name]]]))
        gain = np.linalg.solve(spread[:-1, :-1], spread[-1, :-1])
        means.append(mean[-1] + gain @ (past["y"] - mean[:-1]))
        sds.append((spread[-1, -1] - gain @ spread[-1, :-1]) ** 0.5)
    expected, known = stats.norm(means, sds), {"history": history}
    assert abs(fit.predict(last) - means).mean() > 2
    np.testing.assert_allclose(fit.predict(last, **known), means, atol=0.05)
    ends = expected.ppf([[0.05], [0.95]]).T
    np.testing.assert_allclose(fit.predict_interval(last, **known), ends, atol=0.1)
    found = fit.log_density(last, last["y"], **known)
    assert abs(found - expected.logpdf(last["y"])).mean() < 0.03
    samples = fit.sample(last, 2000, **known)
    assert (abs(samples.mean(0) - means) < 0.12 * np.array(sds)).all()
    np.testing.assert_allclose(samples.std(0), sds, rtol=0.1)


def test_a_subject_without_history_is_forecast_as_before():
    fit, (history, last) = fitted(), last_visits(table(1, subjects=6))
    rows, partial = pd.concat([last, table()[:3]]), history[history["who"] == "s1-0"]
    changed = ~np.isclose(fit.predict(rows, history=partial), fit.predict(rows))
    assert (changed == (rows["who"] == "s1-0")).all()
    with pytest.warns(ds.InputWarning, match="no response of the new rows' subjects"):
        fit.predict(last, history=history.assign(who="nobody"))
    for rows, earlier, cause in [
        (last.drop(columns="who"), history, "whose they are"),
        (last, history.drop(columns="y"), "In history=.*'y'"),
        (last, history.drop(columns="who"), "In history=.*'who'"),
        (last, 3, "must be a frame"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fit.predict(rows, history=earlier)


def test_it_is_saved_resumed_drawn_and_forecast_by_the_command(tmp_path):
    fit, (history, last) = fitted(), last_visits(table(1, subjects=6))
    saved, new, old, out = (str(tmp_path / name) for name in ("f.nc", "n.csv", "h.csv", "o.csv"))
    fit.save(saved), last.to_csv(new, index=False), history.to_csv(old, index=False)
    expected = fit.predict(last, history=history)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).predict(last, history=history), expected)
    assert ds.load(saved).resume(20).idata.posterior.equals(fit.resume(20).idata.posterior)
    assert not main(["predict", saved, new, "--history", old, "--out", out])
    np.testing.assert_allclose(pd.read_csv(out)["prediction"], expected, rtol=1e-5)
    assert not main(["summary", saved, "--subjects", out])
    np.testing.assert_allclose(pd.read_csv(out)["t"], fit.subjects()["t"], rtol=1e-5)
    ax = fit.plot_trajectories()
    assert ax.get_xlabel() == "t" and len(ax.collections[0].get_paths()) == 60
    fit.report(tmp_path / "fit.html")
    assert "Each subject&#x27;s path" in (tmp_path / "fit.html").read_text().split("<h2")[1]


def chosen(frame, model="additive-hs", subject="who", **options):
    prepared = prepare(frame, target="y", row_data={"subject": subject} if subject else {})
    return random_slopes(check_settings(model, **options), prepared)


def test_the_default_has_slopes_on_the_columns_along_which_subjects_differ():
    frame, rng = table(), np.random.default_rng(0)
    noisy = frame.assign(**{f"x{j}": rng.normal(size=len(frame)) for j in range(8)})
    assert chosen(frame) == ("t",) and "t" in chosen(noisy) and len(chosen(noisy)) == 2
    assert not (chosen(frame, random=[]) or chosen(frame, "hs-dpm"))
    assert not chosen(frame, subject_intercept=False)
    for rows, options, cause in [
        (frame, {"random": ["age"]}, "one value for each subject"),
        (frame, {"random": ["tt"]}, "'tt'"),
        (frame.drop(columns="who"), {"random": ["t"], "subject": None}, "needs subject="),
        (frame, {"random": ["t"], "subject_intercept": False}, "come with a random intercept"),
        (noisy, {"random": [f"x{j}" for j in range(5)]}, "limit is 4"),
    ]:
        with pytest.raises(ValueError, match=cause):
            chosen(rows, **options)


@pytest.mark.parametrize(("cluster_on", "informs"), [(None, [0, 1, 0]), (["t"], [1, 0, 0])])
def test_follow_up_informs_membership_only_if_asked(cluster_on, informs):
    prepared = prepare(table(), formula="y ~ t * age", row_data={"subject": "who"})
    problem = pose(prepared, check_settings("gated-hs", random=["t"], cluster_on=cluster_on))
    assert problem.layout.informs[1:].tolist() == informs


@pytest.mark.long
def test_slopes_that_vary_are_no_classes_and_classes_count_subjects():
    run = RUN | {"warmup": 1000, "common": "linear", "family": "gaussian", "spread": False}
    assert ds.run_model("additive-hs", table(), **run).evidence().verdict == "none"
    frame = table(gap=5.0)
    fit, falls = ds.run_model("additive-hs", frame, **run), frame.groupby("who").size() == 3
    assert posterior_of(fit).groups == 2 and (fit.subjects()["cluster"][falls.index] == falls).all()
    found = fit.profiles(frame.assign(falls=falls[frame["who"]].to_numpy() * 1.0)[["falls"]])
    sizes, extra = (found[found["role"] == role] for role in ("size", "extra"))
    # By rows, the smaller group would be under a fifth.
    np.testing.assert_allclose(sizes["median"], [2 / 3, 1 / 3], atol=0.02)
    np.testing.assert_allclose(extra["overall"], 1 / 3)
    assert "Subjects assigned 40 (67%) 20 (33%)" in " ".join(fit.summary().split())
    history, last = last_visits(table(1, gap=5.0))
    shares = fit.membership(last, history=history)
    assert np.mean((shares[1] > 0.5) == (last["who"].str[3:].astype(int) % 3 == 0)) > 0.9
    assert np.std(fit.predict(last, history=history) - last["y"]) < 3


def test_a_history_is_checked_as_other_rows_are(recwarn):
    fit, (history, last) = fitted(), last_visits(table(1, subjects=6))
    fit.predict(last, history=history)
    fit.predict(last[:2], history=history)
    assert not [one for one in recwarn if "history" in str(one.message)]
    first = np.arange(len(history)) == 0
    for mistaken, said in (
        (history.assign(y=history["y"].mask(first, -999)), "'y' has 1 value such as -999"),
        (history.assign(t=history["t"] * 365), "In history=: Beyond the training range"),
        (history.replace("s1-2", "s1-22"), r"no response of the new rows' subjects \('s1-2'\)"),
        (history.assign(who=history["who"].mask(first, "S1-2")), "look like those.*'S1-2'"),
    ):
        with pytest.warns(ds.InputWarning, match=said):
            fit.predict(last, history=mistaken)


def test_a_trend_by_arm_and_its_random_slopes_do_not_depend_on_when_time_began():
    frame = table().assign(arm=lambda rows: 1 * (rows["age"] > 0)).eval("y = y + 0.6 * t * arm")
    formula, lengths = "y ~ t * arm + (t | who)", {"chains": 2, "warmup": 200, "draws": 300}
    fits = [
        ds.run_model("hs-linear", frame.eval(f"t = t + {by}"), formula=formula, **lengths)
        for by in (0, 2000)
    ]
    for fit in fits:
        row = fit.coefficients(prob=0.99).set_index("feature").loc["t:arm"]
        assert 0 < row["lower"] < 0.6 < row["upper"]
    near, far = (fit.importance()["mean"] for fit in fits)
    np.testing.assert_allclose(near, far, rtol=0.15)
    # In the user's units, the slopes still give the predictions.
    draw, new = fits[1].idata.posterior.mean(["chain", "draw", "cluster"]), {"t": 2003, "arm": 1}
    line = draw["intercept"] + draw["coef"] @ draw["coef"].copy(data=[2003.0, 1.0, 2003.0])
    assert fits[1].predict(new).item() == pytest.approx(float(line), abs=0.05)


def test_paths_run_along_time_although_noise_varies_more_within_subjects():
    frame = table().sort_values(["who", "t"]).eval("t = t + 3 * age")
    frame["noise"] = np.random.default_rng(0).normal(size=len(frame))
    problem = pose(
        prepare(frame, target="y", row_data={"subject": "who"}), check_settings("hs-linear")
    )
    assert time_column(posterior_of(made_up_fit(problem, np.zeros((1, 2, len(frame)), int)))) == "t"
