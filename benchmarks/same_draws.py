"""Whether another checkout gives the same draws as this one, for every model, family and option.

    python -m benchmarks.same_draws OTHER_CHECKOUT [--keep FOLDER] [--only TEXT ...]

It compares short runs, which agree only on one machine and one release of JAX. `--keep` saves the
other checkout's results, and reads those that are there. `--only` picks cases by a part of their
names.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

MODELS = "hs-dpm ng-dpm n-dpm hs-linear shared-hs-dpm gated-hs additive-hs".split()  # noqa: SIM905
# A model, and then its family, options and the features of its table.
CASES = [f"{model} {family}" for model in MODELS for family in ("gaussian", "bernoulli")] + [
    "additive-hs skewt",
    "additive-hs student censored missing",
    "additive-hs poisson subject missing",
    "additive-hs gaussian subject tempering",
    "gated-hs binomial",
    "hs-dpm gaussian missing tempering",
    "hs-dpm negbinomial subject",
    "hs-dpm student linear missing weights",
    "hs-dpm gaussian wide",
    "n-dpm gaussian smooth subject",
    "hs-linear bernoulli weights",
    "shared-hs-dpm gaussian wide searched",
    "shared-hs-dpm gaussian long",
    "hs-dpm gaussian svi",
    "hs-linear bernoulli svi",
    "additive-hs student curved svi",
]
# Of an array's largest value. A chain amplifies rounding: tenfold in some 30 sweeps, at worst.
ROUNDING = 1e-4


def arguments(case: str) -> tuple[np.ndarray | pd.DataFrame, np.ndarray, dict]:
    import dpm_shrink as ds

    _, family, *words = case.split()
    rows = 9000 if "long" in words else 120
    sim, rng = ds.simulate(rows, 40 if "wide" in words else 6, 3), np.random.default_rng(0)
    X, y, score = sim.X.copy(), sim.y, (sim.y - np.median(sim.y)) / sim.y.std()
    options = {"family": family, "warmup": 240 if "searched" in words else 40}
    if family == "bernoulli":
        y = score > 0
    elif family == "binomial":
        y, options["trials"] = rng.binomial(8, 1 / (1 + np.exp(-score))), np.full(rows, 8)
    elif family in ("poisson", "negbinomial"):
        y = rng.poisson(np.exp(1 + score / 2))
    if "curved" in words:
        y = y + y.std() * np.sin(2 * X[:, 0] / X[:, 0].std())
    if "missing" in words:
        X[::7, 1] = X[::11, 4] = np.nan
        X = pd.DataFrame(X).add_prefix("x")
    given = {
        "censored": {"censored": rng.random(rows) < 0.2},
        "subject": {"subject": np.arange(rows) // 3},
        "weights": {"weights": rng.uniform(0.5, 2, rows) * (1 + (score > 0))},
        "tempering": {"tempering": 3},
        "linear": {"common": "linear"},
        "smooth": {"common": "smooth"},
        "svi": {"method": "svi"},
    }
    return X, y, options | {k: v for word in words for k, v in given.get(word, {}).items()}


def results(case: str) -> dict[str, np.ndarray]:
    """The draws and what is computed from them, through public names only."""
    import dpm_shrink as ds

    X, y, options = arguments(case)
    fit = ds.run_model(case.split()[0], (X, y), chains=1, draws=10, **options)
    found = {name: values.values for name, values in fit.idata["posterior"].data_vars.items()}
    trials = {"trials": options["trials"]} if "trials" in options else {}
    return found | {
        "partitions": fit.partitions,
        "log_likelihood": fit.idata["log_likelihood"]["y"].values,
        "sample": fit.sample(X, 5, **trials),
        "predict": fit.predict(X, **trials),
        "interval": fit.predict_interval(X, **trials),
        "log_density": fit.log_density(X, y, **trials),
    }


def run_in(checkout: Path, cases: list[str], folder: Path) -> None:
    """Saves the results of those cases that `folder` lacks."""
    if lacking := [case for case in cases if not (folder / f"{case}.npz").exists()]:
        command = [sys.executable, "-P", __file__, checkout, "--keep", folder, "--run", *lacking]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)


def verdict(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> str:
    if any(name not in ours or ours[name].shape != v.shape for name, v in theirs.items()):
        return "DIFFERENT"
    pairs = [(ours[name].astype(float), v.astype(float)) for name, v in theirs.items()]
    if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
        return "same"
    close = (np.allclose(a, b, 0, ROUNDING * np.nanmax(abs(b)), equal_nan=True) for a, b in pairs)
    return "same but for rounding" if all(close) else "DIFFERENT"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=lambda path: Path(path).resolve())
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--run", nargs="+", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.run:
        import dpm_shrink as ds

        if not Path(ds.__file__).resolve().is_relative_to(given.other):
            parser.error(f"{given.other} is not a checkout of dpm-shrink")
        warnings.simplefilter("ignore")
        for case in given.run:
            np.savez(given.keep / f"{case}.npz", **results(case))
        return 0

    cases, verdicts = [case for case in CASES if any(part in case for part in given.only)], []
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        folders = Path(own), given.keep or Path(other)
        folders[1].mkdir(parents=True, exist_ok=True)
        run_in(given.other, cases, folders[1])
        run_in(Path(__file__).resolve().parents[1], cases, folders[0])
        for case in cases:
            verdicts.append(verdict(*(dict(np.load(one / f"{case}.npz")) for one in folders)))
            print(f"{case:42}{verdicts[-1]}")
    return int("DIFFERENT" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
