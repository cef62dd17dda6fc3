"""Randomised treatments on real covariates: `python -m benchmarks.trials`."""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

import dpm_shrink as ds

from .cases import tables
from .cases.planted import TABLES, plant
from .groups import count_groups
from .store import RESULTS, RUNS, collect, publish

ROWS = 400
# What is planted, and the treatment's effect in each group. The noise has an sd of about 1.
TRUTHS = {
    "small": ("straight", [0.2]),
    "large": ("curved", [2.0]),
    "same in two groups": ("latent", [1.0, 1.0]),
    "in one of two groups": ("latent", [0.0, 1.0]),
}


def trial(truth: str, seed: int) -> tuple[pd.DataFrame, float]:
    """A table with a column `arm`, and the mean effect in its rows."""
    (kind, effects), rng = TRUTHS[truth], np.random.default_rng([26, seed])
    planted = plant(TABLES[seed % len(TABLES)], kind, seed)
    rows = np.sort(rng.permutation(len(planted.y))[:ROWS])
    treated, own = rng.random(len(rows)) < 0.5, np.array(effects)[planted.labels[rows]]
    table = planted.X.iloc[rows].assign(arm=np.where(treated, "treated", "control"))
    return table.assign(y=planted.y[rows] + own * treated), float(own.mean())


def least_squares_width(table: pd.DataFrame) -> float:
    """Of its 90% interval."""
    others = table.drop(columns=["arm", "y"]).assign(one=1.0).to_numpy(float)
    both = np.column_stack([table["arm"] == "treated", table["y"]])
    coef, _, rank, _ = np.linalg.lstsq(others, both)
    arm, y = (both - others @ coef).T
    df, left = len(y) - rank - 1, y - arm * (arm @ y) / (arm @ arm)
    return float(2 * student.ppf(0.95, df) * np.sqrt(left @ left / df / (arm @ arm)))


def run(model: str, truth: str, seed: int, chains: int) -> dict[str, Any]:
    table, effect = trial(truth, seed)
    options: dict[str, Any] = {"unshrunk": ["arm"], "chains": chains, "seed": seed}
    fit = ds.run_model(model, table, target="y", progress=False, **options)
    found = fit.contrast("arm").iloc[-1]
    return {
        "error": found["median"] - effect,
        "covered": bool(found["lower"] <= effect <= found["upper"]),
        "width": found["upper"] - found["lower"],
        "least_squares_width": least_squares_width(table),
        "right_groups": count_groups(fit.labels) == len(TRUTHS[truth][1]),
        "differs": bool(fit.differences().query("feature == 'arm[treated]'")["selected"].any()),
    }


def job_training() -> dict[str, Any]:
    X, y = tables.from_r("causaldata", "nsw_mixtape", "re78")
    fit = ds.run_model("additive-hs", (X.drop(columns="data_id"), y), unshrunk=["treat"])
    found = fit.contrast("treat").iloc[-1][["median", "lower", "upper"]].to_dict()
    return found | {"difference_in_means": y.groupby(X["treat"]).mean().diff().iloc[-1]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="data sets for each truth")
    parser.add_argument("--chains", type=int, default=4)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cells = [
        *product(range(max(options.seeds, 200)), ["hs-linear"], [*TRUTHS][:2]),
        *product(range(options.seeds), ["additive-hs"], TRUTHS),
    ]
    jobs = [{"model": m, "truth": t, "seed": s, "chains": options.chains} for s, m, t in cells]
    runs = collect(RUNS / "trials.jsonl", jobs, run).drop(columns="seed")
    by_cell = runs.groupby(["model", "truth"], sort=False)
    summary = by_cell.mean().assign(error_se=by_cell["error"].sem(), data_sets=by_cell.size())
    publish(summary.reset_index(), RESULTS / "trials.csv")
    real = collect(RUNS / "trials_nsw.jsonl", [{}], job_training)
    publish(real, RESULTS / "trials_nsw.csv")
    print(summary.round(3).to_string(), real.round().to_string(index=False), sep="\n")


if __name__ == "__main__":
    main()
