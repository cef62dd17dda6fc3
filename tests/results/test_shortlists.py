"""Credible sets: their sampler against enumeration, and what fits say through them."""

import itertools
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, problem_of
from scipy.special import comb, softmax

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.results.shortlists import subsets
from dpm_shrink.results.shortlists.subsets import Regression, credible_sets, unit_columns

ROWS = 120


def sets_of(fit, **options):
    return [set(rows["feature"]) for _, rows in fit.shortlist(**options).groupby("set")]


def near_copies(seed=0, rows=ROWS):
    """x0, x1 and x2 are nearly one column, and the other three are independent."""
    X = np.random.default_rng(seed).normal(size=(rows, 6))
    X[:, 1:3] = X[:, :1] + 0.03 * X[:, 1:3]
    return pd.DataFrame(X).add_prefix("x")


def noise(seed=1, rows=ROWS):
    return np.random.default_rng(seed).normal(size=rows)


def fitted(frame, **options):
    with warnings.catch_warnings(action="ignore"):
        return ds.run_model(
            "hs-linear", frame, target="y", chains=2, warmup=200, draws=200, **options
        )


@pytest.fixture(scope="module")
def fit():
    X = near_copies()
    return fitted(X.assign(y=X.x1 - X.x4 + noise()))


def exact_posterior(X, y, further):
    """Of every subset, from the (rows, rows) covariance of y with the slopes integrated out."""
    (n, p), y = X.shape, y - y.mean()
    X, slab = unit_columns(X, np.ones(n))[0], subsets.SLAB * max(y @ y, n)
    every = [s for k in range(p + 1) for s in itertools.combinations(range(p), k)]
    logs = []
    for subset in every:
        covariance = np.eye(n) + slab * X[:, subset] @ X[:, subset].T
        squares = y @ np.linalg.solve(covariance, y)
        variance = max(squares / n, 1.0)
        fit = np.linalg.slogdet(covariance)[1] + n * np.log(variance) + squares / variance
        logs.append(np.log(further ** len(subset) / comb(p, len(subset))) - fit / 2)
    return dict(zip(every, softmax(logs), strict=True))


@pytest.mark.parametrize("sd", [0.7, 2.0], ids=["noise at its floor", "noise learnt"])
def test_the_chain_visits_subsets_by_their_exact_posterior(sd):
    X = near_copies(rows=30).to_numpy()[:, 1:]
    y = sd * (0.5 * X[:, 0] + 0.3 * X[:, 3] + noise(rows=30))
    steps, rng = 60_000, np.random.default_rng(0)
    visits = Counter(Regression(y, np.ones(30), X, 30).chain(np.zeros(5), steps, rng)[0])

    def distance(further):
        exact = exact_posterior(X, y, further)
        return sum(abs(visits[subset] / steps - chance) for subset, chance in exact.items()) / 2

    # Monte Carlo error alone gives about sqrt(32 subsets / (2π × 15,000 effective draws)) = 0.018.
    assert distance(subsets.FURTHER) < 0.03 < distance(0.8 * subsets.FURTHER)


def test_a_set_takes_only_correlated_columns_and_divides_the_draws_between_them():
    X = unit_columns(near_copies().to_numpy(), np.ones(ROWS))[0]
    drawn = [(0, 3)] * 5 + [(1, 4)] * 3 + [(0, 1, 4)] + [(2, 4)]
    assert list(credible_sets(drawn, X, np.zeros(6), 0.9)) == [pytest.approx({0: 0.55, 1: 0.35})]


def test_a_clear_slope_is_a_set_of_one_unless_it_has_a_rival_or_is_implausible():
    X = unit_columns(near_copies().to_numpy(), np.ones(ROWS))[0]
    drawn = [(0, 3)] * 5 + [(4,)] + [()] * 4
    assert list(credible_sets(drawn, X, np.full(6, 0.98), 0.9)) == [{3: 0.98}]


def test_near_copies_share_a_set_and_a_lone_slope_has_one_to_itself(fit):
    table = fit.shortlist()
    assert list(table) == ["cluster", "set", "feature", "inclusion"]
    assert sets_of(fit) == [{"x4"}, {"x0", "x1", "x2"}]
    assert table.groupby("set")["inclusion"].sum().between(0.9, 1 + 1e-9).all()
    assert table.query("set == 1")["inclusion"].is_monotonic_decreasing
    assert len(sets_of(fit, prob=0.55)[1]) < 3
    with pytest.raises(ValueError, match="prob"):
        fit.shortlist(prob=90)


def test_the_summary_report_plot_and_command_show_the_sets(fit, tmp_path):
    rows = fit.shortlist().query("set == 1")
    line = " or ".join(f"{row.feature} ({row.inclusion:.0%})" for row in rows.itertuples())
    fit.report(tmp_path / "report.html")
    assert line in fit.summary()
    assert line in (tmp_path / "report.html").read_text()
    marks = {text.get_text() for text in fit.plot_coefficients().texts}
    assert marks == {f"#1: {share:.0%}" for share in rows["inclusion"]}
    fit.save(tmp_path / "fit.nc")
    main(["summary", str(tmp_path / "fit.nc"), "--shortlist", str(tmp_path / "sets.csv")])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "sets.csv"), fit.shortlist(), atol=1e-4)


