"""What `additive-hs` costs beside `gated-hs`: `python -m benchmarks.additive_cost`.

Each fit is a new process with no compilation cache, so its time includes compiling.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

import dpm_shrink as ds

from .store import RESULTS, publish

SHORT = {"warmup": 200, "draws": 100}
# (rows, covariates, model, options). The large fits are short, and show how a sweep's cost grows.
FITS = [
    *(
        (*shape, model, {})
        for shape in ((1000, 10), (200, 300))
        for model in ("gated-hs", "additive-hs")
    ),
    *((*shape, "additive-hs", SHORT) for shape in ((10_000, 10), (200, 3000))),
]


def measure(rows: int, p: int, model: str, options: dict[str, int]) -> dict[str, float]:
    """On two groups, a curve and a pair."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, p))
    y = 2 * X[:, 0] + 2 * np.sin(2 * X[:, 1]) + X[:, 2] * X[:, 3] + rng.normal(size=rows)
    y += (X[:, 4] > 0) * (3 - 4 * X[:, 0])
    warnings.simplefilter("ignore")
    began, used = time.perf_counter(), time.process_time()
    fit = ds.run_model(model, (X, y), progress=False, **options)
    return {
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - used,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "ari": ds.metrics.ari(X[:, 4] > 0, fit.labels),
    }


def main() -> None:
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment["DPM_SHRINK_NO_CACHE"] = "1"
    rows = []
    for fit in FITS:
        code = f"from {__spec__.name} import json, measure; print(json.dumps(measure(*{fit!r})))"
        found = json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))
        names = dict(zip(("rows", "covariates", "model"), fit, strict=False))
        rows.append(names | {"defaults": not fit[3]} | found)
        print(rows[-1], flush=True)
    publish(pd.DataFrame(rows), RESULTS / "additive_cost.csv")


if __name__ == "__main__":
    main()
