"""Treatments on real covariates: `python -m benchmarks.trials`."""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

import dpm_shrink as ds

from .cases import tables
from .cases.treatments import TRUTHS, trial
from .groups import count_groups
from .store import RESULTS, RUNS, collect, publish

MODELS = "hs-linear", "additive-hs"


def least_squares(table: pd.DataFrame) -> tuple[float, float]:
    """Its estimate, and the width of its 90% interval from robust errors (HC1), by any subject."""
    others = table.drop(columns=["arm", "y", "id"], errors="ignore").assign(one=1.0).to_numpy(float)
    both = np.column_stack([table["arm"] == "treated", table["y"]])
    coef, _, rank, _ = np.linalg.lstsq(others, both)
    arm, y = (both - others @ coef).T
    effect = arm @ y / (arm @ arm)
    scores = np.bincount(table.get("id", table.index), arm * (y - arm * effect)) / (arm @ arm)
    units = len(scores)
    variance = scores @ scores * units / (units - 1) * (len(y) - 1) / (len(y) - rank - 1)
    return float(effect), float(2 * student.ppf(0.95, units - 1) * np.sqrt(variance))


def run(model: str, truth: str, seed: int, chains: int, draws: int) -> dict[str, Any]:
    """The treatment is unshrunk in half of the data sets of each table."""
    table, effect, groups = trial(truth, seed)
    options: dict[str, Any] = {"chains": chains, "warmup": draws, "draws": draws, "seed": seed}
    options |= {"unshrunk": ["arm"]} if (unshrunk := seed // 4 % 2 == 0) else {}
    options |= {"subject": "id"} if "id" in table else {}
    fit = ds.run_model(model, table, target="y", progress=False, **options)
    found, (theirs, their_width) = fit.contrast("arm").iloc[-1], least_squares(table)
    covered = bool(found["lower"] <= effect <= found["upper"])
    differs = bool(fit.differences().query("feature == 'arm[treated]'")["selected"].any())
    return {
        "error": found["median"] - effect,
        "covered": covered,
        "covered_if_shrunk": np.nan if unshrunk else float(covered),
        "width": found["upper"] - found["lower"],
        "least_squares_covered": bool(abs(theirs - effect) <= their_width / 2),
        "least_squares_width": their_width,
        "right_groups": count_groups(fit.labels) == groups,
        "differs_if_unshrunk": float(differs) if unshrunk else np.nan,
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
    parser.add_argument("--draws", type=int, default=1000, help="and sweeps of warm-up")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--truths", nargs="+", choices=TRUTHS, default=[*TRUTHS])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    lengths = {"chains": options.chains, "draws": options.draws}
    cells = product(range(options.seeds), options.models, options.truths)
    jobs = [{"model": m, "truth": t, "seed": s, **lengths} for s, m, t in cells]
    runs = collect(RUNS / "trials.jsonl", jobs, run).drop(columns="seed")
    by_cell = runs.groupby(["model", "truth"], sort=False)
    summary = by_cell.mean().assign(error_se=by_cell["error"].sem(), data_sets=by_cell.size())
    summary.insert(0, "cell", [", ".join(cell) for cell in summary.index])
    publish(summary, RESULTS / "trials.csv", by="cell")
    real = collect(RUNS / "trials_nsw.jsonl", [{}], job_training)
    publish(real, RESULTS / "trials_nsw.csv")
    print(summary.round(3).to_string(), real.round().to_string(index=False), sep="\n")


if __name__ == "__main__":
    main()
