"""method="svi" against MCMC on a million rows: python -m benchmarks.long_tables

Each measurement has a process of its own. A stopped run goes on where it was; --fresh starts again.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.engine.driver import rounds
from dpm_shrink.engine.runtime import cores, find_devices
from dpm_shrink.metrics import ari, l2
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.summaries import trend

from ..peers.truth import from_true_clusters
from ..store import RESULTS, RUNS, collect, publish

MODELS = "hs-dpm", "shared-hs-dpm"
ROWS, P, CLUSTERS, TEST_ROWS = 1_000_000, 20, 4, 10_000


def svi(model: str, sim: Any) -> dict[str, Any]:
    """A default call, with its compilations and the point partition."""
    wall, cpu = time.perf_counter(), time.process_time()
    fit = ds.run_model(model, (sim.X, sim.y), method="svi")
    labels = fit.labels
    spent = {"wall_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}
    found = {"clusters": int(labels.max()) + 1, "ari": ari(sim.labels, labels)}
    return spent | found | {"l2": l2(sim.y_test, fit.predict(sim.X_test))}


def mcmc(model: str, sim: Any) -> dict[str, Any]:
    """One short chain, extrapolated to the default run on all cores. Both favour MCMC."""
    run = from_true_clusters(model, sim, chains=1, warmup=20, draws=20)
    steps = rounds([run], find_devices("cpu"))
    marks = [(done, time.perf_counter(), time.process_time()) for done in steps]
    run.finish()  # raises if a sweep failed
    sweeps, wall, cpu = np.subtract(marks[-1], marks[0])  # the first round compiles
    default = check_settings(model)
    total = default.chains * default.sweeps
    return {
        "sweep_s": wall / sweeps,
        "wall_s": wall / sweeps * total / min(cores(), default.chains),
        "cpu_s": cpu / sweeps * total,
        "l2": l2(sim.y_test, ds.Fit(*run.result()).predict(sim.X_test)),
    }


def intervals(model: str, sim: Any) -> dict[str, Any]:
    """Widths of 90% intervals relative to MCMC's, and gaps between ends in MCMC's widths."""
    exact = ds.Fit(
        *from_true_clusters(model, sim, chains=2, warmup=100, draws=400).finish().result()
    )
    approximate = ds.run_model(model, (sim.X, sim.y), method="svi")
    ours, theirs = bounds(approximate, sim), bounds(exact, sim)
    found = {"mcmc_rhat": exact.diagnose().max_rhat}
    for name, reference in theirs.items():
        ratio = np.diff(ours[name]) / np.diff(reference)
        gap = abs(ours[name] - reference) / np.diff(reference)
        for summary in (np.min, np.median, np.max):
            found[f"{name}_width_{summary.__name__}"] = float(summary(ratio))
        for summary in (np.median, np.max):
            found[f"{name}_gap_{summary.__name__}"] = float(summary(gap))
    return found


def bounds(fit: Any, sim: Any) -> dict[str, np.ndarray]:
    """(quantity, 2) by kind, with the clusters in the simulation's order."""
    order = [np.bincount(fit.labels[sim.labels == k]).argmax() for k in range(CLUSTERS)]

    def central(draws: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.quantile(draws, [0.05, 0.95], axis=(0, 1)), 0, -1)

    posterior = fit._posterior  # fit.idata would compute every row's likelihood too
    coef = np.stack([central(trend.in_units(posterior, k)) for k in order])
    scale = posterior.global_scale()
    return {
        "intercept": coef[:, 0],
        "signal": coef[:, 1:][sim.coef != 0],
        "null": coef[:, 1:][sim.coef == 0],
        "sigma": central(posterior.sigma()),
        "global_scale": central(scale[..., order] if scale.ndim == 3 else scale),
        "predictive": fit.predict_interval(sim.X_test[:500]),
    }


def measure(kind: str, model: str, rows: int) -> dict[str, Any]:
    sim = ds.simulate(rows, P, CLUSTERS, n_test=TEST_ROWS)
    found = {"svi": svi, "mcmc": mcmc, "intervals": intervals}[kind](model, sim)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1 if sys.platform == "darwin" else 1024
    return found | {"peak_gb": peak * unit / 1e9, "load": os.getloadavg()[0]}


def in_subprocess(**job: Any) -> dict[str, Any]:
    environment = dict(os.environ)
    if job["kind"] == "svi":  # its time includes compiling
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        environment["DPM_SHRINK_NO_CACHE"] = "1"
    command = [sys.executable, "-m", "benchmarks.long_tables", "--job", json.dumps(job)]
    return json.loads(subprocess.check_output(command, env=environment, cwd=RUNS.parents[1]))


def figures(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """A row per figure, with the commit that is checked out."""
    names = ["kind", "model", "rows"]
    long = pd.concat(frame.reset_index().melt(names, var_name="figure") for frame in frames)
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    try:
        commit = subprocess.check_output(command, cwd=RUNS.parents[1], text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        commit = "unknown"
    return long.assign(commit=commit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS, help="a tenth for the intervals")
    parser.add_argument("--fresh", action="store_true", help="discard the stored measurements")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options, path = parser.parse_args(), RUNS / "long_tables.jsonl"
    if options.job:
        return print(json.dumps(measure(**options.job)))
    if options.fresh:
        path.unlink(missing_ok=True)

    def table(kind: str, rows: int) -> Any:
        jobs = [{"kind": kind, "model": model, "rows": rows} for model in MODELS]
        return collect(path, jobs, in_subprocess).set_index("model")

    fast, slow = table("svi", options.rows), table("mcmc", options.rows)
    compared = table("intervals", options.rows // 10)
    fast["l2_ratio"] = fast.l2 / slow.l2
    fast["times_sooner"], fast["times_less_cpu"] = (
        slow.wall_s / fast.wall_s,
        slow.cpu_s / fast.cpu_s,
    )
    for frame in (fast, slow, compared):
        print(f"\n{frame.T.to_string()}")
    if options.rows == ROWS:
        publish(figures([fast, slow, compared]), RESULTS / "long_tables.csv")


if __name__ == "__main__":
    main()
