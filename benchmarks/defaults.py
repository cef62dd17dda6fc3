"""What default settings achieve on the simulation: `python -m benchmarks.defaults`."""

import warnings
from typing import Any

import arviz as az
import numpy as np

import dpm_shrink as ds

from .cases.simulated import fit_and_score
from .store import RESULTS, RUNS, collect, publish

SHORT = {"chains": 1, "warmup": 500, "draws": 500}
HARD = ((200, 50, 10), (200, 100, 10), (200, 200, 10), (400, 100, 10))  # the paper's ARI is ≤ 0.92


def agreement(n: int, p: int, clusters: int) -> dict[str, float]:
    """The largest R-hat of σ and the true non-zero slopes, with the paper's prior."""
    sim = ds.simulate(n, p, clusters)
    fit = ds.run_model("hs-dpm", (sim.X, sim.y), prior="paper", progress=False)
    posterior, members = fit.idata.posterior, np.unique(fit.labels, return_index=True)[1]
    slopes = posterior["coef"].values[:, :, sim.coef[sim.labels[members]] != 0]
    traces = [posterior["sigma"].values, *np.moveaxis(slopes, 2, 0)]
    rhat = max(float(az.rhat(trace)) for trace in traces)
    return {"ari": ds.metrics.ari(sim.labels, fit.labels), "rhat": rhat}


def run(study: str, shape: list[int], **options: Any) -> dict[str, float]:
    n, p, clusters = shape
    if study == "agreement":
        return agreement(n, p, clusters)
    return fit_and_score(n=n, p=p, clusters=clusters, **options)


def main() -> None:
    warnings.simplefilter("ignore")
    jobs: list[dict[str, Any]] = [
        {"study": "agreement", "shape": shape}
        for shape in ((200, 50, 4), (200, 100, 4), (400, 100, 10))
    ]
    jobs += [
        {"study": "paper design", "shape": shape, "model": "shared-hs-dpm", "design": "paper"}
        | {"seed": seed, **SHORT}
        for shape in HARD
        for seed in range(3)
    ]
    jobs += [
        {"study": "disjoint", "shape": (200, 50, 10), "model": model}
        | {"supports": "disjoint", "seed": seed}
        for model in ("hs-dpm", "shared-hs-dpm")
        for seed in range(20)  # a few data sets hold most of the error
    ]
    runs = collect(RUNS / "defaults.jsonl", jobs, run).fillna({"model": "hs-dpm"})
    cells = runs.groupby(["study", "shape", "model"], sort=False)
    summary = cells[["ari", "rhat", "l2", "oracle_l2"]].mean().reset_index()
    publish(summary, RESULTS / "defaults.csv")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
