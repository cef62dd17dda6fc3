"""Writes what a release leaves on its users' disks, which every later release must open.

It uses public names only, so it runs against any checkout, from that checkout's root:
`PYTHONPATH=. python path/to/make_fixtures.py FOLDER`.
"""

import json
import lzma
import pickle
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.sklearn import DPMRegressor

SHORT = {"chains": 1, "warmup": 40, "draws": 5}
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
}


def table():
    """Of whole-number arithmetic, so that its bytes are the same on every machine."""
    rows = np.arange(1, 121)[:, None]
    values = (rows**2 * [37, 101, 211, 307, 401, 503, 601] + rows * 13) % 1009 - 504
    frame = pd.DataFrame(values[:, :6] / 256, columns=[f"x{j}" for j in range(6)])
    return frame.assign(y=np.sign(frame.x0) * (2 + frame.x1) + values[:, 6] / 1024)


def fit_of(name, **more):
    model, options = CALLS[name]
    family = "bernoulli" if name == "binary" else "gaussian"
    return ds.run_model(model, table(), family=family, **SHORT | options | more)


def answers(fit):
    rows = table()[:4]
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
        fit = fit_of(name)
        expected[name] = answers(fit)
        fit.summary()  # fills its caches
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(fit)))
        if name in ("gated", "binary"):
            fit.save(folder / f"{name}.nc")
    fit_of("mixture", checkpoint=folder / "checkpoint.nc")
    ds.fit_many("hs-linear", [table()], out=folder / "batch", target="y", **SHORT)

    X, y = table().drop(columns="y"), table()["y"]
    estimator = DPMRegressor("hs-linear", prior=ds.Prior(slab_scale=3), **SHORT).fit(X, y)
    expected["estimator"] = estimator.predict(X[:4]).tolist()
    (folder / "estimator.pickle.xz").write_bytes(lzma.compress(pickle.dumps(estimator)))
    joblib.dump(estimator, folder / "estimator.joblib.xz")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(Path(sys.argv[1]))
