"""Training predictions total about what the responses do, stray rows aside."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dpm_shrink as ds
from dpm_shrink.zoo import FAMILIES, ZOO

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]
ROW_DATA = {
    "binomial": {"trials": 12},
    "poisson": {"exposure": "t"},
    "negbinomial": {"exposure": "t"},
    "betabinomial": {"trials": 12},
}
# Each pair is a program to compile. Every model and every family is in one.
PAIRS = {
    "hs-edp": "gaussian",
    "hs-dpm": "gaussian poisson ordinal",
    "ng-dpm": "bernoulli",
    "n-dpm": "student",
    "lasso-dpm": "gamma",
    "ss-dpm": "beta",
    "shared-hs-dpm": "negbinomial",
    "hs-linear": "binomial",
    "gated-hs": "betabinomial",
    "additive-hs": "skewt",
}


def table(family, grouped):
    """Two groups that x divides, a skewed covariate, and for a number one wild value."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(rng.normal(size=(120, 5)), columns=[*"abcde"])
    frame["f"], frame["t"] = rng.lognormal(0, 1, 120), rng.uniform(0.5, 4, 120)
    linear = np.where(grouped & (frame["a"] > 0.3), 2 - frame["b"], 0.8 * frame["b"])
    if family in ("bernoulli", "binomial", "betabinomial"):
        return frame.assign(y=rng.binomial(1 if family == "bernoulli" else 12, expit(linear - 1)))
    if family in ROW_DATA:
        return frame.assign(y=rng.poisson(frame["t"] * np.exp(linear)))
    if family == "gamma":
        return frame.assign(y=rng.gamma(6, np.exp(linear) / 6))
    if family == "beta":
        return frame.assign(y=rng.beta(30 * expit(linear - 1), 30 * expit(1 - linear)))
    if family == "ordinal":
        return frame.assign(y=1 + np.digitize(2 * linear + rng.logistic(size=120), [-1, 1, 3]))
    return frame.assign(y=np.append(999, rng.normal(3 + linear[1:], 0.3)))


def test_every_model_and_family_is_paired():
    assert PAIRS.keys() == ZOO.keys()
    assert {family for names in PAIRS.values() for family in names.split()} == set(FAMILIES)


@pytest.mark.parametrize(("model", "family"), [(m, f) for m in PAIRS for f in PAIRS[m].split()])
def test_training_predictions_total_what_the_responses_do(model, family):
    # One negative binomial through two groups misses their total by 16%, by maximum likelihood too.
    frame, row_data = table(family, grouped=model != "hs-linear"), ROW_DATA.get(family, {})
    short = {"chains": 1, "warmup": 400, "draws": 400, "features": [*"abcdef"]}
    fit = ds.run_model(model, frame, target="y", family=family, **row_data, **short)
    predicted, y = fit.predict(frame) * row_data.get("trials", 1), frame["y"].to_numpy()
    kept = y != 999
    assert abs(predicted[kept].sum() / y[kept].sum() - 1) < 0.15
    assert predicted[kept].max() < 3 * y[kept].max()
