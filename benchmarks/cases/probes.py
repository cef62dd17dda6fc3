"""The measurements of `speed`, each run in a process of its own.

Imports are local, since a whole process's time is among the things measured.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import count, islice, takewhile
from typing import Any

import numpy as np

import dpm_shrink as ds

Shape = tuple[int, int, int]
Figures = dict[str, float]
WARMUP, DRAWS = 2000, 3000
USUAL_WARMUP, ENOUGH = 1000, 400  # sweeps, and effective draws
SEEDS = 3  # data sets per shape: the least of many ESS estimates is noisy


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def least_ess(sigma: np.ndarray, global_scale: np.ndarray, coef: np.ndarray) -> float:
    """Bulk ESS of one chain's draws, which run along the first axis."""
    import arviz as az

    columns = np.column_stack([sigma, global_scale, coef[:, :, :5].reshape(len(coef), -1)])
    return min(float(az.ess(column[None], method="bulk")) for column in columns.T)


def _fit(sim: Any, model: str = "hs-dpm", **options: Any) -> Any:
    return ds.run_model(model, (sim.X, sim.y), progress=False, **{"chains": 1} | options)


def _compile(sim: Any, **options: Any) -> float:
    return timed(lambda: _fit(sim, **options | {"warmup": 1, "draws": 1}))[1]


def _rates(runs: list[tuple[float, float]], sweeps: int) -> Figures:
    ess, seconds = np.mean(runs, axis=0)
    return {"ess": ess, "ms_per_sweep": 1000 * seconds / sweeps, "ess_per_second": ess / seconds}


def ess_ours(shape: Shape) -> Figures:
    compiling, runs = _compile(ds.simulate(*shape), prior="paper"), []
    for seed in range(SEEDS):
        sim, options = ds.simulate(*shape, seed=seed), {"warmup": WARMUP, "draws": DRAWS}
        fit, seconds = timed(lambda: _fit(sim, prior="paper", **options))  # noqa: B023
        drawn = (fit.idata.posterior[name].values[0] for name in ("sigma", "global_scale", "coef"))
        runs.append((least_ess(*drawn), seconds))
    return _rates(runs, WARMUP + DRAWS) | {"compile_seconds": compiling}


def _peer(shape: Shape, seed: int = 0) -> Any:
    """Started at the true partition, which it could not find by itself."""
    from ..peers.numpy_gibbs import sample

    sim = ds.simulate(*shape, seed=seed)
    return sample(sim.X, sim.y, sim.labels, WARMUP, DRAWS, seed)


def ess_numpy(shape: Shape) -> Figures:
    runs = [timed(lambda: _peer(shape, seed)) for seed in range(SEEDS)]  # noqa: B023
    found = [(least_ess(d.sigma, d.global_scale, d.coef), seconds) for d, seconds in runs]
    return _rates(found, WARMUP + DRAWS)


def ess_nuts(shape: Shape) -> Figures:
    from ..peers.nuts import sample

    *drawn, compiling, seconds = sample(ds.simulate(*shape), warmup=100, draws=100)
    return _rates([(least_ess(*drawn), seconds)], 200) | {"compile_seconds": compiling}


def sweep_costs(cases: list[dict[str, Any]]) -> Figures:
    """Milliseconds per sweep after warm-up, from the true clusters so that all have as many."""
    from ..peers.truth import from_true_clusters

    costs = {}
    for number, case in enumerate(cases):
        sim = ds.simulate(*case.pop("shape"))
        draws = 2000 if sim.X.size < 30_000 else 300
        options = {"chains": 1, "warmup": 250, "draws": 1} | case
        fit = ds.Fit(
            *from_true_clusters(options.pop("model", "hs-dpm"), sim, **options).finish().result()
        )
        costs[str(number)] = 1000 * timed(lambda: fit.resume(draws=draws))[1] / draws  # noqa: B023
    return costs


def four_chains() -> Figures:
    sim = ds.simulate(200, 100, 4)
    _compile(sim, prior="paper")
    return {"seconds": timed(lambda: _fit(sim, prior="paper", chains=4))[1]}


