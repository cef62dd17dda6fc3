"""A column's few distinct values are no groups."""

import numpy as np
import pytest
from runs_support import fit

from dpm_shrink.problem import layouts, resolution


@pytest.mark.filterwarnings("ignore:The covariates alone")
def test_design_points_make_no_clusters(monkeypatch):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(120, 6))
    X[:, 0] = np.tile(rng.normal(size=6), 20)
    data = X, X[:, 0] - X[:, 5] + rng.normal(size=120)
    assert fit("hs-dpm", data, warmup=300, draws=100).labels.max() == 0
    monkeypatch.setattr(layouts, "covariate_floor", resolution._column_floor)  # rounding alone
    assert fit("hs-dpm", data, warmup=300, draws=100).labels.max() > 1