def test_it_is_empty_when_nothing_matters(fit):
    null = fitted(near_copies().assign(y=noise()))
    assert null.shortlist().empty
    assert null.shortlist().dtypes.equals(fit.shortlist().dtypes)
    assert "Shortlist" not in null.summary()


def test_missing_cells_do_not_hand_an_effect_to_a_near_copy():
    X = near_copies()
    frame = X.assign(y=3 * X.x1 + noise(), x1=X.x1.where(np.arange(ROWS) % 4 > 0))
    assert ["x1" in members for members in sets_of(fitted(frame))] == [True]


def test_a_covariate_of_subjects_is_judged_by_their_number():
    """Ten subjects' levels follow x5 by chance, which their 120 rows would take for an effect."""
    subject, X = np.arange(ROWS) // 12, near_copies()
    X["x5"] = subject % 2 - 0.5
    levels = np.repeat([-3, -1.5, 0, 1.5, 3], 24) + 2 * X.x5  # t = 1.3 among the ten
    frame = X.assign(y=2 * X.x1 + levels + 0.5 * noise())
    assert {"x5"} in sets_of(fitted(frame))
    (copies,) = sets_of(fitted(frame.assign(id=subject), subject="id"))
    assert {"x1"} <= copies <= {"x0", "x1", "x2"}


@pytest.mark.long
@pytest.mark.parametrize("kind", ["bernoulli", "poisson", "student", "censored", "svi"])
def test_other_responses_and_approximate_fits(kind):
    X, rng = near_copies(), np.random.default_rng(1)
    mean = X.x1 - X.x4
    columns, options = {
        "bernoulli": ({"y": rng.logistic(size=ROWS) < 2 * mean}, {"family": kind}),
        "poisson": ({"y": rng.poisson(np.exp(mean / 2))}, {"family": kind}),
        "student": ({"y": mean + rng.standard_t(2, ROWS)}, {"family": kind}),
        "censored": ({"y": np.fmin(mean + noise(), 0), "c": mean + noise() > 0}, {"censored": "c"}),
        "svi": ({"y": mean + noise()}, {"method": "svi"}),
    }[kind]
    lone, copies = sets_of(fitted(X.assign(**columns), **options))
    assert lone == {"x4"}
    assert {"x1"} < copies <= {"x0", "x1", "x2"}


@pytest.mark.long
def test_riboflavins_summary_names_the_genes_that_it_selects(shared_data):
    frame = pd.read_csv(shared_data / "riboflavin.csv")
    genes = frame.drop(columns="y").var().nlargest(100).index
    fit = fitted(frame[[*genes, "y"]])
    assert any("YXLE_at" in members for members in sets_of(fit))
    assert all(name in fit.summary() for name in fit.coefficients().query("selected")["feature"])


def made_up_mixture(partitions, slopes, truth):
    """`slopes` are the components' on x3, and `truth` is each row's. The noise is about theirs."""
    X = near_copies()
    problem = problem_of("hs-dpm", X.assign(y=truth * X.x3 + noise()))
    centres = np.zeros((len(slopes), 7))
    centres[:, 4] = np.array(slopes) * problem.scaling.x_scale[3] / problem.scaling.y_scale
    fit = made_up_fit(problem, np.array([partitions]), centres=centres, spread=1e-9)
    fit._posterior.draws[0].every.per_cluster["noise"][:] = problem.scaling.y_scale**-2
    return fit


def test_a_cluster_averages_the_components_it_spans_but_not_another_clusters():
    """Cluster 0 is cut 3 to 1 in each draw, each time elsewhere, and lends cluster 1 a few rows."""
    rng, truth, partitions = np.random.default_rng(0), np.repeat([0, 2], [84, 36]), []
    for _ in range(30):
        labels, order = truth.copy(), rng.permutation(84)
        labels[order[:20]], labels[order[20:24]] = 1, 2
        partitions.append(labels)
    fit = made_up_mixture(partitions, [1.0, 5.0, -3.0], np.where(truth, -3.0, 2.0))
    assert fit.labels.tolist() == (truth > 0).tolist()
    assert fit.coefficients().query("feature == 'x3'")["median"].tolist() == pytest.approx([2, -3])


@pytest.mark.parametrize("other", [2.0, -2.0])
def test_the_summary_says_when_clusters_differ_only_in_their_covariates(other):
    halves = (near_copies().x5 > 0).to_numpy(int)
    fit = made_up_mixture([halves] * 8, [2.0, other], np.where(halves, other, 2.0))
    assert fit.shortlist()[["cluster", "feature"]].to_numpy().tolist() == [[0, "x3"], [1, "x3"]]
    assert ('"hs-edp" or "additive-hs"' in " ".join(fit.summary().split())) == (other == 2.0)