def batch(rows: int, p: int, loop: bool = False) -> Figures:
    """32 one-chain fits, after compiling."""
    sims = [ds.simulate(rows - seed % 16, p, 3, seed=seed) for seed in range(32)]
    _compile(sims[0])
    if loop:
        return {"seconds": timed(lambda: [_fit(sim) for sim in sims])[1]}
    pairs = [(sim.X, sim.y) for sim in sims]
    return {"seconds": timed(lambda: ds.fit_many("hs-dpm", pairs, chains=1))[1]}


def _lengths() -> Iterator[int]:
    return (round(ENOUGH * 1.1**step) for step in count())


def enough_numpy(shape: Shape) -> Figures:
    """Stops at the first of some lengths with enough effective draws, and times its own checks."""
    from ..peers.numpy_gibbs import chain

    sim, checking = ds.simulate(*shape), 0.0
    sweeps = islice(chain(sim.X, sim.y, sim.labels, 0), USUAL_WARMUP, None)
    kept: list[Any] = []
    for length in _lengths():
        more = islice(sweeps, length - len(kept))
        kept += [(own.sigma, own.global_scale, own.coef[:, :5].copy()) for own in more]
        ess, seconds = timed(lambda: least_ess(*map(np.array, zip(*kept, strict=True))))  # noqa: B023
        checking += seconds
        if ess >= ENOUGH:
            break
    return {"draws": length, "checking": checking}


def enough_ours(shape: Shape) -> Figures:
    """The first of those lengths for us. A shorter run with this seed makes the same draws."""
    fit = _fit(ds.simulate(*shape), prior="paper", warmup=USUAL_WARMUP, draws=15 * ENOUGH)
    drawn = [fit.idata.posterior[name].values[0] for name in ("sigma", "global_scale", "coef")]
    lengths = takewhile(lambda length: length <= len(drawn[0]), _lengths())
    return {"draws": next(n for n in lengths if least_ess(*(own[:n] for own in drawn)) >= ENOUGH)}


def one_chain(shape: Shape, draws: int) -> Figures:
    _fit(ds.simulate(*shape), prior="paper", warmup=USUAL_WARMUP, draws=draws)
    return {}


def two_groups(rows: int, p: int, **options: int) -> dict[str, float]:
    """`additive-hs` on two groups, a curve and a pair."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, p))
    y = 2 * X[:, 0] + 2 * np.sin(2 * X[:, 1]) + X[:, 2] * X[:, 3] + rng.normal(size=rows)
    y += (X[:, 4] > 0) * (3 - 4 * X[:, 0])
    fit, seconds = timed(lambda: ds.run_model("additive-hs", (X, y), progress=False, **options))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"seconds": seconds, "peak_gb": peak, "ari": ds.metrics.ari(X[:, 4] > 0, fit.labels)}


def first_summary(model: str, path: str = "") -> Figures:
    """Of a file whose response is `y`, or of a simulated table."""
    if path:
        str(ds.run_model(model, path, target="y", progress=False))
    else:
        str(_fit(ds.simulate(500, 10, 3), model, chains=4))
    return {}


def least_sweep(shape: Shape) -> Figures:
    """A sweep's time beside the least that this core needs for its bytes and its flops.

    A sweep must read each row once, and score it under each cluster: a product with the slopes, and
    one with the covariates and their squares. Cross-products change only for rows that moved.
    """
    n, p, clusters = shape
    size, flops = 8 * n * (p + 1), 2 * n * clusters * (3 * p + 1)
    table, square = np.ones(size // 8), np.ones((1000, 1000))
    reading = min(timed(lambda: table @ table)[1] for _ in range(20))
    computing = min(timed(lambda: square @ square)[1] for _ in range(5)) * flops / 2e9
    sweep = sweep_costs([{"shape": shape}])["0"]
    least = 1000 * max(reading, computing)
    found = {"MB": size / 1e6, "Mflop": flops / 1e6, "least, ms": least, "sweep, ms": sweep}
    return found | {"sweep / least": sweep / least}


def default_fit(shape: Shape) -> Figures:
    sim = ds.simulate(*shape)
    fit = _fit(sim, chains=4)
    fit.summary(), fit.coefficients(), fit.idata
    return {
        "ari": ds.metrics.ari(sim.labels, fit.labels),
        "l2": ds.metrics.l2(sim.y_test, fit.predict(sim.X_test)),
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
