"""The families that are defined by a distribution: `python -m benchmarks.zoo`.

`references` needs R, with MASS and pscl. `poisson` is a timing, and needs an idle machine.
"""

import argparse
import time
import warnings
from itertools import product
from typing import Any

import arviz as az
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import expit

import dpm_shrink as ds
from dpm_shrink.fit import posterior_of
from dpm_shrink.results.summaries import trend

from .cases.tables import from_r
from .peers import r
from .responses.families import plant, plant_lines
from .store import RESULTS, RUNS, collect, publish

# Each family's noise has an sd of about 0.4 on the scale of the planted lines.
SHAPE, PRECISION, STEEPNESS, RATINGS = 6.0, 30.0, 4.5, 7
TIMED: dict[str, Any] = {"hs-linear": {}, "additive-hs": {"groups": 2, "common": "linear"}}
REFERENCES = {
    "gamma": (("Ecdat", "Housing", "price"), "coef(glm(y ~ ., Gamma('log'), table))[-1]", {}),
    "ordinal": (("carData", "WVS", "poverty"), "coef(MASS::polr(factor(y) ~ ., table))", {}),
    "negbinomial": (
        ("pscl", "bioChemists", "art"),
        "coef(pscl::zeroinfl(y ~ ., table, dist = 'negbin'), 'count')[-1]",
        {"point_mass": 0},
    ),
}


def against_r(family: str) -> dict[str, Any]:
    source, call, options = REFERENCES[family]
    X, y = from_r(*source)
    X = pd.get_dummies(X, drop_first=True, dtype=float)
    if family == "ordinal":
        y = y.map({"Too Little": 1, "About Right": 2, "Too Much": 3})
    theirs = np.array(r.run(f"table <- tables[[1]]\ncat({call})", X.assign(y=y)), float)
    fit = ds.run_model("hs-linear", (X, y), family=family, progress=False, **options)
    ours = fit.coefficients()
    gaps = abs(ours["median"] - theirs) / (ours["upper"] - ours["lower"])
    return {
        "table": "/".join(source[:2]),
        "slopes": len(theirs),
        "held": int(((ours["lower"] <= theirs) & (theirs <= ours["upper"])).sum()),
        "largest_gap_in_widths": float(gaps.max()),
        "quiet": fit.diagnose().ok,
    }


def planted(family: str, groups: int, seed: int, chains: int) -> dict[str, Any]:
    rng = np.random.default_rng([27, seed])
    X, linear, _, _ = plant_lines(rng, groups)
    if family == "gamma":
        y = rng.gamma(SHAPE, np.exp(5 + linear) / SHAPE)
    elif family == "beta":
        y = rng.beta(PRECISION * expit(linear), PRECISION * expit(-linear))
    else:
        latent = STEEPNESS * linear + rng.logistic(size=len(X))
        y = 1 + np.digitize(latent, np.quantile(latent, np.arange(1, RATINGS) / RATINGS))
    options: dict[str, Any] = {"family": family, "seed": seed, "chains": chains}
    fit = ds.run_model("additive-hs", (X, y), progress=False, **options)
    return {"right": posterior_of(fit).groups == groups, "quiet": fit.diagnose().ok}


def poisson(model: str, seed: int) -> dict[str, Any]:
    """Over the slopes of the largest cluster. Seconds are the CPU's, without compiling."""
    data, slopes, rates = plant("poisson", seed)[0], [], []
    for family in ("poisson", "own-poisson"):
        options: dict[str, Any] = {"family": family, "seed": seed, "chains": 2, "progress": False}
        fit = ds.run_model(model, data, draws=1, **options, **TIMED[model])
        began = time.process_time()
        fit = fit.resume(2000, progress=False)
        seconds = time.process_time() - began
        draws = trend.in_units(posterior_of(fit), 0)[..., 1:].transpose(2, 0, 1)
        sizes = np.array([az.ess(own) for own in draws])
        slopes.append((draws.mean((1, 2)), draws.var((1, 2)) / sizes))
        rates.append((np.median(sizes) / seconds, sizes.min() / seconds))
    (first, first_error), (second, second_error) = slopes
    z = (first - second) / np.sqrt(first_error + second_error)
    median, least = np.divide(rates[1], rates[0])
    return {"rms_z": np.sqrt(np.mean(z**2)), "median_rate_ratio": median, "least_rate_ratio": least}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["references", "planted", "poisson"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--chains", type=int, default=4, help="for the planted groups")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # whether a fit was quiet is reported instead
    path, seeds = RUNS / f"zoo_{options.part}.jsonl", range(options.seeds)
    if options.part == "references":
        summary = collect(path, [{"family": family} for family in REFERENCES], against_r)
    elif options.part == "planted":
        cells = product(seeds, ("gamma", "beta", "ordinal"), (1, 2))
        jobs = [
            {"family": f, "groups": g, "seed": s, "chains": options.chains} for s, f, g in cells
        ]
        by_cell = collect(path, jobs, planted).groupby(["family", "groups", "chains"], sort=False)
        summary = by_cell[["right", "quiet"]].sum().assign(fits=options.seeds).reset_index()
    else:
        ds.register_family("own-poisson", lambda eta: dist.Poisson(jnp.exp(eta)))
        summary = collect(path, [{"model": m, "seed": s} for m in TIMED for s in seeds], poisson)
    publish(summary, RESULTS / f"zoo_{options.part}.csv")
    print(summary.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
