"""Writes what a release leaves on its users' disks, which every later release must open.

Run it from the root of the release's checkout: `PYTHONPATH=. python path/to/make_fixtures.py DIR`.
Each release's folder has the fits that `CALLS` then held.
"""

import json
import lzma
import pickle
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.engine import driver
from dpm_shrink.sklearn import DPMRegressor

SHORT = {"chains": 1, "warmup": 40, "draws": 5}
X = [f"x{j}" for j in range(6)]
# The model and options of each fit, by the name of its files.
CALLS = {
    "mixture": ("hs-dpm", {"target": "y"}),
    "gated": ("gated-hs", {"target": "y"}),
    "binary": ("hs-linear", {"formula": "I(y > 0) ~ x0 + x1 + x2 + x3 + x4 + x5"}),
    "formula": ("hs-linear", {"formula": "y ~ center(x0) + x1 + I(x2**2) + C(x3 > 0) + x4 + x5"}),
    "shared": ("shared-hs-dpm", {"target": "y"}),
    "normal-gamma": ("ng-dpm", {"target": "y"}),
    "normal": ("n-dpm", {"target": "y"}),
    "approximate": ("hs-linear", {"target": "y", "method": "svi"}),
    "additive": ("additive-hs", {"target": "bent", "features": [*X, "gaps", "kind"]}),
    "additive-approximate": ("additive-hs", {"target": "bent", "method": "svi"}),
    "poisson": ("additive-hs", {"target": "count", "family": "poisson", "exposure": "years"}),
    "negbinomial": ("hs-dpm", {"target": "count", "family": "negbinomial", "offset": "shift"}),
    "binomial": ("hs-linear", {"target": "count", "family": "binomial", "trials": "tries"}),
    "censored": ("hs-linear", {"target": "y", "family": "student", "censored": "side"}),
    "subjects": ("additive-hs", {"target": "bent", "subject": "id"}),
    "weighted": ("gated-hs", {"target": "y", "weights": "years"}),
    "tempered": ("hs-dpm", {"target": "y", "tempering": 2, "common": "linear"}),
    "trees": ("additive-hs", {"target": "bent", "groups": 1, "spread": ["x0", "x1"]}),
    "two-groups": ("additive-hs", {"target": "y", "groups": 2, "unshrunk": ["x1"]}),
    "point-mass": ("additive-hs", {"target": "spent", "subject": "id", "groups": 1}),
    "zero-inflated": ("hs-linear", {"target": "count", "family": "poisson", "point_mass": 0}),
    "random-slopes": ("hs-linear", {"formula": "bent ~ year * kind + x0 + (year | id)"}),
    "ordinal": ("hs-linear", {"target": "rating", "family": "ordinal"}),
    "gamma": ("hs-linear", {"target": "life", "family": "gamma", "event": "status"}),
    "survival": ("hs-linear", {"formula": "Surv(life, status) ~ x0 + x1"}),
    "lasso": ("lasso-dpm", {"target": "y"}),
    "spike-and-slab": ("ss-dpm", {"target": "y"}),
}
FIRST = list(CALLS)[:8]  # those of the first release, whose table had only `X` and y
UP_TO_SECOND = list(CALLS)[:17]
IN_FILES = "additive", "trees", "point-mass", "random-slopes", "ordinal", "survival"
CHECKPOINTED = "mixture", "additive", "point-mass", "random-slopes", "ordinal", "survival"
BY_SUBJECT = {"features": X, **SHORT, **CALLS["subjects"][1]}


def table():
    """Of whole-number arithmetic, so that its bytes are the same on every machine."""
    rows = np.arange(1, 121)[:, None]
    values = (rows**2 * [37, 101, 211, 307, 401, 503, 601] + rows * 13) % 1009 - 504
    frame = pd.DataFrame(values[:, :6] / 256, columns=X)
    return frame.assign(y=np.sign(frame.x0) * (2 + frame.x1) + values[:, 6] / 1024)


def table_of(name):
    frame, row = table(), np.arange(120)
    if name in FIRST:
        return frame
    return frame.assign(
        bent=frame.y + frame.x2**2 + frame.x3 * frame.x4,
        gaps=frame.x5.where(row % 9 > 0)[::-1].to_numpy(),
        kind=np.array([*"abc"])[row % 3],
        count=(frame.y**2 // 2).astype(int),
        years=1 + row % 4 / 2,
        shift=row % 3 / 4,
        tries=10 + row % 5,
        side=np.array(["none", "right", "none", "none", "left"])[row % 5],
        id=[f"{number:03}" for number in row // 4],
        year=2000.0 + row % 4,
        spent=(frame.y + 5) * (row * row % 7 > 1),
        rating=(frame.y // 2).clip(-2, 1).astype(int) + 3,
        life=(frame.y + 5) ** 2,
        status=1 * (row % 5 > 0),
    )


def fit_of(name, **more):
    model, options = CALLS[name]
    usual = {"family": "bernoulli" if name == "binary" else "gaussian"}
    if name not in FIRST:
        usual = {} if "formula" in options else {"features": X}
    return ds.run_model(model, table_of(name), **SHORT | usual | options | more)


def stop_in_trial(path):
    """As by a Ctrl-C after two draws of the mixture and of its rival."""
    advance = driver._round

    def round_or_interrupt(runs, *others):
        if runs[0].sweeps == SHORT["warmup"] + 2:
            raise KeyboardInterrupt
        advance(runs, *others)

    with patch.multiple(driver, _round=round_or_interrupt, next_step=lambda *_: 1):
        return fit_of("additive", checkpoint=path)


def answers(fit, name):
    rows = table_of(name)[:4]
    return {
        "predict": fit.predict(rows).tolist(),
        "interval": fit.predict_interval(rows).tolist(),
        "log_density": fit.log_density(rows, rows).tolist(),
        "sample": fit.sample(rows, draws=2).tolist(),
        "slopes": fit.coefficients()["median"].tolist()[:6],
    }


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    expected = {}
    for name in CALLS:
        kept = {"checkpoint": folder / f"{name}.checkpoint.nc"} if name in CHECKPOINTED else {}
        fit = fit_of(name, **kept)
        expected[name] = answers(fit, name)
        fit.summary()  # fills its caches
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(fit)))
        if name in IN_FILES:
            fit.save(folder / f"{name}.nc")
    expected["in-trial"] = answers(stop_in_trial(folder / "in-trial.checkpoint.nc"), "additive")
    ds.fit_many("hs-linear", [table()], out=folder / "batch", target="y", **SHORT)

    ds.fit_many("additive-hs", [table_of("subjects")], out=folder / "subjects-batch", **BY_SUBJECT)

    rows, y = table()[X], table()["y"]
    estimator = DPMRegressor("hs-linear", prior=ds.Prior(slab_scale=3), **SHORT).fit(rows, y)
    expected["estimator"] = estimator.predict(rows[:4]).tolist()
    (folder / "estimator.pickle.xz").write_bytes(lzma.compress(pickle.dumps(estimator)))
    joblib.dump(estimator, folder / "estimator.joblib.xz")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(Path(sys.argv[1]))
