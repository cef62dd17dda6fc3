"""Every public name, parameter, default, flag and result column of each release is still there.

An `interface-*.json` is what `python tests/test_interface.py` printed under that release.
"""

import argparse
import inspect
import json
import lzma
import pickle
import re
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.cli.arguments import parser
from dpm_shrink.problem.settings import check_settings

HERE = Path(__file__).parent
RELEASES = "0.1.0", "834d54a", "0.2.0"  # the second called itself 0.1.0, so goes by its commit
DRAWN = "posterior_predictive", "prior", "prior_predictive"


def public(owner):
    return getattr(owner, "__all__", None) or [name for name in dir(owner) if name[0] != "_"]


def parameters(function):
    """With the place of each that may be given by position."""
    return [
        f"{'' if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else place}:{p.name}"
        + ("" if p.default is p.empty else f"={p.default!r}")
        for place, p in enumerate(inspect.signature(function).parameters.values())
    ]


def names():
    found = {"dpm_shrink": public(ds), "models": list(ds.list_models())}
    owners = ds, ds.datasets, ds.metrics, ds.sklearn, ds.Fit, ds.Prior
    for owner in (*owners, ds.sklearn.DPMRegressor, ds.sklearn.DPMClassifier):
        for name in public(owner):
            value = getattr(owner, name)
            if getattr(value, "__module__", "").startswith("dpm_shrink") and callable(value):
                plain = isinstance(value, type) and issubclass(value, Warning)
                found[f"{owner.__name__}.{name}"] = [] if plain else parameters(value)
    return found | {"Fit": public(ds.Fit)}


def flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: [
            flag for action in command._actions for flag in action.option_strings or [action.dest]
        ]
        for name, command in {"": parser(), **commands.choices}.items()
    }


def results():
    sim = ds.simulate(120, 6, 3)
    found = {"simulate": public(sim)}
    for name in ("mixture", "gated", "binary"):
        with lzma.open(HERE / "storage" / "saved" / "0.1.0" / f"{name}.pickle.xz") as file:
            fit = pickle.load(file)
        rows = pd.DataFrame(sim.X, columns=list(fit.features))
        columns = {"coefficients": fit.coefficients(), "clusters": fit.clusters()}
        columns |= {"membership": fit.membership(rows)} | (
            {"gates": fit.gates()} if name == "gated" else {}
        )
        columns |= {"diagnose": public(fit.diagnose()), "ball": public(fit.credible_ball())}
        for group in ("posterior", "log_likelihood", "observed_data", "constant_data"):
            columns[group] = [f"{key}{v.dims}" for key, v in fit.idata[group].data_vars.items()]
        found |= {f"{name} {key}": [*map(str, values)] for key, values in columns.items()}
    for family, y in (("gaussian", sim.y), ("bernoulli", sim.y > sim.y.mean())):
        short = {"chains": 1, "warmup": 5, "draws": 5}
        with warnings.catch_warnings(action="ignore"):
            found[family] = [*ds.cross_validate("hs-linear", (sim.X, y), 3, family=family, **short)]
    return found


def later_results():
    sim = ds.simulate(120, 6, 3)
    with warnings.catch_warnings(action="ignore"):
        fit = ds.run_model("hs-linear", (sim.X, sim.y), chains=1, warmup=50, draws=100)
        found = {"compare": [*ds.compare({"one": fit, "other": fit})]}
    for name in ("additive", "poisson", "negbinomial", "censored", "subjects", "tempered"):
        with lzma.open(HERE / "storage" / "saved" / "834d54a" / f"{name}.pickle.xz") as file:
            fit = pickle.load(file)
        tables = "coefficients", "clusters", "terms", "differences", "profiles"
        columns = {table: getattr(fit, table)() for table in tables} | {
            "effects": fit.effects("x0")
        }
        columns |= {"diagnose": public(fit.diagnose()), "grouping": public(fit.groupings()[0])}
        if fit._posterior.problem.settings.row.retired:  # as the changelog has it
            with pytest.raises(ValueError, match="Fit it afresh"):
                fit.to_arviz(prior=True)
            with warnings.catch_warnings(action="ignore"):
                drawn = fit.resume(1).to_arviz(prior=True)
            idata = {name: drawn[name] for name in ("prior", "prior_predictive")}
            whole = fit.to_arviz(posterior_predictive=True)
            idata |= {name: whole[name] for name in whole if name not in idata}
        else:
            idata = fit.to_arviz(posterior_predictive=True, prior=True)
        for group in ("posterior", "log_likelihood", "observed_data", "constant_data", *DRAWN):
            columns[group] = [f"{key}{v.dims}" for key, v in idata[group].data_vars.items()]
        found |= {f"{name} {key}": [*map(str, values)] for key, values in columns.items()}
    return found


def third_results():
    found = {}
    for name in ("additive", "two-groups", "point-mass", "random-slopes", "ordinal", "gamma"):
        with lzma.open(HERE / "storage" / "saved" / "0.2.0" / f"{name}.pickle.xz") as file:
            fit = pickle.load(file)
        by = "kind" if name == "random-slopes" else "x1"
        columns = {"importance": fit.importance(), "contrast": fit.contrast("x0", by=by)}
        if name == "additive":
            columns["evidence"] = public(fit.evidence())
        if name in ("point-mass", "random-slopes"):
            columns["subjects"] = fit.subjects()
        columns["posterior"] = [
            f"{key}{v.dims}" for key, v in fit.idata.posterior.data_vars.items()
        ]
        found |= {f"{name} {key}": [*map(str, values)] for key, values in columns.items()}
    return found


# Defaults that are now left to the model, the default model, and fields of Prior that mean nothing.
IN_THE_CHANGELOG = (
    r":warmup=1000|\d*:model='shared-hs-dpm'|"
    r":((group|term|tree)_ratio|(term|tree)_spread|tree_concentration|(spread|mass)_chance)=.*"
)
SLOW = later_results, third_results
KINDS = {kind.__name__: cache(kind) for kind in (names, flags, results, *SLOW)}
RELEASED = {
    release: json.loads(path.read_text())
    for release in RELEASES
    if (path := HERE / f"interface-{release}.json").exists() or __name__ != "__main__"
}


@pytest.mark.parametrize(
    ("release", "kind"),
    [
        pytest.param(release, kind, marks=[pytest.mark.long] * (KINDS[kind].__wrapped__ in SLOW))
        for release, kinds in RELEASED.items()
        for kind in kinds
    ],
)
def test_nothing_released_is_gone(release, kind):
    released, now = RELEASED[release][kind], KINDS[kind]()
    assert [key for key in released if key not in now] == []
    gone = [(key, item) for key in released for item in released[key] if item not in now[key]]
    if release == "0.1.0":  # the next test shows that None does what this default did
        gone = [pair for pair in gone if pair != ("dpm_shrink.run_model", ":family='gaussian'")]
    assert [(key, item) for key, item in gone if not re.fullmatch(IN_THE_CHANGELOG, item)] == []


def test_the_first_releases_models_are_still_gaussian_by_default():
    default = inspect.signature(ds.run_model).parameters["family"].default
    for model in RELEASED["0.1.0"]["names"]["models"]:
        assert check_settings(model, family=default).family == "gaussian"


if __name__ == "__main__":
    found = {name: kind() for name, kind in KINDS.items()}
    print(json.dumps(found).replace("], ", "],\n"))
