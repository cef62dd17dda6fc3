"""Whether shortlists hold effects planted on riboflavin's genes: `python -m benchmarks.shortlists`.

The genes are the most variable ones, whose operons make many near copies.
"""

import argparse
import time
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.results.z_scores import CLEAR

from .cases import tables
from .store import RESULTS, RUNS, collect, publish

# How many genes have an effect, and the share of the response's variance that they explain.
TRUTHS = (0, 0.0), (1, 0.5), (3, 0.5), (3, 0.8), (5, 0.8)


@cache
def most_variable(genes: int) -> pd.DataFrame:
    X = pd.read_csv(tables.outside("riboflavin.csv")).drop(columns="y")
    return X[X.var().nlargest(genes).index]


def plant(genes: int, effects: int, explained: float, seed: int) -> tuple[Any, set[str]]:
    """The data, and the genes that matter. Their effects are equal per sd, with random signs."""
    X, rng = most_variable(genes), np.random.default_rng([seed, effects])
    true = X.iloc[:, rng.choice(genes, effects, replace=False)]
    signal = (true / true.std()).to_numpy() @ rng.choice([-1.0, 1.0], effects)
    noise = signal.std() * np.sqrt(1 / explained - 1) if effects else 1.0
    return (X, signal + noise * rng.standard_normal(len(X))), set(true)


def run(model: str, genes: int, effects: int, explained: float, seed: int) -> dict[str, Any]:
    data, true = plant(genes, effects, explained, seed)
    fit = ds.run_model(model, data, chains=2, warmup=400, draws=500, seed=seed, progress=False)
    slopes = fit.coefficients(prob=CLEAR).query("cluster == 0")
    clear = set(slopes.query("lower > 0 or upper < 0")["feature"])
    start = time.process_time()
    listed = fit.shortlist().query("cluster == 0")
    seconds = time.process_time() - start
    sets = [set(members) for _, members in listed.groupby("set")["feature"]]
    return {
        "sets": len(sets),
        "right_sets": sum(bool(members & true) for members in sets),
        "members": len(listed),
        "clear": len(clear),
        "right_clear": len(clear & true),
        "seconds": seconds,
    }


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Counts for each truth, and for all. A set that holds two true genes counts once."""
    runs = runs.assign(fits=1, planted=runs["effects"]).drop(columns="seed")
    both = pd.concat([runs, runs.assign(effects="all", explained="all")])
    totals = both.groupby(["model", "genes", "effects", "explained"], sort=False).sum()
    return totals.assign(
        coverage=totals["right_sets"] / totals["sets"],
        members=totals["members"] / totals["sets"],
        seconds=totals["seconds"] / totals["fits"],
    ).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="hs-linear")
    parser.add_argument("--genes", type=int, default=100, help="up to 4088")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    case = {"model": options.model, "genes": options.genes}
    jobs = [
        case | {"effects": effects, "explained": explained, "seed": seed}
        for seed in range(options.seeds)
        for effects, explained in TRUTHS
    ]
    summary = summarise(collect(RUNS / "shortlists.jsonl", jobs, run))
    publish(summary, RESULTS / "shortlists.csv", by="genes")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
