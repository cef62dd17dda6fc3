"""Whether every seed tells the same story: `python -m benchmarks.agreement`."""

import argparse
import time
import warnings
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

import dpm_shrink as ds
from dpm_shrink.fit import posterior_of
from dpm_shrink.results.diagnostics.groupings import findings
from dpm_shrink.results.diagnostics.mixing import rhat_and_ess
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.predictive.likelihood import pointwise
from dpm_shrink.results.predictive.mixture import Predictive

from .cases import MIXTURE, tables
from .cases.planted import plant
from .store import RESULTS, RUNS, collect, publish

PLANTED = {"latent": "diabetes", "threshold": "diabetes", "three": "diabetes"}
CASES = ("NPreg", *PLANTED, *tables.NAMES)
SAME_FINDING = 0.8  # the Jaccard index from which two seeds' groups are one finding
MOST_RHAT, ROWS = 1.05, 200


def _data(case: str) -> tuple[Any, dict[str, Any]]:
    if case == "NPreg":
        return tables.outside("flexmix/NPreg.csv"), {"formula": "yn ~ x + I(x**2)"}
    return (plant(PLANTED[case], case, 0)[:2] if case in PLANTED else tables.load(case)), {}


def run(case: str, seed: int, tempering: int) -> dict[str, Any]:
    data, options = _data(case)
    began = time.process_time()
    options |= MIXTURE | {"seed": seed, "tempering": tempering or False}
    fit = ds.run_model("additive-hs", data, progress=False, **options)
    seconds, posterior = time.process_time() - began, posterior_of(fit)
    X, means = posterior.table.X[evenly(posterior.rows, ROWS)], []
    for chain in posterior.draws:
        each = Predictive(posterior.problem, chain.detailed())
        picks = np.tile(each.components.first, (len(X), 1))
        means.append(each.means_by_draw(X, picks)[0].T)
    return {
        "quiet": fit.diagnose().ok,
        "settled_rows": float(np.mean(rhat_and_ess(np.stack(means))[0] <= MOST_RHAT)),
        "cpu_seconds": seconds,
        "labels": fit.labels.tolist(),
        "findings": [int(finding.cluster) for finding in findings(posterior)],
    }


def between_seeds(runs: pd.DataFrame) -> pd.Series:
    labels = [np.array(own) for own in runs["labels"]]
    pairs = [ds.metrics.ari(a, b) for a, b in combinations(labels, 2)]

    def recurs(rows: np.ndarray) -> float:
        def found(other: np.ndarray) -> bool:
            groups = other == np.arange(other.max() + 1)[:, None]
            return bool(((groups & rows).sum(1) / (groups | rows).sum(1)).max() >= SAME_FINDING)

        return float(np.mean([*map(found, labels)]))

    claimed = zip(labels, runs["findings"], strict=True)
    shares = [recurs(own == cluster) for own, clusters in claimed for cluster in clusters]
    return pd.Series(
        {
            "seeds": len(runs),
            **runs[["quiet", "settled_rows", "cpu_seconds"]].astype(float).mean(),
            "median_ari": np.median(pairs),
            "least_ari": min(pairs),
            "findings": len(shares) / len(runs),
            "recurrence": np.mean(shares) if shares else np.nan,
        }
    )


def stacking(table: str) -> dict[str, float]:
    """Held-out log density, with chains weighted equally and by leave-one-out (Yao et al. 2022)."""
    X, y = (np.asarray(part, float) for part in tables.load(table))
    train, test = next(iter(tables.folds(len(y))))
    fit = ds.run_model("additive-hs", (X[train], y[train]), progress=False, **MIXTURE)
    posterior = posterior_of(fit)
    terms = pointwise(posterior)
    ratios = np.minimum(softmax(-terms, axis=1), terms.shape[1] ** -0.5)
    left_out = logsumexp(terms, axis=1, b=ratios / ratios.sum(axis=1, keepdims=True))
    weights = equal = np.full((len(terms), 1), 1 / len(terms))
    for _ in range(500):
        weights = softmax(left_out + np.log(weights + 1e-300), axis=0).mean(axis=1, keepdims=True)
    chains = (Predictive(posterior.problem, chain.detailed()) for chain in posterior.draws)
    each = [chain.log_density(X[test], y[test]) for chain in chains]
    both = {"equal": equal, "stacked": weights}
    return {name: float(logsumexp(each, axis=0, b=own).mean()) for name, own in both.items()}


def tehran(tempering: int) -> dict[str, Any]:
    """The paper's analysis: each chain's distribution of the number of clusters."""
    X, y = tables.load("tehran")
    data, prior = ((X - X.mean()) / X.std(ddof=0), y - y.mean()), ds.Prior.paper(alpha_rate=20)
    fit = ds.run_model("hs-dpm", data, prior=prior, tempering=tempering or False, progress=False)
    counts = np.quantile(posterior_of(fit).per_draw("count"), [0.05, 0.95], 1, method="nearest")
    spans = " ".join(f"{low}-{high}" for low, high in counts.T)
    return {"clusters_by_chain": spans, "round_trips": str(fit.diagnose().round_trips)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=CASES)
    parser.add_argument("--tempered", nargs="*", choices=CASES, default=["tone", "mcycle"])
    parser.add_argument(
        "--slow-seeds", type=int, default=10, help="if tempered, or on large tables"
    )
    parser.add_argument("--rungs", type=int, default=12)
    parser.add_argument("--parts", nargs="+", default=["seeds", "stacking", "tehran"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # whether a fit was quiet is reported instead
    wanted = [(case, 0) for case in options.cases] + [(c, options.rungs) for c in options.tempered]
    for part in options.parts:
        path = RUNS / f"agreement_{part}.jsonl"
        if part == "seeds":
            slow = "tehran", "concrete", "wine"
            jobs = [
                {"case": case, "seed": seed, "tempering": rungs}
                for case, rungs in wanted
                for seed in range(options.slow_seeds if rungs or case in slow else options.seeds)
            ]
            cells = collect(path, jobs, run).groupby(["case", "tempering"], sort=False)
            summary = cells.apply(between_seeds).reset_index()
        elif part == "stacking":
            summary = collect(path, [{"table": table} for table in tables.NAMES], stacking)
        else:
            summary = collect(path, [{"tempering": n} for n in (0, options.rungs)], tehran)
        publish(summary, RESULTS / f"agreement_{part}.csv")
        print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
