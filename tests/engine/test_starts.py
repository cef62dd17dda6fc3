import numpy as np
import pandas as pd
import pytest

from dpm_shrink.engine.warmup.starts import starting_labels
from dpm_shrink.problem.intake import read
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::dpm_shrink.InputWarning")
@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
def test_one_subject_starts_in_one_cluster(model):
    rng, settings = np.random.default_rng(0), check_settings(model)
    frame = pd.DataFrame(rng.normal(size=(120, 7)), columns=[*"abcdefy"]).assign(who="only")
    problem = pose(read(settings, frame, target="y", subject="who"), settings)
    assert not starting_labels(problem, problem.data(), 0, rng).any()
