"""The whole sweep, with counts, offsets, weights, censoring and subjects."""

import geweke
import pytest
from cases import case
from hurried import MOBILE, hurry

from dpm_shrink.samplers.core.steps import Moves

pytestmark = pytest.mark.long
hurried = pytest.fixture(hurry, scope="module", autouse=True)

WRONG = {
    "poisson": lambda right: right.knowing(offset=0 * right.row_data.offset),
    "negbinomial": lambda right: right.but(dispersion_scale=3.0),
    "betabinomial": lambda right: right.but(dispersion_scale=4.0),
    "censored": lambda right: right.but(subject_scale=1.3),
    "censored-normal": lambda right: right.but(noise_floor=0.6),
    "weighted-binary": lambda right: right.knowing(weights=[3.0] * right.rows),
    "weighted-process": lambda right: right.knowing(weights=[1.0] * right.rows),
}


@pytest.mark.parametrize("name", WRONG)
def test_geweke(name):
    right = case(name)
    sweeps = 24 if name == "betabinomial" else 8
    geweke.check(right, sweeps=sweeps, replicates=3000)
    assert geweke.compare(right, sweeps=sweeps, replicates=2000, sampled=WRONG[name](right))[0]


def test_a_sweep_that_ignores_the_rows_precisions_is_noticed():
    right = case("weighted-process")
    wrong = right.knowing(precisions=[1.0] * right.rows)
    assert geweke.compare(right, sweeps=8, replicates=2000, sampled=wrong)[0]


# A corrected move of the global scale is rare, and needs more sweeps to be seen.
@pytest.mark.parametrize(("name", "sweeps"), [("binomial", 24), ("weighted", 12)])
def test_geweke_of_gated_subjects(name, sweeps):
    geweke.check(case(name).but(**MOBILE | {"noise_floor": 0.2}), sweeps=sweeps, replicates=1600)


def test_a_surrogate_without_its_correction_is_noticed():
    assert geweke.compare(case("poisson"), 2000, moves=Moves(tuning=True))[0]
