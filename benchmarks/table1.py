"""The paper's Table 1: `python -m benchmarks.table1`. It resumes where it stopped."""

import argparse
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .cases.simulated import CONDITIONS, fit_and_score
from .store import RESULTS, RUNS, collect, publish

PRIORS = {"hs-dpm": "paper", "ng-dpm": "paper", "n-dpm": "paper", "shared-hs-dpm": "auto"}
CONDITION = ["n", "p", "clusters"]
CELL = [*CONDITION, "model", "metric"]
METRICS = ["l1", "l2", "ari", "n_clusters", "ase", "a_auc"]
EXTRAS = ["oracle_l2", "coverage", "true_selected", "false_selected", "seconds"]
PAPER_DATA_SETS = 10
# The priors that the paper argues against, beside its own. From few covariates to more than rows.
RIVALS = "hs-dpm", "ng-dpm", "lasso-dpm", "ss-dpm"
RIVALS_CONDITIONS = (200, 10, 4), (200, 50, 4), (200, 100, 4), (200, 300, 4), (100, 200, 4)


def jobs(models: list[str], quick: bool) -> list[dict[str, Any]]:
    conditions, seeds = ([(200, 10, 4)], 2) if quick else (CONDITIONS, 10)
    lengths = {"warmup": 200, "draws": 200} if quick else {"warmup": 2000, "draws": 3000}
    return [
        dict(zip(CONDITION, condition, strict=True))
        | {"model": model, "prior": PRIORS[model], "seed": seed, "chains": 1, **lengths}
        for model in models
        for condition in conditions
        for seed in range(seeds)
    ]


def timed(**job: Any) -> dict[str, float]:
    """With the CPU's seconds for the fit and its scores, after a short one has compiled it.

    Only seed 0 is timed, so that the others can be added on a busy machine.
    """
    if job["seed"]:
        return fit_and_score(**job)
    fit_and_score(**job | {"draws": 10, "warmup": 10})
    began = time.process_time()
    return fit_and_score(**job) | {"seconds": time.process_time() - began}


def rivals(seeds: int) -> pd.DataFrame:
    like = jobs(["hs-dpm"], quick=False)
    like = [job for job in like if tuple(map(job.get, CONDITION)) in RIVALS_CONDITIONS]
    wanted = [job | {"model": model} for job in like if job["seed"] < seeds for model in RIVALS]
    return summarise(collect(RUNS / "table1_rivals.jsonl", wanted, timed), None)


def summarise(runs: pd.DataFrame, paper: Path | None) -> pd.DataFrame:
    """A row per condition, model and metric: our mean and standard error beside the paper's."""
    measured = runs.columns.intersection(METRICS + EXTRAS).tolist()
    long = runs.melt([*CONDITION, "model"], measured, var_name="metric").dropna()
    summary = long.groupby(CELL)["value"].agg(mean="mean", se="sem", data_sets="size").reset_index()
    if paper is None:
        return summary
    theirs = pd.read_csv(paper).rename(columns={"mean": "paper", "spread": "paper_sd"})
    summary = summary.merge(theirs, on=CELL, how="left")
    # The paper prints two decimals, so its figure stands for anything within 0.005.
    margin = 2 * np.hypot(summary["se"], summary["paper_sd"] / PAPER_DATA_SETS**0.5) + 0.005
    loss = _loss(summary, "mean") - _loss(summary, "paper")
    verdict = np.select([loss > margin, loss < -margin], ["worse", "better"], "level")
    return summary.assign(verdict=np.where(summary["paper"].isna(), "", verdict))


def reruns(wanted: list[dict[str, Any]], summary: pd.DataFrame) -> list[dict[str, Any]]:
    """Where a model does worse than in the paper, its jobs again, started at the truth."""
    names = [*CONDITION, "model"]
    worse = summary.loc[summary["verdict"] == "worse", names].to_numpy().tolist()
    return [job | {"at_truth": True} for job in wanted if [job[name] for name in names] in worse]


def _loss(summary: pd.DataFrame, column: str) -> pd.Series:
    values, metric = summary[column], summary["metric"]
    values = values.where(~metric.isin(["ari", "a_auc"]), -values)
    return values.where(metric != "n_clusters", (values - summary["clusters"]).abs())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", type=Path, help="a CSV of the paper's figures, to set beside")
    parser.add_argument("--models", nargs="+", choices=PRIORS, default=list(PRIORS))
    parser.add_argument("--quick", action="store_true", help="one condition, short chains")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--runs", type=Path, default=RUNS / "table1.jsonl")
    parser.add_argument("--out", type=Path, help="default: results/table1.csv for a full run")
    parser.add_argument("--rivals", type=int, metavar="SEEDS", help="the lasso and spike and slab")
    options = parser.parse_args(arguments)
    if options.rivals:
        publish(summary := rivals(options.rivals), RESULTS / "table1_rivals.csv")
        return print(summary.set_index(CELL)["mean"].unstack().round(3).to_string())
    measure = partial(collect, options.runs, run=fit_and_score, workers=options.workers)
    wanted = jobs(options.models, options.quick)
    summary = summarise(measure(wanted), options.paper)
    if options.paper and (again := reruns(wanted, summary)):
        found = summarise(measure(again), None).set_index(CELL)["mean"]
        summary = summary.join(found.rename("from_truth"), on=CELL)
    print(summary[summary["metric"].isin(METRICS)].round(3).to_string(index=False))
    full = not options.quick and set(options.models) == set(PRIORS)
    if options.out or full:
        publish(summary, options.out or RESULTS / "table1.csv")


if __name__ == "__main__":
    main()
