"""A function for each command, which takes the flags that were given."""

import signal
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpm_shrink as ds
from dpm_shrink.batch.runner import quiet_input
from dpm_shrink.display.class_table import as_frame
from dpm_shrink.engine.ahead import compile_ahead, sizes_for
from dpm_shrink.engine.runtime import writable_folder
from dpm_shrink.files.choices import Reading
from dpm_shrink.files.reading import read_frame
from dpm_shrink.files.source import from_frame, unique_names
from dpm_shrink.files.spellings import Spelled
from dpm_shrink.fit import posterior_of
from dpm_shrink.fitting.auto_draws import cut_short
from dpm_shrink.problem.intake import take_row_data
from dpm_shrink.problem.settings import DEFAULT_PRIOR, NAMED_PRIORS, Settings, check_settings
from dpm_shrink.tables.new_row_data import new_options
from dpm_shrink.tables.row_data import id_columns
from dpm_shrink.zoo import DEFAULT_MODEL

from .arguments import READING
from .copied import kept_columns, row_labels
from .output import check_outputs, write_csv


def fit(
    file: str, out: str = "", report: str = "", model: str = DEFAULT_MODEL, **flags: Any
) -> None:
    if not (out or report):
        raise ValueError("Give --out FILE to save the fit, --report FILE for its report, or both.")
    data, options = _table(file, flags), _options(flags)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Interrupted")  # said below, once the draws are safe
        result = ds.run_model(model, data, **options)
    if out:
        try:
            _save(result, out)
        except ValueError:  # a full disk must not take the findings too
            with suppress(ValueError):
                _show(result, report)
            raise
    kept, asked = posterior_of(result).shape[1], options.get("draws", Settings.draws)
    if cut_short(posterior_of(result), asked):
        planned = "" if asked == "auto" else f"{asked:,} "
        saved = f"Saved {kept:,} of each chain's {planned}draws in {out}."
        raise KeyboardInterrupt(*([saved] if out else []))
    _show(result, report)
    if out:
        print(f"Saved in {out}.")


