"""Groups and intervals under weights: `python -m benchmarks.responses.weights`."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.fit import posterior_of

from ..store import RESULTS, RUNS, collect, publish

ROWS, SLOPES = 120, np.array([2.0, -1.0, 1.0, 0.5])
SEEDS = {1: 60, 2: 20}  # by the number of groups
MODELS = "additive-hs", "gated-hs", "hs-dpm"
# How weights are drawn, and whether a row is a mean of so many observations.
KINDS = {
    "equal": (lambda rng, rows: np.full(rows, 2.0), False),
    "lognormal": (lambda rng, rows: rng.lognormal(0, 1, rows), False),
    "sample sizes": (lambda rng, rows: rng.integers(1, 51, rows), True),
    "skewed sample sizes": (lambda rng, rows: np.ceil(rng.lognormal(2, 1, rows)), True),
}


def table(rng: np.random.Generator, kind: str, groups: int, rows: int) -> pd.DataFrame:
    """A second group has a third of the rows, a higher level, and the opposite first slope."""
    draw, are_means = KINDS[kind]
    X, weights = rng.normal(size=(rows, len(SLOPES))), draw(rng, rows)
    second = (np.arange(rows) % 3 == 0) & (groups == 2)
    mean = X @ SLOPES + second * (4 - 2 * SLOPES[0] * X[:, 0])
    y = rng.normal(mean, 2 / np.sqrt(weights) if are_means else 0.5)
    return pd.DataFrame(X).add_prefix("x").assign(y=y, w=weights)


def measure(model: str, kind: str, groups: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([21, seed])
    train, new = (table(rng, kind, groups, rows) for rows in (ROWS, 400))
    options = {"weights": "w", "weighting": "precision" if KINDS[kind][1] else "ignorable"}
    fit = ds.run_model(model, train, target="y", chains=1, draws=600, seed=seed, **options)
    slopes = fit.coefficients().query("cluster == 0")

    def covered(rows: pd.DataFrame) -> float:
        low, high = fit.predict_interval(rows).T
        return float(np.mean((low <= new["y"]) & (new["y"] <= high)))

    return {
        "right_number": float(posterior_of(fit).groups == groups),
        "slopes_covered": float(np.mean((slopes["lower"] < SLOPES) & (slopes["upper"] > SLOPES))),
        "rows_covered": covered(new),
        "rows_covered_without_weights": covered(new.drop(columns="w")),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    jobs = [
        {"model": model, "kind": kind, "groups": groups, "seed": seed}
        for groups, model, kind in product(SEEDS, MODELS, KINDS)
        for seed in range(SEEDS[groups])
    ]
    rows = collect(RUNS / "weights.jsonl", jobs, measure, workers=2).drop(columns="seed")
    summary = rows.groupby(["groups", "model", "kind"], sort=False).mean().reset_index()
    print(summary.to_string())
    publish(summary, RESULTS / "weights.csv")


if __name__ == "__main__":
    main()
