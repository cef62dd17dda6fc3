"""The enriched Dirichlet process. One file, so that its tests share compilations."""

import enumeration
import geweke
import jax
import numpy as np
import padding
import pytest
from cases import case
from numpyro import handlers
from replicates import jit
from scipy import stats
from scipy.special import logsumexp

from dpm_shrink.samplers.core.steps import Moves
from dpm_shrink.samplers.sweep import sweep
from dpm_shrink.samplers.weights.process import components

ROWS_ONLY, GROUPS_ONLY = Moves(groups=False), Moves(rows=False)


@pytest.mark.usefixtures("x64")
def test_the_program_gives_each_cluster_a_mixture_of_covariates():
    enriched, rng = case("enriched"), np.random.default_rng(0)
    design = np.column_stack([np.ones(6), rng.normal(size=(6, 3))])
    y = rng.normal(size=6)

    @jit
    def drawn():
        program = handlers.trace(handlers.seed(enriched.model, 0))
        trace = program.get_trace(enriched.records, enriched.layout, design, y, 3)
        densities = {
            name: trace[name]["fn"].log_prob(trace[name]["value"]).sum()
            for name in ("x", "x_sticks", "x_alpha")
        }
        return {name: trace[name]["value"] for name in trace}, densities

    site, log_density = jax.tree.map(np.asarray, drawn())
    first, second = site["x_sticks"]
    weights = np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])
    each = stats.norm(site["x_mean"], site["x_variance"] ** 0.5).logpdf(design[:, 1])
    mixed = logsumexp(each.reshape(3, 3, 6), 1, weights[..., None])
    assert log_density["x"] == pytest.approx(mixed[site["label"], np.arange(6)].sum())
    sticks = stats.beta(1, site["x_alpha"]).logpdf(site["x_sticks"]).sum()
    assert log_density["x_sticks"] == pytest.approx(sticks)
    x_alpha = stats.gamma(3.0, scale=1 / 2.4).logpdf(site["x_alpha"])
    assert log_density["x_alpha"] == pytest.approx(x_alpha)


def test_geweke():
    geweke.check(case("enriched"))


@pytest.mark.parametrize("name", ["enriched-counts", "enriched-subjects"])
@pytest.mark.long
def test_geweke_with_other_parts(name):
    geweke.check(case(name), sweeps=12, replicates=2400)


@pytest.mark.long
def test_geweke_notices_a_wrong_concentration():
    right = case("enriched")
    assert geweke.compare(right, sampled=right.but(x_alpha_rate=1.6))[0]


@pytest.mark.long
def test_geweke_with_moves_of_groups_alone():
    geweke.check(case("enriched").but(max_clusters=3), moves=GROUPS_ONLY, sweeps=6)


@pytest.mark.long
def test_enumeration_of_the_nested_partition():
    enumeration.check(case("enriched"), batches=20)


@pytest.mark.long
def test_enumeration_with_row_moves_alone():
    enumeration.check(case("enriched").but(max_clusters=3), moves=ROWS_ONLY)


@pytest.mark.long
def test_geweke_notices_a_move_of_components_without_the_prior_of_their_sizes(monkeypatch):
    def wrong(*arguments):  # a new function, so that it is traced anew
        return sweep(*arguments)

    monkeypatch.setattr(components, "log_beta", lambda first, second: 0 * second)
    assert geweke.compare(case("enriched"), moves=GROUPS_ONLY, sweeps=6, kernel=wrong)[0]


@pytest.mark.long
def test_capacity_and_padding_change_nothing_unless_an_overflow_is_reported():
    assert 0.1 < padding.check(case("enriched"), 24, padding=30) < 0.9
