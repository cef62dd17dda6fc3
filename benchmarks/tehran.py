"""The paper's analysis of the Tehran data: `python -m benchmarks.tehran`."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink import metrics

from .cases import tables
from .store import RESULTS, RUNS, collect, publish

PRIORS = {
    **dict.fromkeys(("hs-dpm", "ng-dpm", "n-dpm", "hs-linear"), ds.Prior.paper(alpha_rate=20)),
    "shared-hs-dpm": "auto",
    "hs-edp": "auto",
    "gated-hs": "auto",
}
ALL_ROWS = -1
# The starting price, and both readings of the paper's "V70": by its description, and by number.
FOLLOWED = "V7", "V68", "V70"
DOCS = Path(__file__).parents[1] / "docs"


def fit_rows(model: str, X: pd.DataFrame, y: pd.Series, rows: np.ndarray) -> tuple[Any, Any, Any]:
    """A one-chain fit to those rows, with all rows standardised and centred as they are."""
    X, y = (X - X.iloc[rows].mean()) / X.iloc[rows].std(ddof=0), y - y.iloc[rows].mean()
    data = X.iloc[rows], y.iloc[rows]
    return ds.run_model(model, data, prior=PRIORS[model], chains=1, progress=False), X, y


def run(model: str, fold: int) -> dict[str, Any]:
    X, y = tables.load("tehran")
    if fold != ALL_ROWS:
        train, test = list(tables.folds(len(y)))[fold]
        fit, X, y = fit_rows(model, X, y, train)
        truth, predicted = y.iloc[test].to_numpy(), fit.predict(X.iloc[test])
        return {"l1": metrics.l1(truth, predicted), "l2": metrics.l2(truth, predicted)}
    fit = fit_rows(model, X, y, np.arange(len(y)))[0]
    if model == "hs-dpm":
        _save(fit.plot_coefficients(), "tehran-coefficients.png")
        _save(fit.plot_clusters(["V2", "V3", "V7", "V68"]), "tehran-clusters.png")
    selected = fit.coefficients().groupby("feature")["selected"].sum()
    return {"clusters": int(fit.labels.max() + 1)} | {
        f"select_{name}": int(selected[name]) for name in FOLLOWED
    }


def _save(axes: Any, name: str) -> None:
    np.ravel(axes)[0].figure.savefig(DOCS / name, dpi=80, bbox_inches="tight")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=PRIORS, default=list(PRIORS))
    models = parser.parse_args().models
    warnings.simplefilter("ignore")
    jobs = [{"model": model, "fold": fold} for model in models for fold in (*range(5), ALL_ROWS)]
    runs = collect(RUNS / "tehran.jsonl", jobs, run)
    summary = runs.drop(columns="fold").groupby("model", sort=False).mean().reset_index()
    publish(summary, RESULTS / "tehran.csv", by="model")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
