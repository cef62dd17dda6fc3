"""Groups among more covariates than rows: `python -m benchmarks.wide_groups`."""

import argparse
import warnings
from itertools import product
from typing import Any

import dpm_shrink as ds

from .cases.wide import COVARIATES, TRUTHS, wide
from .groups import count_groups
from .store import RESULTS, RUNS, collect, publish

LEAST_ARI = 0.25  # of groups that count as found. Hidden ones overlap, so that 0.55 is the best


def run(covariates: str, truth: str, seed: int) -> dict[str, Any]:
    table = wide(covariates, truth, seed)
    fit = ds.run_model("additive-hs", (table.X, table.y), chains=2, draws=300, seed=seed)
    groups, ari = count_groups(fit.labels), ds.metrics.ari(table.labels, fit.labels)
    right = groups == 1 if truth == "none" else groups == 2 and ari >= LEAST_ARI
    return {"groups": groups, "ari": ari, "right": bool(right)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = [
        {"covariates": covariates, "truth": truth, "seed": seed}
        for seed, covariates, truth in product(seeds, COVARIATES, TRUTHS)
    ]
    runs = collect(RUNS / "wide_groups.jsonl", jobs, run).drop(columns="seed")
    summary = runs.groupby(["covariates", "truth"]).mean().assign(fits=len(seeds)).reset_index()
    publish(summary, RESULTS / "wide_groups.csv")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
