import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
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


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_groups_under_a_steep_common_line_are_found_only_from_its_residuals(monkeypatch):
    rng = np.random.default_rng(0)
    X, second = rng.normal(size=(400, 6)), rng.random(400) < 0.3
    y = X @ [4, -3, 0, 2, 0, 0] + 2.5 * second + 0.3 * rng.normal(size=400)

    def worst_chain():
        options = {"common": "linear", "groups": 2, "chains": 12, "warmup": 500, "draws": 1}
        partitions = ds.run_model("gated-hs", (X, y), **options).partitions
        return min(ds.metrics.ari(second, last) for last in partitions[:, -1])

    assert worst_chain() > 0.9
    monkeypatch.setattr("dpm_shrink.engine.warmup.starts._residuals", lambda _, y: y)
    assert worst_chain() < 0.5
