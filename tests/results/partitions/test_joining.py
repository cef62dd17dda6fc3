"""Where an earlier release sampled the number of groups, those of one regression are joined."""

import numpy as np
import pytest
from made_up import fit_of, mixed_table, problem_of, records_of, wobbling

import dpm_shrink as ds
from dpm_shrink.models.weights.gates.logistic import LogisticGates


def fit_with(sizes, levels, noises=(1, 1, 1)):
    problem, labels = problem_of("gated-hs", mixed_table(sum(sizes))), np.repeat([0, 1, 2], sizes)
    rng, centres = np.random.default_rng(0), np.zeros((3, 6))
    centres[:, 0] = levels
    records = []
    for chain in wobbling(labels, draws=60, strays=0):
        records.append(records_of(problem, chain, rng, centres, spread=0.05))
        records[-1].per_cluster["noise"][:] *= np.tile(noises, 60)
    return fit_of(problem, records), labels


@pytest.mark.parametrize(
    ("sizes", "levels", "noises", "groups"),
    [
        ((60, 50, 40), (0, 3, 6), (1, 1, 1), [0, 1, 2]),
        ((60, 50, 40), (0, 3, 0), (1, 1, 1), [0, 1, 0]),
        ((60, 50, 40), (0, 3, 0), (1, 1, 50), [0, 1, 2]),  # only noise differs
        ((60, 50, 10), (0, 3, 0), (1, 1, 50), [0, 1, 0]),  # outliers
        ((60, 50, 10), (0, 3, 6), (1, 1, 50), [0, 1, 2]),
    ],
)
def test_which_clusters_join(sizes, levels, noises, groups, monkeypatch):
    monkeypatch.setattr(LogisticGates, "counts_groups", True)
    fit, labels = fit_with(sizes, levels, noises)
    assert ds.metrics.ari(np.take(groups, labels), fit.labels) == 1
    assert (fit.clusters()["certainty"] == 1).all()
    assert f"The data show {max(groups) + 1} groups" in fit.summary()
    assert fit.partitions.max() == 2


def test_the_other_models_keep_their_clusters():
    fit, _ = fit_with((60, 50, 40), (0, 3, 0))
    assert fit.labels.max() == 2
