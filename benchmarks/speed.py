"""Speed and memory, as ratios within one run: `python -m benchmarks.speed [PART ...]`.

Each measurement is a process of its own, pinned to its cores. Keep the machine idle. Linux only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean, mean
from typing import Any

import pandas as pd

from .cases import probes
from .cases.tables import ORDINARY, ordinary
from .peers import flexmix
from .store import RESULTS, RUNS, collect, publish

SHAPES = ((200, 100, 4), (200, 300, 4), (400, 100, 10))
LONG, WIDE = (100_000, 20, 4), (100, 5000, 4)
TURNS = 3  # rivals take turns, since a shared host's speed drifts
Figures = Iterator[tuple[str, float]]


def measure(probe: str, cores: int = 1, cache: str = "", **arguments: Any) -> dict[str, float]:
    """What a function of `probes` returns, with the seconds that its whole process took.

    Compiled programs are kept in the folder `cache`, or else in an empty one.
    """
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    clean = {k: v for k, v in os.environ.items() if not k.startswith("JAX_") and "CACHE" not in k}
    clean.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-m", "benchmarks.cases.probes", probe, json.dumps(arguments)]
    with tempfile.TemporaryDirectory() as empty:
        clean["DPM_SHRINK_CACHE"], began = cache or empty, time.perf_counter()
        printed = subprocess.check_output(
            command, env=clean, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
        )
        return json.loads(printed) | {"process": time.perf_counter() - began}


def _empty_then_full(probe: str, **arguments: Any) -> list[float]:
    """A whole process's seconds, twice with one cache."""
    with tempfile.TemporaryDirectory() as cache:
        return [measure(probe, 2, cache=cache, **arguments)["process"] for _ in range(2)]


def first_fit() -> Figures:
    for model in ("additive-hs", "hs-dpm"):
        turns = [_empty_then_full("first_summary", model=model) for _ in range(TURNS)]
        for state, seconds in zip(("empty", "full"), zip(*turns, strict=True), strict=True):
            yield f"{model} {state} cache, s", mean(seconds)


def tables() -> Figures:
    """A process for each ordinary table, from one cache that starts empty, and then again."""
    found = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in ORDINARY:
            X, y = ordinary(name)
            X.assign(y=y).to_csv(path := f"{cache}/table.csv", index=False)
            given: Any = {"model": "additive-hs", "path": path}
            found[name] = {"ours, s": measure("first_summary", 2, cache, **given)["process"]}
            found[name]["again, s"] = measure("first_summary", 2, cache, **given)["process"]
            if flexmix.available():
                numbers = pd.get_dummies(X, drop_first=True).to_numpy(float), y.to_numpy(float)
                found[name]["flexmix, s"] = probes.timed(partial(flexmix.labels, *numbers, 5))[1]
            yield from ((f"{name} {figure}", value) for figure, value in found[name].items())
        yield "compilations", len(list(Path(cache).rglob("*.program")))
    totals = pd.DataFrame(found).sum(axis=1)
    yield from ((f"total {figure}", value) for figure, value in totals.items())


def trial() -> Figures:
    """How the time and memory of `additive-hs` grow with the table."""
    for rows, p in (10_000, 10), (100_000, 10), (200, 3000):
        found = measure("two_groups", 2, rows=rows, p=p, groups=2, warmup=20, draws=20)
        yield from ((f"{rows} × {p} {name}", value) for name, value in found.items())


def wait() -> Figures:
    """A whole process's time to 400 effective draws."""
    sooner: dict[str, list[float]] = {"empty": [], "full": []}
    for shape in SHAPES:
        peer, draws = measure("enough_numpy", 2, shape=shape), measure("enough_ours", shape=shape)
        theirs = peer["process"] - peer["checking"]
        yield from {f"{shape} numpy draws": peer["draws"], f"{shape} numpy, s": theirs}.items()
        yield f"{shape} our draws", draws["draws"]
        ours = _empty_then_full("one_chain", shape=shape, draws=draws["draws"])
        for state, seconds in zip(sooner, ours, strict=True):
            sooner[state].append(theirs / seconds)
            yield f"{shape} {state} cache, s", seconds
    yield from ((f"sooner, {state} cache", geometric_mean(own)) for state, own in sooner.items())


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
        seconds = [measure("four_chains", n, cache=cache)["seconds"] for n in (2, 1) * TURNS]
    one, two = sum(seconds[1::2]) / TURNS, sum(seconds[::2]) / TURNS
    yield from {"one core, s": one, "two cores, s": two, "speed-up": one / two}.items()


def batch() -> Figures:
    with tempfile.TemporaryDirectory() as cache:
        many, loop = (
            measure("batch", 2, cache, rows=200, p=20, loop=own)["seconds"] for own in (False, True)
        )
    yield from {"fit_many, s": many, "in a loop, s": loop, "loop / fit_many": loop / many}.items()


def long_table() -> Figures:
    yield from measure("default_fit", cores=2, shape=LONG).items()


def wide_table() -> Figures:
    yield from measure("default_fit", cores=2, shape=WIDE).items()


def traffic() -> Figures:
    yield from measure("least_sweep", shape=LONG).items()


_WAITING = first_fit, tables, trial, wait, batch
_SAMPLING = ess, nuts, costs, cores, long_table, wide_table, traffic
PARTS: dict[str, Callable[[], Figures]] = {part.__name__: part for part in _WAITING + _SAMPLING}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or list(PARTS)
    runs = collect(
        RUNS / "speed.jsonl", [{"part": p} for p in parts], lambda part: dict(PARTS[part]())
    )
    figures = runs.melt("part", var_name="figure").dropna()
    print(figures.round(3).to_string(index=False))
    publish(figures, RESULTS / "speed.csv", by="part")


if __name__ == "__main__":
    main()
