"""Groups planted under each family: `python -m benchmarks.responses.families`."""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import dpm_shrink as ds
from dpm_shrink.fit import posterior_of

from ..store import RESULTS, RUNS, collect, publish

TRUTHS = "binomial", "poisson", "negbinomial", "one overdispersed", "censored", "censoring ignored"
TRIALS, DISPERSION, NOISE, CENSORED = 20, 5.0, 0.4, 0.35
SLOPES = np.array([[0.7, -0.5, 0.4], [-0.7, -0.5, 0.4]])  # per sd, in each group
SECOND_SHARE, SHIFT = 0.4, 0.8
# The greatest correlation of a planted column with another planted one, and with any other.
UNLIKE, TWINS = 0.7, 0.85


def plant_lines(rng: np.random.Generator, groups: int) -> tuple[np.ndarray, ...]:
    """The covariates, the linear predictor, the labels of one group or two, and their slopes."""
    from sklearn.datasets import load_breast_cancer

    X = load_breast_cancer().data
    X = ((X - X.mean(axis=0)) / X.std(axis=0)).clip(-3, 3)
    chosen: list[int] = []
    alike = abs(np.corrcoef(X.T)) - np.eye(X.shape[1])
    for column in rng.permutation(np.flatnonzero(alike.max(axis=1) < TWINS)):
        if (alike[column, chosen] < UNLIKE).all():
            chosen.append(column)
    slopes = np.zeros((2, X.shape[1]))
    slopes[:, chosen[:3]] = SLOPES
    labels = (rng.random(len(X)) < SECOND_SHARE * (groups > 1)).astype(int)
    return X, SHIFT * labels + np.sum(X * slopes[labels], axis=1), labels, slopes


def plant(truth: str, seed: int) -> tuple[Any, dict[str, Any], np.ndarray, np.ndarray]:
    """The data and options, the labels, and each group's slopes."""
    rng = np.random.default_rng(seed)
    X, linear, labels, slopes = plant_lines(rng, 1 if truth == "one overdispersed" else 2)
    options: dict[str, Any] = {"family": truth}
    if truth == "binomial":
        y, options["trials"] = rng.binomial(TRIALS, expit(linear - SHIFT / 2)), TRIALS
    elif truth == "poisson":
        y = rng.poisson(np.exp(2 + linear))
    elif truth in ("negbinomial", "one overdispersed"):
        size = DISPERSION if labels.any() else 1.0
        y = rng.poisson(np.exp(2 + linear) * rng.gamma(size, 1 / size, len(X)))
        options["family"] = "negbinomial"
    else:
        y, bound = linear + NOISE * rng.normal(size=len(X)), rng.normal(0, 0.5, len(X))
        bound += np.quantile(y - bound, 1 - CENSORED)
        options = {"censored": y > bound} if truth == "censored" else {}
        y = np.minimum(y, bound)
    return (X, y), options, labels, slopes


def run(truth: str, seed: int) -> dict[str, Any]:
    data, options, labels, slopes = plant(truth, seed)
    fit = ds.run_model("additive-hs", data, seed=seed, progress=False, **options)
    groups, table = posterior_of(fit).groups, fit.coefficients()
    found = table[table["cluster"] < groups]
    true = np.concatenate(
        [slopes[np.bincount(labels[fit.labels == k]).argmax()] for k in range(groups)]
    )
    covered, planted = (found["lower"] <= true) & (true <= found["upper"]), true != 0
    return {
        "right": bool(groups == labels.max() + 1),
        "planted_coverage": float(covered[planted].mean()),
        "null_coverage": float(covered[~planted].mean()),
        "over_truth": float(np.mean(found["median"][planted] / true[planted])),
        "quiet": fit.diagnose().ok,
    }


def sweep_seconds(model: str, truth: str) -> dict[str, Any]:
    """Of the CPU, on the same covariates."""
    (X, y), options, _, _ = plant("poisson" if truth == "bernoulli" else truth, 0)
    if truth == "bernoulli":
        y, options = y > np.median(y), {"family": truth}
    fit = ds.run_model(model, (X, y), chains=1, warmup=500, draws=1, progress=False, **options)
    began = time.process_time()
    fit.resume(1000, progress=False)
    return {"seconds": (time.process_time() - began) / 1000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cost-of", default="shared-hs-dpm", help="the model that is timed")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # whether a fit was quiet is reported instead
    jobs = [{"truth": truth, "seed": seed} for seed in range(options.seeds) for truth in TRUTHS]
    runs = collect(RUNS / "families.jsonl", jobs, run).drop(columns="seed")
    summary = runs.groupby("truth", sort=False).mean().assign(fits=options.seeds)
    timed = "bernoulli", "binomial", "poisson", "negbinomial", "censored"
    jobs = [{"model": options.cost_of, "truth": truth} for truth in timed]
    seconds = collect(RUNS / "family_costs.jsonl", jobs, sweep_seconds)["seconds"]
    summary["sweep_over_bernoulli"] = pd.Series((seconds / seconds[0]).to_numpy(), timed)
    publish(summary.reset_index(), RESULTS / "families.csv")
    print(summary.to_string())


if __name__ == "__main__":
    main()
