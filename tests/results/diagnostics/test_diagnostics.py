import warnings

import numpy as np
import pytest
from made_up import made_up_fit, problem_of, small_fit, wobbling

from dpm_shrink import ConvergenceWarning, Prior
from dpm_shrink.results.diagnostics.convergence import warn_about
from dpm_shrink.results.diagnostics.mixing import distance_matrix

LABELS = np.repeat([0, 1, 2], [50, 40, 30])
CENTRES = np.tile([0.0, 2, 0, 0], (40, 1))


def blobs(labels=LABELS, model="hs-dpm", apart=10, slopes=None, **options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(len(labels), 3)) + apart * labels[:, None]
    slopes = rng.normal(size=40)[labels] if slopes is None else slopes
    return problem_of(model, (X, slopes * X[:, 0] + rng.normal(size=len(labels))), **options)


def healthy(chains=4, draws=200, **options):
    return made_up_fit(blobs(), wobbling(LABELS, chains, draws), centres=CENTRES, **options)


def warnings_of(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_about(fit._posterior)
    assert all(warning.filename == __file__ for warning in caught)
    return [(warning.category, str(warning.message)) for warning in caught]


def only_warning(fit, category=ConvergenceWarning):
    ((raised, message),) = warnings_of(fit)
    assert raised is category
    assert not fit.diagnose().ok and " ".join(fit.diagnose().problems) == message
    return message


@pytest.mark.parametrize("chains", [1, 4])
def test_healthy_chains_raise_nothing(chains):
    fit = healthy(chains, draws=800 // chains)
    diagnosis = fit.diagnose()
    assert warnings_of(fit) == [] and diagnosis.ok and "agree" in str(diagnosis)
    assert diagnosis.max_rhat < 1.05 and diagnosis.min_ess > 100
    assert diagnosis.chain_agreement == (1 if chains > 1 else None)


def test_distances_are_the_variation_of_information():
    halves, quarters = np.arange(8) // 4, np.arange(8) // 2
    matrix = distance_matrix(np.array([0 * halves, halves, quarters, 1 - halves]))
    np.testing.assert_allclose(matrix[[0, 3]], [[0, 1, 2, 1], [1, 0, 1, 0]], atol=1e-12)


def test_wide_doubt_about_the_partition_is_not_disagreement():
    assert warnings_of(made_up_fit(blobs(), wobbling(LABELS, 4, 200, 60), centres=CENTRES)) == []


def test_tiny_clusters_and_tails_of_null_slopes_are_not_disagreement():
    labels = np.append(LABELS[:-2], [3, 3])
    fit = made_up_fit(blobs(), wobbling(labels, 4, 200, strays=0), centres=CENTRES)
    stored = fit._posterior.draws[0].every.per_cluster
    stored["coef"][stored["size"] == 2] += 50
    stored["coef"][:, 3] *= 1e-3
    assert warnings_of(fit) == []


def test_a_slope_that_one_chain_misses_is_named():
    fit = healthy()
    stored = fit._posterior.draws[0].every.per_cluster
    stored["coef"][stored["size"] > 45, 1] -= 2
    message = only_warning(fit)
    assert "in cluster 0 (R-hat" in message and "fit.resume(draws=400)" in message
    assert "rows belong together" not in message and fit.diagnose().max_rhat > 1.3


def test_chains_on_different_partitions():
    """They have as many groups, and the same parameters, so no other check can tell."""
    partitions = wobbling(LABELS, 4, 200)
    partitions[3, :, 40:50] = 1
    fit = made_up_fit(blobs(), partitions, centres=CENTRES)
    assert only_warning(fit).startswith("The chains disagree on which rows belong together. Fit")
    assert fit.diagnose().chain_agreement < 0.8 and fit.diagnose().max_rhat < 1.05


def test_one_chain_that_changes_its_partition_halfway():
    partitions = wobbling(LABELS, 1, 200)
    partitions[0, :100] = 0
    message = only_warning(made_up_fit(blobs(), partitions, centres=CENTRES))
    assert message.startswith("The two halves of the chain disagree on which rows")


def test_slow_chains_that_agree():
    fit = healthy(chains=2)
    for chain in fit._posterior.draws:
        wave = 2 + np.sin(np.arange(200) * 2 * np.pi / 100)
        chain.every.per_cluster["noise"][:] = wave[chain.every.draw_of]
    assert "draws of sigma are worth only" in only_warning(fit)


@pytest.mark.parametrize("draws", [1, 19])
def test_too_few_draws(draws):
    fit = healthy(draws=draws)
    assert "cannot be judged" in only_warning(fit)
    assert "cannot be judged" in fit.summary()


def test_max_clusters_warns_only_when_it_binds():
    problem, partitions = blobs(max_clusters=3), wobbling(LABELS, 2, 200, strays=0)
    assert warnings_of(made_up_fit(problem, partitions, capped=1)) == []
    message = only_warning(made_up_fit(problem, partitions, capped=50), UserWarning)
    assert "max_clusters=3 binds" in message and "25%" in message


def test_max_clusters_of_a_gated_model():
    partitions = wobbling(LABELS, 2, 200, strays=0)
    assert warnings_of(made_up_fit(blobs(model="gated-hs", max_clusters=4), partitions)) == []
    full = made_up_fit(blobs(model="gated-hs", max_clusters=3), partitions)
    assert "max_clusters=3 binds in 100%" in only_warning(full, UserWarning)


@pytest.mark.parametrize(
    ("clusters", "options", "advised"),
    [(20, {}, True), (20, {"model": "gated-hs"}, False), (6, {}, False)],
    ids=["many", "gated", "few and large"],
)
def test_advice_when_covariates_alone_split_the_rows(clusters, options, advised):
    """One regression serves every row, and yet the summary reports a group for each clump."""
    labels = np.arange(300) % clusters
    problem = blobs(labels, slopes=1.0, prior=Prior.paper(gate_sticks=32), **options)
    fit = made_up_fit(problem, wobbling(labels, 2, 200, strays=0))
    assert fit._posterior.groups == clusters
    if advised:
        message = only_warning(fit, UserWarning)
        assert "cluster_on" in message and "additive-hs" in message
    else:
        assert warnings_of(fit) == []


def test_a_nan_is_reported():
    fit = small_fit("hs-linear", draws=100)
    fit._posterior.draws[0].every.per_cluster["noise"][5] = np.nan
    assert not fit.diagnose().ok and np.isnan(fit.diagnose().max_rhat)