def _save(result: ds.Fit, out: str) -> None:
    """With Ctrl-C ignored, since an impatient second one must not lose the draws."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        result.save(out)
    finally:
        signal.signal(signal.SIGINT, handler)


def _show(result: ds.Fit, report: str) -> None:
    print(f"{result.summary()}\n", flush=True)
    if report:
        result.report(report)
        print(f"Wrote {report}.", flush=True)


def predict(saved: str, file: str, out: str | None = None, **flags: Any) -> None:
    result = ds.load(saved)
    schema = posterior_of(result).schema
    options = new_options(schema.facts, {}, ("trials", "offset", "exposure", "subject"))
    rows, spelled = _read(file, flags, id_columns(options), schema.expected(options))
    copied = kept_columns(rows, spelled, flags.get("keep", ()))
    known = {name: flags[name] for name in ("unseen", "history") if name in flags}
    if "history" in flags and READING.keys() & flags:
        known["history"] = _read(flags["history"], flags, id_columns(options))[0]
    mean, membership = result.predict(rows, **known), result.membership(rows, **known)
    if result.classes:
        likelier = np.array(result.classes, object)[(mean > 0.5).astype(int)]
        columns = {"prediction": likelier, "probability": mean}
    else:
        lower, upper = result.predict_interval(rows, flags.get("prob", 0.9), **known).T
        columns = {"prediction": mean, "lower": lower, "upper": upper}
    columns["cluster"] = membership.idxmax(axis=1).to_numpy()
    columns["cluster_probability"] = membership.to_numpy().max(axis=1)
    if schema.response.levels:
        for level, chances in result.probabilities(rows, **known).items():
            columns[f"probability_{level}"] = chances.to_numpy()
    _write_rows(pd.DataFrame(columns, index=row_labels(rows, spelled)), out, copied)


def summary(saved: str, part: str = "mean", **paths: str) -> None:
    """`paths` says where to write any of the tables."""
    if part != "mean" and "coefficients" not in paths:
        raise ValueError("--part needs --coefficients FILE, where its slopes are written.")
    result = ds.load(saved)
    for name, path in paths.items():
        if name == "coefficients":
            table = result.coefficients(part=part)
        else:
            table = as_frame(posterior_of(result)) if name == "classes" else getattr(result, name)()
        (_write_rows if name in ("clusters", "subjects") else write_csv)(table, path)
    print(result.summary())


def relate(saved: str, file: str, out: str | None = None, prob: float = 0.9, **flags: Any) -> None:
    frame = _read(file, flags, ())[0]
    chosen = [*map(from_frame(frame[:0]).resolve, flags.get("columns", ()))]
    write_csv(ds.load(saved).relate(frame[chosen] if chosen else frame, prob), out)


def contrast(saved: str, column: str, out: str | None = None, **flags: Any) -> None:
    write_csv(ds.load(saved).contrast(column, **flags), out)


def report(saved: str, out: str | None = None) -> None:
    out = out or str(Path(saved).with_suffix(".html"))
    check_outputs({"saved": saved, "out": out})
    ds.load(saved).report(out)
    print(f"Wrote {out}.")


def cv(file: str, model: Sequence[str] = (), out: str | None = None, **flags: Any) -> None:
    folds_by = flags.get("groups")
    # Digits are a number of groups, unless a column has that name.
    if folds_by and folds_by.isdecimal() and folds_by not in _read(file, flags, ())[0]:
        flags["groups"], folds_by = int(folds_by), None
    data, options = _table(file, flags, folds_by), _options(flags)
    scores = ds.cross_validate(model or DEFAULT_MODEL, data, **options)
    numbers = scores.drop(columns=["fold", "error"], errors="ignore").dropna(axis=1, how="all")
    folds = numbers.groupby("model", sort=False)
    means = folds.agg(lambda values: values.mean(skipna=False)).map("{:.4g}".format)
    errors = folds.agg(lambda values: values.sem(skipna=False)).map(" ({:.2g})".format)
    print(f"Mean over the folds (standard error)\n{(means + errors).to_string(index_names=False)}")
    if out:
        write_csv(scores, out)


def demo(rows: int = 200, covariates: int = 20, clusters: int = 4, **options: Any) -> None:
    model, seed = options.pop("model", DEFAULT_MODEL), options.get("seed", Settings.seed)
    truth = ds.simulate(rows, covariates, clusters, n_test=500, seed=seed)
    print(f"Simulated {rows:,} rows with {covariates:,} covariates, in {clusters} clusters.")
    print(f"Fitting {model}. The first run compiles the sampler.\n", flush=True)
    result = ds.run_model(model, (truth.X, truth.y), **options)
    print(f"{result.summary()}\n\nAgainst the truth")
    selected, names = result.coefficients().query("selected"), np.array(result.features)
    for cluster in np.unique(result.labels):
        match = np.bincount(truth.labels[result.labels == cluster]).argmax()
        found = ", ".join(selected["feature"][selected["cluster"] == cluster]) or "none"
        true = ", ".join(names[truth.coef[match] != 0])
        print(f"  Cluster {cluster}: selected {found}; true {true}")
    labels, agreement = truth.labels_test, ds.metrics.ari(truth.labels, result.labels)
    ideal = truth.intercept[labels] + (truth.X_test * truth.coef[labels]).sum(axis=1)
    error, least = (ds.metrics.l2(truth.y_test, p) for p in (result.predict(truth.X_test), ideal))
    print(f"  Clusters: {result.labels.max() + 1} found, {clusters} true")
    print(f"  Adjusted Rand index: {agreement:.2f}, where 1 is perfect")
    print(f"  Test error (mean square): {error:.2f}; the true regressions give {least:.2f}")


def compile(models: Sequence[str], missing: bool | None = None, **flags: Any) -> None:
    rows, columns = flags.pop("rows", ()), flags.pop("columns", ())
    chosen = [check_settings(name, **_options(flags)) for name in dict.fromkeys(models)]
    if min(rows, default=2) < 2 or min(columns, default=1) < 1:
        raise ValueError("--rows must be at least 2, and --columns at least 1.")
    sizes = sizes_for(rows, columns, (False, True) if missing is None else (missing,))
    print(f"Compiling for this processor, into {writable_folder()}", flush=True)
    with quiet_input():
        for name, size, seconds in compile_ahead(chosen, sizes):
            cells = ", with missing cells" * size.missing
            print(f"{name}, {size.rows:,} × {size.columns:,}{cells}: {seconds:.0f} s", flush=True)


def _table(file: str, flags: dict[str, Any], folds_by: str | None = None) -> Any:
    """The path itself where possible, so that messages and notes can name the file's lines."""
    ids = id_columns(take_row_data(dict(flags), flags.get("formula")), folds_by)
    return _read(file, flags, ids)[0] if READING.keys() & flags else file


def _read(
    file: str, flags: dict[str, Any], ids: Sequence[str], like: Reading | None = None
) -> tuple[pd.DataFrame, Spelled]:
    """The table as the reading flags ask, with `ids` as text, and its cells as they are spelled."""
    options = {name: flags[name] for name in READING if name in flags}
    options["text"] = [*ids, *flags.get("text", ())]
    if options.get("separator") in ("tab", r"\t"):
        options["separator"] = "\t"
    try:
        frame, spelled = read_frame(file, like=like, **options)
    except ValueError as error:  # digits are a sheet's position, unless one has that name
        if not (options.get("sheet", "").isdecimal() and "has no sheet" in str(error)):
            raise
        frame, spelled = read_frame(file, like=like, **options | {"sheet": int(options["sheet"])})
    for name in flags.get("text", ()):
        from_frame(frame[:0]).resolve(name)
    return frame, spelled


def _options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as `run_model`'s keywords."""
    options = {name: value for name, value in flags.items() if name not in READING}
    if options.get("spread") == []:
        options["spread"] = True
    changes = dict(options.pop("hyper", ()))
    return options | {"prior": NAMED_PRIORS[options.get("prior", DEFAULT_PRIOR)](**changes)}


def _write_rows(results: pd.DataFrame, path: str | None, *copied: pd.DataFrame) -> None:
    """With the rows' labels and any `copied` columns first, renamed if a result has their name."""
    names = [str(name or "row") for name in results.index.names]
    labels = results[[]].reset_index(names=names, allow_duplicates=True)
    front = pd.concat([labels, *(part.reset_index(drop=True) for part in copied)], axis=1)
    front.columns = unique_names(map(str, [*results, *front]), [])[results.shape[1] :]
    write_csv(pd.concat([front, results.reset_index(drop=True)], axis=1), path)
