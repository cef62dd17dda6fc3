"""A GPU against the same machine's CPU cores: `python -m benchmarks.accelerator [CASE ...]`.

Each case's row is printed and saved as it ends, in a file with the card's name. Each device has a
process of its own and an empty cache, and runs as many sweeps as it has time for. The times are the
sampler's, without the checks that follow it on the host.
"""

import argparse
import multiprocessing
import os
import re
import resource
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.batch.dispatch import MOST_LANES
from dpm_shrink.engine.driver import Run, rounds
from dpm_shrink.engine.runtime import cores, find_devices, programs
from dpm_shrink.problem.posing import Problem
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.diagnostics.convergence import examine
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.run import checked_problem
from dpm_shrink.tables.table import prepare

from .store import RESULTS, publish

AT_ONCE = MOST_LANES // 4  # tables of four chains, as in a batch
# Tables, rows and columns.
SHAPES = {
    "small": (1, 200, 20),
    "batch": (256, 200, 20),
    "long": (1, 100_000, 20),
    "wide": (1, 200, 5000),
}
CASES = [f"{model}/{shape}" for model in ("hs-dpm", "additive-hs") for shape in SHAPES]
LIMIT = 290  # seconds for a case, on both devices
SAMPLING = 40  # seconds that a device is meant to sample for
PROBE, LEAST_DRAWS, MOST_DRAWS = 3, 20, 400  # of a chain, each after as many sweeps of warm-up
JUDGED = 4  # tables whose effective sample size stands for all


class Clock:
    """Tells the time in which some thread was compiling from the rest."""

    def __init__(self) -> None:
        self._spans: list[tuple[float, float]] = []

    @contextmanager
    def watching(self) -> Iterator[None]:
        program = programs.program

        def timed(*arguments: Any) -> Any:
            began, found = time.perf_counter(), program(*arguments)
            self._spans.append((began, time.perf_counter()))
            return found

        with patch.object(programs, "program", timed):
            yield

    @property
    def compiling(self) -> float:
        total = reached = 0.0
        for began, ended in sorted(self._spans):
            total, reached = total + max(ended - max(began, reached), 0), max(reached, ended)
        return total

    def now(self) -> float:
        """Stands still while anything compiles."""
        return time.perf_counter() - self.compiling


def posed(case: str, draws: int, tables: int) -> list[Problem]:
    model, shape = case.split("/")
    found = []
    for seed in range(tables):
        sim = ds.simulate(*SHAPES[shape][1:], 4, seed=seed)
        groups = 4 if model == "additive-hs" else None
        settings = check_settings(model, groups=groups, warmup=draws, draws=draws, seed=seed)
        found.append(checked_problem(prepare((sim.X, sim.y)), settings))
    return found


def sampled(problems: list[Problem], device: str, clock: Clock) -> tuple[list[Run], float]:
    """The first few runs, and the seconds of all the sweeps, in the groups that a batch has."""
    devices, kept, seconds = find_devices(device)[:1], [], 0.0
    for first in range(0, len(problems), AT_ONCE):
        runs = [Run.start(problem) for problem in problems[first : first + AT_ONCE]]
        began = clock.now()
        for _ in rounds(runs, devices):
            pass
        seconds += clock.now() - began
        if failure := next((run.error for run in runs if run.error), None):
            raise failure
        kept = [*kept, *runs][:JUDGED]
    return kept, seconds


def measure(case: str, device: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    tables, clock = SHAPES[case.split("/")[1]][0], Clock()
    with clock.watching():
        probe = posed(case, PROBE, min(tables, AT_ONCE))
        a_draw = sampled(probe, device, clock)[1] / PROBE * tables / len(probe)
        draws = int(np.clip(SAMPLING / a_draw, LEAST_DRAWS, MOST_DRAWS))
        runs, seconds = sampled(posed(case, draws, tables), device, clock)
    ess = tables * np.mean([examine(Posterior(*run.result())).min_ess for run in runs])
    on_device = (find_devices(device)[0].memory_stats() or {}).get("peak_bytes_in_use", np.nan)
    return {
        "sweeps": 2 * draws,
        "compiling": clock.compiling,
        "sampling": seconds,
        "sweeps_per_second": tables * 2 * draws / seconds,
        "ess_per_second": ess / seconds,
        "host_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "device_gb": on_device / 1e9,
    }


def row(case: str, devices: list[str], limit: float) -> dict[str, Any]:
    """A device that fails, or runs out of its share of the time, gets a note and no figures."""
    found: dict[str, Any] = {"case": case, "cores": cores()}
    deadline = time.monotonic() + limit
    for turn, device in enumerate(devices):
        share = (deadline - time.monotonic()) * (0.6 if turn < len(devices) - 1 else 1)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                own = pool.apply_async(measure, (case, device)).get(share)
            except multiprocessing.TimeoutError:
                own = {"note": f"not done in {share:.0f} s"}
            except Exception as error:
                own = {"note": repr(error)}
        found |= {f"{device}_{name}": value for name, value in own.items()}
    for rate in ("sweeps_per_second", "ess_per_second"):
        found[f"ratio_{rate}"] = found.get(f"gpu_{rate}", np.nan) / found.get(f"cpu_{rate}", np.nan)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--out", type=Path, default=RESULTS / "accelerator", help="a folder")
    parser.add_argument("--limit", type=float, default=LIMIT, help="seconds for each case")
    options = parser.parse_args()
    if unknown := {*options.cases} - {*CASES}:
        parser.error(f"no such case: {', '.join(unknown)}")
    # Before JAX starts: this process must leave the card's memory to those that measure.
    os.environ |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "DPM_SHRINK_NO_CACHE": "1"}
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    devices = ["gpu", "cpu"] if jax.default_backend() == "gpu" else ["cpu"]
    card = jax.devices()[0].device_kind
    print(card if "gpu" in devices else "JAX finds no GPU, so only the CPU is timed.", flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    path = options.out / (re.sub(r"\W+", "-", card) + ".csv")
    for case in options.cases or CASES:
        found = pd.DataFrame([row(case, devices, options.limit)]).dropna(axis=1)
        publish(found, path, by="case")
        print(found.round(2).T.to_string(header=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
