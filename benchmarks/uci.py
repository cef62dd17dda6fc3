"""Four standard tables, on the literature's 20 splits: `python -m benchmarks.uci`."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds

from .cases import tables
from .peers import regressors
from .real_tables import held_out
from .store import RESULTS, RUNS, collect, publish

# The best negative log density in Table 1 of Matsubara's Wasserstein Gradient Boosting (2024).
PUBLISHED = {"yacht": 0.16, "energy": 0.53, "concrete": 2.83, "power": 2.60}
PEERS = {
    peer.__name__: peer
    for peer in (regressors.bart, regressors.catboost, regressors.explainable_boosting)
}
SPLITS = 20


def split(rows: int, number: int) -> list[np.ndarray]:
    """Those of Hernández-Lobato and Adams (2015)."""
    rng = np.random.RandomState(1)
    orders = [rng.permutation(rows) for _ in range(number + 1)]
    return np.split(orders[-1], [round(0.9 * rows)])


def run_split(table: str, model: str, number: int) -> dict[str, Any]:
    frame = pd.read_csv(tables.outside(f"uci/{table}.csv"))
    X, y = frame.drop(columns="y").to_numpy(float), frame["y"].to_numpy(float)
    train, test = split(len(y), number)
    if model in PEERS:
        return {"rmse": ds.metrics.l2(y[test], PEERS[model](X[train], y[train], X[test])) ** 0.5}
    found = held_out(ds.run_model(model, (X[train], y[train]), progress=False), X[test], y[test])
    coverage = {name: value for name, value in found.items() if name.startswith("coverage")}
    return {"rmse": found["l2"] ** 0.5, "nll": -found["log_density"], **coverage}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["additive-hs", *PEERS])
    parser.add_argument(
        "--splits",
        nargs=len(PUBLISHED),
        type=int,
        default=[SPLITS] * len(PUBLISHED),
        help=f"how many to run for each of {', '.join(PUBLISHED)}",
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    jobs = [
        {"table": table, "model": model, "number": number}
        for table, splits in zip(PUBLISHED, options.splits, strict=True)
        for model in options.models
        for number in range(splits)
    ]
    runs = collect(RUNS / "uci.jsonl", jobs, run_split).drop(columns="number")
    cells = runs.groupby(["table", "model"], sort=False)
    summary = cells.mean().assign(splits=cells.size()).reset_index()
    summary["published_nll"] = summary["table"].map(PUBLISHED)
    publish(summary, RESULTS / "uci.csv")
    print(summary.to_string(index=False))
    logs = np.log(summary.pivot(index="table", columns="model", values="rmse")).mean()
    print(f"RMSE of {options.models[0]} over each one's, as a geometric mean:")
    print(np.exp(logs[options.models[0]] - logs).to_string())


if __name__ == "__main__":
    main()
