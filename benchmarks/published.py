"""Mixtures whose flexmix fits are published: `python -m benchmarks.published`."""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import dpm_shrink as ds
from dpm_shrink.fit import posterior_of
from dpm_shrink.results.predictive.likelihood import Conditional
from dpm_shrink.tables.table import prepare

from .cases import tables
from .peers import flexmix
from .store import RESULTS, RUNS, collect, publish

FOLDS = 5


class Study(NamedTuple):
    file: str
    options: dict[str, Any]
    slopes: dict[str, list[float]]  # flexmix 2.3-18's, one for all groups or one for each
    call: str | None = None  # flexmix's model, for held-out rows


_NORMAL = {"formula": "yn ~ x + I(x**2)"}
_LINES = {"x": [4.82, 9.85], "I(x ** 2)": [0.04, -0.97]}
_DEATHS = {"target": "Deaths", "family": "binomial", "trials": "Total", "subject": "Center"}
_TREATED = {"Treatment[Treated]": [-0.258]}
_CENTRES = """cbind(Deaths, Total - Deaths) ~ 1 | Center, k = 3,
    model = FLXMRglmfix(family = "binomial", fixed = ~ Treatment)"""
STUDIES = {
    "NPreg yn": Study("NPreg", _NORMAL, _LINES),
    "NPreg yn by id2": Study("NPreg", _NORMAL | {"subject": "id2"}, _LINES),
    "NPreg yp": Study("NPreg", {"formula": "yp ~ x", "family": "poisson"}, {"x": [-0.163, 0.064]}),
    "betablocker": Study("betablocker", _DEATHS, _TREATED, _CENTRES),
    "betablocker, no intercepts": Study(
        "betablocker", _DEATHS | {"subject_intercept": False}, _TREATED, _CENTRES
    ),
    "patent": Study(
        "patent",
        {"target": "Patents", "family": "poisson"},
        {"lgRD": [1.59, 0.88, 0.67]},
        """Patents ~ lgRD, k = 3, model = FLXMRglm(family = "poisson"),
        concomitant = FLXPmultinom(~ RDS)""",
    ),
    "fabricfault": Study(
        "fabricfault",
        {"formula": "Faults ~ log(Length)", "family": "poisson"},
        {"log(Length)": [0.80]},
        'Faults ~ 1, k = 2, model = FLXMRglmfix(family = "poisson", fixed = ~ log(Length))',
    ),
}
for _name in ("patent", "fabricfault"):
    _own = STUDIES[_name]
    STUDIES[f"{_name}, negbinomial"] = _own._replace(
        options=_own.options | {"family": "negbinomial"}
    )


def _table(study: Study) -> pd.DataFrame:
    return pd.read_csv(tables.outside(f"flexmix/{study.file}.csv"))


def run_whole(name: str) -> dict[str, Any]:
    study = STUDIES[name]
    table = _table(study)
    fit = ds.run_model("additive-hs", table, progress=False, **study.options)
    groups, slopes = posterior_of(fit).groups, fit.coefficients()
    slopes = slopes[(slopes["cluster"] < groups) & slopes["feature"].isin(study.slopes)]
    held = [
        ((own["lower"] <= value) & (value <= own["upper"])).any()
        for feature, own in slopes.groupby("feature")
        for value in study.slopes[str(feature)]
    ]
    right = np.nan
    if "class" in table:
        right = int(pd.crosstab(fit.labels, table["class"]).max(axis=1).sum())
    return {
        "groups": groups,
        "sizes": " ".join(map(str, np.bincount(fit.labels))),
        "rows_right": right,
        "slopes": " ".join(f"{value:.3g}" for value in slopes["median"]),
        "held": f"{sum(held)} of {len(held)}",
        "differences": int(fit.differences()["selected"].sum()),
        "quiet": fit.diagnose().ok,
    }


def run_fold(name: str, model: str, fold: int) -> dict[str, Any]:
    """The total log density of the held-out rows, with each subject's taken together."""
    study = STUDIES[name]
    table, subject = _table(study), study.options.get("subject")
    units = pd.factorize(table[subject])[0] if subject else np.arange(len(table))
    held = np.random.default_rng(0).permutation(units.max() + 1)[units] % FOLDS == fold
    train, test = table[~held], table[held]
    if model == "flexmix":
        once = np.unique(units[held], return_index=True)[1]
        return {"total": float(flexmix.held_out(study.call or "", train, test)[once].sum())}
    fit = ds.run_model(model, train, progress=False, **study.options)
    if not subject:
        return {"total": float(fit.log_density(test, test).sum())}
    row_data = {name: study.options[name] for name in ("trials", "subject")}
    rows, posterior = prepare(test, target=fit.target, row_data=row_data), posterior_of(fit)
    given = Conditional(posterior.problem, posterior.pooled(1000), np.random.default_rng(0))
    each = given.log_likelihood(rows.X, rows.y, rows.row_data)
    return {"total": float(logsumexp(each, axis=0, b=1 / len(each)).sum())}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore")  # whether a fit was quiet is reported instead
    summary = collect(RUNS / "published.jsonl", [{"name": name} for name in STUDIES], run_whole)
    jobs = [
        {"name": name, "model": model, "fold": fold}
        for name, study in STUDIES.items()
        for model in ("additive-hs", *["flexmix"] * flexmix.available())
        for fold in range(FOLDS * bool(study.call))
    ]
    folds = collect(RUNS / "published_folds.jsonl", jobs, run_fold)
    totals = folds.pivot_table("total", "name", "model", "sum").add_prefix("held_out_")
    summary = summary.join(totals, on="name")
    publish(summary, RESULTS / "published.csv")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
