"""`hs-edp` on planted groups, the paper's simulation and birth weights, and the cost of its sweep.

`python -m benchmarks.enriched`. Its fits to Tehran are in `benchmarks.tehran`.
"""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import pandas as pd

import dpm_shrink as ds

from .cases import tables
from .cases.planted import GROUPS, TABLES, plant
from .cases.simulated import score
from .groups import count_groups, run_planted
from .store import RESULTS, RUNS, collect, publish

MODELS = "hs-edp", "shared-hs-dpm"
TRUTHS = "straight", "threshold", "three"
CONDITIONS = (100, 200, 4), (200, 10, 4), (200, 300, 4), (200, 100, 10), (400, 50, 10)  # of Table 1
SWEEPS = 500  # that are timed


def planted(model: str, case: str, table: str, seed: int) -> dict[str, Any]:
    found = run_planted(model, table, case, seed)
    return {"right": found["groups"] == GROUPS[case], "ari": found["ari"]}


def simulated(model: str, case: str, seed: int) -> dict[str, Any]:
    sim = ds.simulate(*map(int, case.split()), seed=seed)
    fit = ds.run_model(model, (sim.X, sim.y), chains=1, draws=500, seed=seed, progress=False)
    scores = score(fit, sim)
    return {"ari": scores["ari"], "l2": scores["l2"]} | ({} if seed else _timed(fit))


def real_covariates(model: str, case: str, seed: int) -> dict[str, Any]:
    X, y, *_ = plant(case, "three", seed)
    return _timed(ds.run_model(model, (X, y), chains=1, draws=1, seed=seed, progress=False))


def _timed(fit: Any) -> dict[str, float]:
    """The CPU's milliseconds for each further sweep of a fit, which has compiled them."""
    resume = partial(fit.resume, progress=False)
    clock = [time.process_time()]
    for draws in (1, 1 + SWEEPS):
        resume(draws)
        clock.append(time.process_time())
    return {"sweep_ms": 1000 * (clock[2] - 2 * clock[1] + clock[0]) / SWEEPS}


def birth_weights(model: str, case: str, seed: int) -> dict[str, Any]:
    X, y = tables.from_r("MASS", case, "bwt")
    X = X.drop(columns="low").astype({"race": "category"})  # "low" is made from the response
    fit = ds.run_model(model, (X, y), seed=seed, progress=False)
    smoking = fit.coefficients(prob=0.95).query("feature == 'smoke' and cluster == 0").iloc[0]
    return {"right": count_groups(fit.labels) == 1} | {
        f"smoking_{name}": float(smoking[name]) for name in ("median", "lower", "upper")
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore")  # the scores are the check
    conditions = [" ".join(map(str, condition)) for condition in CONDITIONS]
    studies: dict[Any, list[dict[str, Any]]] = {
        planted: [
            {"model": "hs-edp", "case": truth, "table": table, "seed": seed}
            for truth in TRUTHS
            for table in TABLES
            for seed in seeds
        ],
        simulated: [
            {"model": model, "case": case, "seed": seed}
            for case in conditions
            for model in MODELS
            for seed in seeds
        ],
        real_covariates: [{"model": m, "case": t, "seed": 0} for t in TABLES for m in MODELS],
        birth_weights: [{"model": "hs-edp", "case": "birthwt", "seed": 0}],
    }
    runs = pd.concat(
        collect(RUNS / f"enriched_{run.__name__}.jsonl", jobs, run) for run, jobs in studies.items()
    )
    measures = runs.drop(columns=["table", "seed"]).groupby(["case", "model"], sort=False)
    summary = measures.agg(lambda values: values.astype(float).mean())
    summary = summary.assign(fits=measures.size()).reset_index()
    publish(summary, RESULTS / "enriched.csv")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
