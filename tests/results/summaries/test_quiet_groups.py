"""Rows with next to no noise leave the other rows' slopes as least squares has them."""

import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.problem.defaults import settled
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare

RUN = {"target": "y", "chains": 2, "warmup": 400, "draws": 300}
QUIET = 45  # the first rows
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(pile):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(120, 6)), columns=[*"abcdef"])
    frame["y"] = 12 + 0.25 * frame["a"] + 2 * frame["b"] + rng.normal(size=120)
    frame.loc[: QUIET - 1, "y"] = pile
    return frame


def agrees_with_least_squares(fit, frame):
    """The other rows are one cluster, whose intervals hold the estimates of `a` and `b`."""
    design = np.column_stack([frame[[*"abcdef"]], np.ones(len(frame))])[QUIET:]
    estimates = np.linalg.lstsq(design, frame["y"][QUIET:])[0][:2]
    labels = fit.labels[QUIET:]
    slopes = fit.coefficients().query(f"cluster == {labels[0]}")[:2]
    holds = (slopes["lower"] < estimates) & (estimates < slopes["upper"])
    return np.mean(labels == labels[0]) > 0.95 and holds.all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["hs-dpm", pytest.param("gated-hs", marks=pytest.mark.long)])
def test_a_pile_is_a_point_mass_and_no_cluster(model, seed):
    frame = table([0.0, 30.0, 0.0][seed])
    fit = ds.run_model(model, frame, seed=seed, **RUN)
    assert agrees_with_least_squares(fit, frame)
    assert "fitted as a point mass" in " ".join(fit.summary().split())


def test_without_it_the_answer_is_wrong_and_the_fit_names_the_remedy():
    fit = ds.run_model("gated-hs", table(0.0), point_mass=False, **RUN)
    assert not agrees_with_least_squares(fit, table(0.0))
    assert "point_mass=" in str(fit.diagnose())


@pytest.mark.parametrize(("prior", "point"), [("auto", 0.0), ("paper", None)])
def test_the_papers_prior_takes_the_data_as_they_are(prior, point):
    assert settled(check_settings("hs-dpm", prior), prepare(table(0.0), target="y")).point == point
