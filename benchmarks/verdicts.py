"""Whether `additive-hs` reports groups only where there are some: `python -m benchmarks.verdicts`.

Its constants were chosen on seeds from 100, so the seeds from 0 are a test of them.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np

import dpm_shrink as ds

from .cases import tables
from .cases.planted import GROUPS, HARDER, TABLES, plant
from .groups import count_groups
from .store import RESULTS, RUNS, collect, publish

ONE = *HARDER, "straight", "curved", "interaction", "outliers"
SEVERAL = [truth for truth, groups in GROUPS.items() if groups > 1]
PARTS = "one", "tenfold", "several", "known", "ordinary", "logged", "density"


def _table(part: str, table: str, truth: str, seed: int) -> tuple[Any, Any, Any]:
    if part == "known":
        (X, y), labels = tables.known(table)
        return X, y, labels
    if part in ("ordinary", "logged"):
        X, y = tables.ordinary(table)
        # mcycle's response has both signs, and so is first raised above 0.
        above = y if y.min() > 0 else y - y.min() + 0.1 * np.ptp(y)
        return X, np.log(above) if part == "logged" else y, None
    planted = plant(table, truth, seed, copies=10 if part == "tenfold" else 1)
    return planted.X, planted.y, planted.labels if part == "several" else None


def run(part: str, table: str, truth: str, seed: int) -> dict[str, Any]:
    if part == "density":
        return _held_out(table, seed)
    X, y, labels = _table(part, table, truth, seed)
    fit = ds.run_model("additive-hs", (X, y), seed=seed, progress=False)
    found, diagnosis = fit.evidence(), fit.diagnose()
    return {
        "verdict": found.verdict,
        "gain": found.gain,
        "se": found.se,
        "groups": count_groups(fit.labels),
        "ari": np.nan if labels is None else ds.metrics.ari(labels, fit.labels),
        "quiet": diagnosis.ok,
        "max_rhat": diagnosis.max_rhat,
        "min_ess": diagnosis.min_ess,
        "settled": bool(diagnosis.max_rhat <= 1.01 and diagnosis.min_ess >= 400),
    }


def _held_out(table: str, fold: int) -> dict[str, float]:
    X, y = tables.ordinary(table)
    train, test = list(tables.folds(len(y)))[fold % 5]
    data, rows = (X.iloc[train], y.iloc[train]), (X.iloc[test], y.iloc[test])
    fit = ds.run_model("additive-hs", data, progress=False)
    return {"log_density": float(fit.log_density(*rows).mean())}


def jobs_of(part: str, seeds: range, planted: list[str]) -> list[dict[str, Any]]:
    truths = {"one": ONE, "tenfold": HARDER, "several": SEVERAL}.get(part)
    names = planted if truths else tables.KNOWN if part == "known" else tables.ORDINARY
    cells = product(seeds, names, truths or [""])
    return [{"part": part, "table": table, "truth": truth, "seed": s} for s, table, truth in cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seeds", type=int, default=10, help="for density, folds of five")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES, help="to plant on")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # whether a fit was quiet is reported instead
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for part in options.parts or PARTS:
        runs = collect(RUNS / "verdicts.jsonl", jobs_of(part, seeds, options.tables), run)
        publish(runs, RESULTS / "verdicts.csv", by="part")
        cells = runs.groupby("truth" if runs["truth"].any() else "table", sort=False)
        summary = cells.mean(numeric_only=True).drop(columns="seed")
        if "verdict" in runs:
            summary["verdicts"] = cells["verdict"].agg(lambda own: own.value_counts().to_dict())
        print(f"{part}\n{summary.round(3).to_string()}")


if __name__ == "__main__":
    main()
