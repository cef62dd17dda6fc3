"""Speed and memory, as ratios within one run: `python -m benchmarks.speed [PART ...]`.

Each measurement is a process of its own, pinned to its cores. Keep the machine idle. Linux only.
The part `release` compares with the first release, which it takes from git.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from . import probes
from .probes import TURNS
from .store import RESULTS, ROOT, RUNS, collect, publish

SHAPES = ((200, 100, 4), (200, 300, 4), (400, 100, 10))
LONG, FIRST_RELEASE = (100_000, 20, 4), "b281421"
Figures = Iterator[tuple[str, float]]


def measure(probe: str, cores: int = 1, checkout: str = "", **arguments: Any) -> dict[str, float]:
    """What a function of `probes` returns, with the seconds that its whole process took."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    clean = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    clean.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-m", "benchmarks.probes", probe, json.dumps(arguments)]
    if checkout:
        command[1:3], clean["PYTHONPATH"] = ["-P", probes.__file__], checkout
    began = time.perf_counter()
    printed = subprocess.check_output(
        command, env=clean, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    )
    return json.loads(printed) | {"process": time.perf_counter() - began}


def ess() -> Figures:
    for shape in SHAPES:
        ours, peer = measure("ess_ours", shape=shape), measure("ess_numpy", shape=shape)
        yield from ((f"{shape} ours {name}", value) for name, value in ours.items())
        yield from ((f"{shape} numpy {name}", value) for name, value in peer.items())
        yield f"{shape} ours / numpy", ours["ess_per_second"] / peer["ess_per_second"]


def nuts() -> Figures:
    """At the smallest shape only, as it may take a thousand gradients a draw."""
    yield from measure("ess_nuts", shape=SHAPES[0]).items()


def _cost_ratio(label: str, first: dict[str, Any], second: dict[str, Any]) -> Figures:
    costs = measure("sweep_costs", cases=[first, second])
    yield f"{label}: ms per sweep", costs["0"]
    yield f"{label}: against, ms per sweep", costs["1"]
    yield label, costs["0"] / costs["1"]


def costs() -> Figures:
    base = {"shape": SHAPES[0], "prior": "paper"}
    yield from _cost_ratio("ng-dpm / hs-dpm", base | {"model": "ng-dpm"}, base)
    yield from _cost_ratio(
        "cap 100 / 10", base | {"max_clusters": 100}, base | {"max_clusters": 10}
    )
    yield from _cost_ratio("n 20,000 / 2,000", {"shape": (20_000, 20, 4)}, {"shape": (2000, 20, 4)})
    yield from _cost_ratio("p 5,000 / 500", {"shape": (100, 5000, 4)}, {"shape": (100, 500, 4)})


def cores() -> Figures:
    with tempfile.TemporaryDirectory() as cache:
        seconds = [measure("four_chains", cores=n, cache=cache)["seconds"] for n in (2, 1) * TURNS]
    one, two = sum(seconds[1::2]) / TURNS, sum(seconds[::2]) / TURNS
    yield from {"one core, s": one, "two cores, s": two, "speed-up": one / two}.items()


def batch() -> Figures:
    yield from measure("batch", cores=2).items()


def first_result() -> Figures:
    peer = measure("first_numpy", cores=2)["process"]
    yield "numpy, s", peer
    with tempfile.TemporaryDirectory() as cache:
        for state in ("cold", "warm"):
            ours = measure("first_ours", cores=2, cache=cache)["process"]
            yield from {f"{state}, s": ours, f"{state} / numpy": ours / peer}.items()


def memory() -> Figures:
    yield from measure("default_fit", cores=2, shape=(100, 5000, 4)).items()


def release() -> Figures:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        cases: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
            "summary": ("first_summary", {"model": "gated-hs"}, {"model": "additive-hs"}),
            "long table": ("default_fit", {"shape": LONG}, {"shape": LONG}),
        }
        for case, (probe, then, now) in cases.items():
            both = {"before": measure(probe, 2, old, **then), "now": measure(probe, 2, **now)}
            for when, found in both.items():
                yield from ((f"{case} {when} {name}", value) for name, value in found.items())
            yield f"{case} now / before", both["now"]["process"] / both["before"]["process"]


def traffic() -> Figures:
    yield from measure("least_sweep", shape=LONG).items()


PARTS: dict[str, Callable[[], Figures]] = {
    part.__name__: part
    for part in (ess, nuts, costs, cores, batch, first_result, memory, release, traffic)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or list(PARTS)
    runs = collect(
        RUNS / "speed.jsonl", [{"part": p} for p in parts], lambda part: dict(PARTS[part]())
    )
    figures = runs.melt("part", var_name="figure").dropna()
    print(figures.round(3).to_string(index=False))
    earlier = pd.read_csv(RESULTS / "speed.csv")
    publish(pd.concat([earlier[~earlier["part"].isin(parts)], figures]), RESULTS / "speed.csv")


if __name__ == "__main__":
    main()
