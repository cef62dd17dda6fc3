"""Whether weights make groups, or spoil intervals: `python -m benchmarks.weights`."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import dpm_shrink as ds

from .store import RESULTS, RUNS, collect, publish

ROWS, SEEDS, SLOPES = 120, 60, np.array([2.0, -1.0, 1.0, 0.5])
MODELS = "additive-hs", "gated-hs", "hs-dpm"
# How weights are drawn, and whether a row is a mean of so many observations.
KINDS = {
    "equal": (lambda rng, rows: np.full(rows, 2.0), False),
    "lognormal": (lambda rng, rows: rng.lognormal(0, 1, rows), False),
    "sample sizes": (lambda rng, rows: rng.integers(1, 51, rows), True),
    "skewed sample sizes": (lambda rng, rows: np.ceil(rng.lognormal(2, 1, rows)), True),
}


def table(rng: np.random.Generator, kind: str, rows: int) -> pd.DataFrame:
    draw, are_means = KINDS[kind]
    X, weights = rng.normal(size=(rows, len(SLOPES))), draw(rng, rows)
    sd = 2 / np.sqrt(weights) if are_means else 0.5
    return pd.DataFrame(X).add_prefix("x").assign(y=rng.normal(X @ SLOPES, sd), w=weights)


def measure(model: str, kind: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([21, seed])
    train, new = table(rng, kind, ROWS), table(rng, kind, 400)
    fit = ds.run_model(model, train, target="y", weights="w", chains=2, draws=500, seed=seed)
    slopes = fit.coefficients().query("cluster == 0")

    def covered(rows: pd.DataFrame) -> float:
        low, high = fit.predict_interval(rows).T
        return float(np.mean((low <= new["y"]) & (new["y"] <= high)))

    return {
        "one_group": float(np.mean(fit.labels == 0) > 0.96),
        "slopes_covered": float(np.mean((slopes["lower"] < SLOPES) & (slopes["upper"] > SLOPES))),
        "rows_covered": covered(new),
        "rows_covered_without_weights": covered(new.drop(columns="w")),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    ds.enable_cache()
    cells = product(MODELS, KINDS, range(SEEDS))
    jobs = [dict(zip(("model", "kind", "seed"), cell, strict=True)) for cell in cells]
    rows = collect(RUNS / "weights.jsonl", jobs, measure).drop(columns="seed")
    summary = rows.groupby(["model", "kind"], sort=False).mean().reset_index()
    print(summary.to_string())
    publish(summary, RESULTS / "weights.csv")


if __name__ == "__main__":
    main()
