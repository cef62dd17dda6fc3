"""The whole sweep, for the horseshoe models. One file, so that its tests share compilations."""

from dataclasses import dataclass, replace

import enumeration
import geweke
import numpy as np
import padding
import pytest
import simulator
from cases import UNEVEN, case

from dpm_shrink.samplers.core.steps import Moves
from dpm_shrink.samplers.regression.gaussian import row_buckets
from dpm_shrink.samplers.weights.process.pitman_yor import PitmanYorKernel

ROWS_ONLY, GROUPS_ONLY = Moves(groups=False), Moves(rows=False)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("hs-paper", {}),
        pytest.param("hs-binary", {}, marks=pytest.mark.long),
        pytest.param("hs-mixed", {}, marks=pytest.mark.long),
        pytest.param("hs-mixed", {"discount": 0.5}, marks=pytest.mark.long),
        pytest.param("hs-mixed", {"rounding": 0.05, "max_clusters": 2}, marks=pytest.mark.long),
        pytest.param("hs-linear", {}, marks=pytest.mark.newest_jax),
    ],
    ids=str,
)
def test_geweke(name, changes):
    geweke.check(case(name).but(**changes))


@pytest.mark.parametrize("moves", [ROWS_ONLY, GROUPS_ONLY], ids=str)
@pytest.mark.long
def test_geweke_with_one_kind_of_move(moves):
    geweke.check(case("hs-mixed").but(discount=0.25), moves=moves)


@pytest.mark.long
def test_geweke_with_both_forms_of_the_solve():
    wide = case("hs-wide")
    labels = simulator.joint(np.random.default_rng(0), wide, 200)["label"]
    size = (labels == 0).sum(1)
    in_rows = size <= max(row_buckets(wide.rows + 1, wide.p + 1))
    assert 0.1 < in_rows.mean() < 0.9
    geweke.check(wide, replicates=3000)


@pytest.mark.parametrize("name", ["hs-paper", "hs-binary"])
@pytest.mark.long
def test_enumeration(name):
    enumeration.check(case(name))


def brisk(**changes):
    """The paper's model, with hyperparameters under which it mixes quickly."""
    paper = case("hs-paper")
    numbers = {name: value for name, value in UNEVEN.items() if name in vars(paper.hyper)}
    return paper.but(**numbers | {"alpha_shape": 12, "alpha_rate": 10} | changes)


@pytest.mark.long
def test_enumeration_with_a_heavy_tail():
    enumeration.check(brisk(discount=0.75))


@pytest.mark.long
def test_enumeration_with_row_moves_alone():
    changes = {"max_clusters": 3, "rounding": 0.5}
    enumeration.check(brisk(**changes), moves=ROWS_ONLY)
    exact = enumeration.reference(brisk(**changes))[0]
    for name in changes:  # each of them matters
        without = enumeration.reference(brisk(**{k: v for k, v in changes.items() if k != name}))[0]
        assert abs(exact - without).max() > 2 * enumeration.TOLERANCE, name


@dataclass(frozen=True)
class NoCandidates(PitmanYorKernel):
    """Spares a sweep without row moves the components that no row will choose."""

    def candidates(self, key, data, state):
        return None


@pytest.mark.long
def test_enumeration_with_splits_and_merges_alone():
    own = brisk(discount=0.5, max_clusters=4, rounding=0.5)
    own = replace(own, model=replace(own.model, weights=NoCandidates()))
    enumeration.check(own, moves=GROUPS_ONLY, capacity=8)


@pytest.mark.parametrize(
    "wrong", [{"noise_shape": 3.0}, {"global_scale": 0.9}, {"discount": 0.15}], ids=str
)
@pytest.mark.long
def test_geweke_notices_a_wrong_hyperparameter(wrong):
    right = case("hs-mixed")
    assert geweke.compare(right, sampled=right.but(**wrong))[0]


@pytest.mark.long
def test_enumeration_notices_a_rate_read_as_a_scale():
    right = case("hs-paper")
    gap, found = enumeration.compare(right, error=0.015, believed=right.but(alpha_rate=0.5))
    assert gap > enumeration.TOLERANCE and found


@pytest.mark.parametrize("discount", [0.0, 0.2])
@pytest.mark.long
def test_capacity_and_padding_change_nothing_unless_an_overflow_is_reported(discount):
    assert 0.1 < padding.check(case("hs-mixed").but(discount=discount), 12, padding=30) < 0.9
