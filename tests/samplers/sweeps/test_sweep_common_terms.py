"""The whole sweep, with common terms, Student noise and gates."""

import enumeration
import geweke
import pytest
from cases import case
from hurried import MOBILE, hurry

hurried = pytest.fixture(hurry, scope="module", autouse=True)


@pytest.mark.long
@pytest.mark.parametrize("name", ["gated-pairs", "gated-binary", "hs-smooth", "normal-linear"])
def test_geweke(name):
    # Global scales move in the collapsed update only, which the common slopes seldom run.
    geweke.check(case(name), sweeps=12, replicates=2000)


@pytest.mark.long
@pytest.mark.parametrize("name", ["gated-binary", "gated-linear"])
def test_enumeration_of_gates(name):
    soft = {"gate_intercept_variance": 0.5, "gate_slab_scale": 1.0}  # so that rows change stick
    enumeration.check(case(name).but(noise_floor=0.6, **soft))


def test_geweke_of_gates_beside_a_line():
    geweke.check(case("gated-linear").but(**MOBILE), sweeps=12, replicates=1600)
