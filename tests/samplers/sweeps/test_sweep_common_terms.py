"""The whole sweep, with common terms, Student noise and counted gates."""

import enumeration
import geweke
import pytest
from cases import case
from hurried import MOBILE, hurry

hurried = pytest.fixture(hurry, scope="module", autouse=True)


@pytest.mark.long
@pytest.mark.parametrize("name", ["additive", "additive-binary", "hs-smooth", "normal-linear"])
def test_geweke(name):
    # Global scales move in the collapsed update only, which the common slopes seldom run.
    geweke.check(case(name), sweeps=12, replicates=2000)


@pytest.mark.long
@pytest.mark.parametrize("name", ["additive", "additive-binary"])
def test_geweke_where_groups_split_and_merge(name):
    geweke.check(case(name).but(**MOBILE), sweeps=12, replicates=2000)


@pytest.mark.long
@pytest.mark.parametrize("name", ["additive-binary", "additive-linear"])
def test_enumeration_of_counted_gates(name):
    soft = {"gate_intercept_variance": 0.5, "gate_slab_scale": 1.0}  # so that rows change stick
    enumeration.check(case(name).but(noise_floor=0.6, **soft))


def test_geweke_of_counted_gates():
    geweke.check(case("additive-linear").but(**MOBILE), sweeps=12, replicates=1600)
