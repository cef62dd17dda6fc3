"""A mean is not taken over by components that hardly matter, and keeps those that do."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, problem_of

import dpm_shrink as ds
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = 400


def lines(y, labels, coef, family="gaussian", **row_data):
    """Clusters that are alike in x, with these (intercept, slope) in the user's units."""
    frame = pd.DataFrame({"x": np.resize([-1.0, 1.0, 0.5, -0.5], ROWS), "y": y})
    settings = check_settings("hs-dpm", family=family, cluster_on=[])
    problem = pose(prepare(frame, target="y", family=settings.read_as, row_data=row_data), settings)
    scaling, coef = problem.scaling, np.array(coef, float)
    centres = (coef - [scaling.linear(0.0), 0]) / scaling.y_scale * [1, scaling.x_scale[0]]
    fit = made_up_fit(problem, np.tile(labels, (2, 40, 1)), centres=centres, spread=0.0)
    return fit, frame


@pytest.mark.parametrize("outlier", [999.0, -40.0, 1e7])
def test_stray_rows_move_no_prediction(outlier):
    stray = np.arange(ROWS) < 3
    y = np.where(stray, outlier, np.resize([-2.0, 2.0, 1.0, -1.0], ROWS))
    fit, frame = lines(y, 1 * stray, [[0, 2], [outlier, 0]])
    np.testing.assert_allclose(fit.predict(frame), 2 * frame["x"], atol=0.03)
    effects = fit.effects("x")
    overall = effects[effects["cluster"] == "all"]
    np.testing.assert_allclose(overall["median"], 2 * overall["value"], atol=0.03)
    np.testing.assert_allclose(effects[effects["cluster"] == 1]["median"], outlier)
    assert np.ptp(fit.plot_effects("x").get_ylim()) < 10
    plt.close("all")
    assert np.mean(abs(fit.sample(frame[:1], 20_000)) > abs(outlier) / 2) > 0.004


@pytest.mark.parametrize(("value", "counts"), [(999.0, False), (4.0, True)])
def test_stray_rows_that_lie_together_decide_there_unless_they_are_wild(value, counts):
    stray = np.arange(ROWS) < 4
    x = np.where(stray, 3 + np.arange(ROWS) / 100, np.linspace(-1, 1, ROWS))
    problem = problem_of("hs-dpm", (x[:, None], np.where(stray, value, 2 * x)))
    scaling = problem.scaling
    centres = [
        [scaling.response(2 * scaling.x_centre[0]), 2 * scaling.x_scale[0] / scaling.y_scale]
    ]
    centres = np.array([*centres, [scaling.response(value), 0]])
    fit = made_up_fit(problem, np.tile(1 * stray, (2, 40, 1)), centres=centres, spread=0.0)
    assert fit.membership([[3.0]])[1].item() > 0.5
    found = fit.predict([[3.0]]).item()
    assert found == pytest.approx(4, abs=0.5) if counts else found < 12


def test_a_small_group_far_away_is_part_of_the_mean():
    rare = np.arange(ROWS) < 12
    fit, frame = lines(np.where(rare, 999.0, np.arange(ROWS) % 2), 1 * rare, [[0.5, 0], [999, 0]])
    np.testing.assert_allclose(fit.predict(frame), frame["y"].mean(), rtol=0.01)


@pytest.mark.parametrize("exposure", [1e-3, 1e4])
def test_a_rate_unlike_any_seen_is_left_out_in_any_units(exposure):
    steep = np.arange(ROWS) < 40
    y, level = np.where(steep, 5, 2), -np.log(exposure)
    coef = [[np.log(2) + level, 0], [np.log(5) + level, 20]]
    fit, _ = lines(y, 1 * steep, coef, "poisson", exposure=exposure)
    at = pd.DataFrame({"x": [0.0, 1.0]})
    np.testing.assert_allclose(fit.predict(at), [2.3, 2.0], rtol=0.02)
    np.testing.assert_allclose(fit.predict(at, exposure=10 * exposure), [23, 20], rtol=0.02)


def test_one_regression_still_extrapolates():
    rng = np.random.default_rng(0)
    problem = problem_of("hs-linear", (rng.normal(size=(50, 1)), rng.normal(size=50)))
    fit = made_up_fit(problem, np.zeros((1, 20, 50), int), centres=np.array([[0.0, 1.0]]))
    near, far = fit.predict([[1.0], [1001.0]]) - fit.predict([[0.0]])
    assert far == pytest.approx(1001 * near)


@pytest.mark.long
def test_seizures(shared_data):
    frame = pd.read_csv(shared_data / "flexmix" / "seizure.csv")
    options = {"formula": "Seizures ~ Treatment * log(Day)", "exposure": "Hours", "chains": 2}
    fit = ds.run_model("gated-hs", frame, family="poisson", **options)
    predicted, y = fit.predict(frame), frame["Seizures"]
    assert predicted.sum() == pytest.approx(y.sum(), rel=0.05)
    assert np.corrcoef(predicted, y)[0, 1] > 0.88 and predicted.max() < 1.2 * y.max()
    assert (predicted <= fit.predict_interval(frame)[:, 1]).all()
