"""`additive-hs` with method="svi" on planted groups: `python -m benchmarks.long_tables.planted`."""

import argparse
import resource
import time

import numpy as np
import pandas as pd

import dpm_shrink as ds

from ..store import RESULTS, publish

ROWS, P, TEST_ROWS = 1_000_000, 20, 5000


def plant(rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three groups behind two thresholds, with common slopes, a curve and a pair."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, P))
    labels = np.where(X[:, 0] > 0.4, 1, 2 * (X[:, 1] > 0))
    y = X[:, 2:6] @ [3, -2.5, 2, 2] + 2 * np.sin(2 * X[:, 6]) + X[:, 7] * np.tanh(X[:, 8])
    y += np.array([0, 3, -3])[labels] + 2.5 * X[np.arange(rows), 2 + labels]
    return X, y + rng.normal(size=rows), labels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS)
    rows = parser.parse_args().rows
    (X, y, labels), (X_test, y_test, _) = plant(rows, 0), plant(TEST_ROWS, 1)
    began = time.process_time()
    fit = ds.run_model("additive-hs", (X, y), method="svi")
    print(fit)
    found = {
        "rows": rows,
        "cpu_seconds": time.process_time() - began,
        "clusters": fit.labels.max() + 1,
        "ari": ds.metrics.ari(labels, fit.labels),
        "l2": ds.metrics.l2(y_test, fit.predict(X_test)),
        "settled": fit.diagnose().ok,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }
    publish(pd.DataFrame([found]), RESULTS / "million_rows.csv")
    print(found)


if __name__ == "__main__":
    main()
