"""Whether the groups that a model reports are there: `python -m benchmarks.groups`."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds

from .cases import tables
from .cases.planted import GROUPS, TABLES, Planted, plant
from .peers import flexmix
from .store import RESULTS, RUNS, collect, publish

SIZEABLE = 0.02  # the share of the rows from which a cluster counts as a group
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "additive-hs": ("additive-hs", {}),
    "gated-hs": ("gated-hs", {}),
    "hs-edp": ("hs-edp", {"chains": 2, "draws": 500}),
    "shared-hs-dpm": ("shared-hs-dpm", {}),
    "shared-hs-dpm+pairs": ("shared-hs-dpm", {"common": "pairs"}),
    "shared-hs-dpm+pairs-x": ("shared-hs-dpm", {"common": "pairs", "cluster_on": []}),
}
KNOWN = {"simulation": 4, "tone": 2, "NPreg": 2}  # tables with groups of their own


def count_groups(labels: np.ndarray) -> int:
    return int(np.sum(np.bincount(labels) >= SIZEABLE * len(labels)))


def run_planted(model: str, table: str, truth: str, seed: int) -> dict[str, Any]:
    planted, more = plant(table, truth, seed), {}
    if model == "flexmix":
        labels = flexmix.labels(planted.X.to_numpy(), planted.y)
    else:
        name, options = MODELS[model]
        fit = ds.run_model(name, (planted.X, planted.y), seed=seed, progress=False, **options)
        labels, more = fit.labels, _differences(fit, planted) | {"quiet": fit.diagnose().ok}
    return more | {
        "groups": count_groups(labels),
        "ari": ds.metrics.ari(planted.labels, labels),
        "best_ari": ds.metrics.ari(planted.labels, planted.best),
    }


def _differences(fit: Any, planted: Planted) -> dict[str, float]:
    """A cluster stands for the group that has most of its rows."""
    group = pd.Series(planted.labels).groupby(fit.labels).agg(lambda own: own.mode()[0])
    chosen = {
        (*sorted(group[[row.cluster, row.other]]), planted.X.columns.get_loc(row.feature))
        for row in fit.differences().query("selected").itertuples()
    }
    gaps = planted.slopes[:, None] != planted.slopes
    true = {(a, b, column) for a, b, column in np.argwhere(gaps) if a < b}
    return {
        "recall": len(chosen & true) / len(true) if true else np.nan,
        "false": len(chosen - true),
    }


def run_known(table: str, seed: int) -> dict[str, Any]:
    data: Any
    options, truth = {}, None
    if table == "simulation":
        simulated = ds.simulate(200, 50, 4, seed=seed)
        data, truth = (simulated.X, simulated.y), simulated.labels
    elif table == "NPreg":
        data = ds.read_table(tables.outside("flexmix/NPreg.csv"))
        options, truth = {"formula": "yn ~ x + I(x**2)"}, data["class"]
    else:
        data = tables.load(table)
    fit = ds.run_model("additive-hs", data, seed=seed, progress=False, **options)
    ari = np.nan if truth is None else ds.metrics.ari(truth, fit.labels)
    return {"groups": count_groups(fit.labels), "ari": ari, "quiet": fit.diagnose().ok}


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs.assign(fits=1, right=runs["groups"] == runs["truth"].map(GROUPS | KNOWN))
    runs = runs.assign(claims=runs["false"] > 0) if "false" in runs else runs
    measures = runs.drop(columns=["table", "seed"]).groupby(["model", "truth"], sort=False)
    summary = measures.agg(lambda values: values.astype(float).mean())
    return summary.assign(fits=measures.size()).reset_index()


def main() -> None:
    everything = [*MODELS, *(["flexmix"] if flexmix.available() else [])]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=everything, default=everything)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--rival-seeds", type=int, default=5, help="for the other models of ours")
    parser.add_argument("--rival-tables", nargs="+", choices=TABLES, default=TABLES)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # whether a fit was quiet is reported instead
    rivals = MODELS.keys() - {"additive-hs"}
    jobs = [
        {"model": model, "table": table, "truth": truth, "seed": seed}
        for model in options.models
        for seed in range(options.rival_seeds if model in rivals else options.seeds)
        for table in (options.rival_tables if model in rivals else TABLES)
        for truth in GROUPS
    ]
    runs = [collect(RUNS / "groups.jsonl", jobs, run_planted)]
    if "additive-hs" in options.models:
        jobs = [{"table": table, "seed": seed} for table in KNOWN for seed in range(options.seeds)]
        known = collect(RUNS / "known_groups.jsonl", jobs, run_known)
        runs.append(known.assign(model="additive-hs", truth=known["table"]))
    summary = summarise(pd.concat(runs))
    publish(summary, RESULTS / "groups.csv", by="model")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
