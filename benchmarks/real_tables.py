"""5-fold error on real tables against untuned peers: `python -m benchmarks.real_tables`."""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink import metrics

from .cases import tables
from .peers.regressors import PEERS
from .store import RESULTS, RUNS, collect, publish


def run_fold(table: str, model: str, fold: int) -> dict[str, Any]:
    X, y = (np.asarray(part, float) for part in tables.load(table))
    train, test = list(tables.folds(len(y)))[fold]
    began, used = time.perf_counter(), time.process_time()
    if model in PEERS:
        predicted = PEERS[model](X[train], y[train], X[test])
        return {"l1": metrics.l1(y[test], predicted), "l2": metrics.l2(y[test], predicted)}
    fit = ds.run_model(model, (X[train], y[train]), progress=False)
    times = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - used}
    return times | held_out(fit, X[test], y[test])


def held_out(fit: Any, X: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    predicted, (lower, upper), diagnosis = fit.predict(X), fit.predict_interval(X).T, fit.diagnose()
    covered = (lower <= y) & (y <= upper)
    fifths = np.array_split(covered[np.argsort(predicted)], 5)
    return {
        **{f"coverage_{number}": float(own.mean()) for number, own in enumerate(fifths, 1)},
        "l1": metrics.l1(y, predicted),
        "l2": metrics.l2(y, predicted),
        "coverage": float(covered.mean()),
        "log_density": float(fit.log_density(X, y).mean()),
        "n_clusters": int(fit.labels.max() + 1),
        "max_rhat": diagnosis.max_rhat,
        "chain_agreement": diagnosis.chain_agreement,
    }


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Means over folds, with each model's L2 over that of the table's best peer."""
    summary = runs.drop(columns="fold").groupby(["table", "model"], sort=False).mean().reset_index()
    best = summary[summary["model"].isin(PEERS)].groupby("table")["l2"].min()
    return summary.assign(l2_over_best_peer=summary["l2"] / summary["table"].map(best))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="*", default=["additive-hs", "gated-hs"])
    parser.add_argument("--tables", nargs="+", choices=tables.NAMES, default=tables.NAMES)
    parser.add_argument("--folds", type=int, default=5, help="how many of the five to run")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # how far the chains agree is reported instead
    jobs = [
        {"table": table, "model": model, "fold": fold}
        for table in options.tables
        for model in (*PEERS, *options.models)
        for fold in range(options.folds)
    ]
    summary = summarise(collect(RUNS / "real_tables.jsonl", jobs, run_fold))
    publish(summary, RESULTS / "real_tables.csv", by="model")
    print(summary.to_string(index=False))
    ratios = summary.groupby("model")["l2_over_best_peer"]
    print("Geometric means:", ratios.agg(lambda ratio: np.exp(np.log(ratio).mean())), sep="\n")


if __name__ == "__main__":
    main()
