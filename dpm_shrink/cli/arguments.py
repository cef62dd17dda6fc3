"""The command's arguments. A flag that is not given keeps the library's default."""

import argparse
from contextlib import suppress
from typing import Any, NoReturn

from dpm_shrink.problem.settings import DEFAULT_PRIOR, NAMED_PRIORS, Settings
from dpm_shrink.support.release import release
from dpm_shrink.zoo import COMMON, DEFAULT_MODEL, FAMILIES

Flags = dict[str, dict[str, Any]]


def _flag(metavar: str, text: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, **more}


def _list(metavar: str, text: str, **more: Any) -> dict[str, Any]:
    return _flag(metavar, text, nargs="+", action="extend", **more)


def _switch(text: str) -> dict[str, Any]:
    """A flag that also has a --no- form."""
    return {"action": argparse.BooleanOptionalAction, "help": text}


def _parsed(text: str) -> Any:
    """A number, a truth value or None where the text spells one. The library checks the rest."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _assignment(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    if isinstance(number := _parsed(value), str):
        raise argparse.ArgumentTypeError(f"{text!r} is not like alpha_rate=20")
    return name, number


def _point(text: str) -> Any:
    return False if text.lower() == "none" else _parsed(text)


_FAMILIES = ", ".join(f"{name} for a {row.description} response" for name, row in FAMILIES.items())
COLUMNS: Flags = {
    "target": _flag("COLUMN", "the response"),
    "features": _list("COLUMN", "the covariates (default: all other usable columns)"),
    "formula": _flag("TEXT", 'in place of those two, such as "log(price) ~ area + district"'),
    "trials": _flag("COLUMN", "the number of trials, for a binomial response"),
    "offset": _flag("COLUMN", "added to the linear predictor"),
    "exposure": _flag("COLUMN", "what a count is proportional to, such as time at risk"),
    "weights": _flag("COLUMN", "how much each row counts"),
    "censored": _flag("COLUMN", "true or right for a lower bound, left for an upper one, or none"),
    "event": _flag("COLUMN", "in place of that: true, or 1 of 0 and 1, where the event was seen"),
    "subject": _flag("COLUMN", "rows that share its value are always in one cluster"),
}
READING: Flags = {
    "sheet": _flag("NAME", "a workbook's sheet, by name or by position from 0"),
    "encoding": _flag("NAME", "a text file's encoding, such as cp1251"),
    "separator": _flag("CHAR", 'the character between cells, or "tab"'),
    "decimal": _flag("CHAR", 'the decimal mark, "." or ","'),
    "header": _flag("LINE", "the line of the column names, from 1; 0 for none", type=int),
    "missing": _list("TEXT", "more spellings of a missing value, such as -999"),
    "text": _list("COLUMN", "columns to keep as they are spelled, such as identifiers"),
}
MODEL: Flags = {
    "family": _flag("NAME", f"{_FAMILIES} (default: the model's)"),
    "common": _flag("|".join(COMMON), "terms that all clusters share (default: the model's)"),
    "groups": _flag("N", "their number, or tested or sampled (default: the model's)", type=_parsed),
    "spread": _flag("COLUMN", "let the noise's scale follow these, or alone any column", nargs="*"),
    "no_spread": {"dest": "spread", "action": "store_false", "help": "keep the noise at one scale"},
    "point_mass": _flag("VALUE", "a value that many rows hold exactly, or none", type=_point),
    "unshrunk": _list("COLUMN", "give these, such as a treatment, a wide prior on their slopes"),
    "prior": _flag("|".join(NAMED_PRIORS), f"default: {DEFAULT_PRIOR}", choices=[*NAMED_PRIORS]),
    "hyper": _list("NAME=VALUE", "changes to the prior, such as alpha_rate=20", type=_assignment),
    "subject_intercept": _switch("give each subject a random intercept"),
    "random": _list("COLUMN", "give each subject slopes on these (default: the model's)"),
    "no_random": {"dest": "random", "action": "store_false", "help": "give them no random slopes"},
    "weighting": _flag("KIND", "what weights mean: sampling, precision, repeats or ignorable"),
    "noise": _flag("KIND", "one noise variance or dispersion (shared), or one each (cluster)"),
    "discount": _flag("D", "the Pitman-Yor discount, from 0 to below 1", type=float),
    "cluster_on": _flag("COLUMN", "what informs membership; alone, nothing does", nargs="*"),
    "varying": _flag("COLUMN", "the slopes that differ between groups; alone, none", nargs="*"),
    "max_clusters": _flag("N", "a bound on the number of clusters", type=int),
}
RUNNING: Flags = {
    "method": _flag("NAME", "mcmc, or svi for an approximate fit to a very long table"),
    "tempering": _flag("RUNGS", "cross between groupings, slowly", type=int, nargs="?", const=True),
    "chains": _flag("N", "chains to run", type=int),
    "warmup": _flag("N", "sweeps that each chain discards (default: the model's)", type=int),
    "draws": _flag("N", "draws that each chain keeps, or auto", type=_parsed),
    "thin": _flag("N", "sweeps per kept draw", type=int),
    "seed": _flag("N", "the same seed gives the same result", type=int),
    "device": _flag("NAME", "a JAX backend, such as cpu or gpu"),
    "progress": _switch("show a progress bar (default: on a terminal)"),
}
TABLES = {
    "classes": "the class table, with three columns for each,",
    "shares": "each cluster's share",
    "candidates": "the numbers of groups that were tried",
    "coefficients": "every slope",
    "shortlist": "the sets of covariates that each hold a real slope",
    "clusters": "each row's cluster",
    "subjects": "a row for each subject",
}
CHECKPOINT: Flags = {"checkpoint": _flag("FILE", "where the same command continues from if killed")}
OUT: Flags = {"out": _flag("FILE", "where to write (default: standard output)")}
PROB: Flags = {"prob": _flag("P", "the interval's share (default: 0.9)", type=float)}
_POSITIONALS: Flags = {
    "saved": _flag("FIT", "a file that `dpm-shrink fit` wrote"),
    "file": _flag("FILE", "a table: text, a workbook, Parquet, Stata, SPSS or SAS"),
    "column": _flag("COLUMN", "a covariate, such as a treatment"),
}
# The keywords that messages respell as flags.
FLAGS = (*COLUMNS, *READING, *MODEL, *RUNNING, *CHECKPOINT, "folds", "prob", "unseen", "history")
FLAGS += "reference", "values", "by", "scale", "part"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, a new flag cannot break someone's script.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """The parser of all commands. A command's flags are its function's keywords in `commands`."""
    top = _Parser(
        prog="dpm-shrink",
        description="Find the groups in a table, the covariates that matter in each, and predict.",
        epilog="Start with: dpm-shrink fit table.csv --target price --out fit.nc",
    )
    top.add_argument("--version", action="version", version=f"dpm-shrink {release()}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, *positionals: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for positional in positionals:
            added.add_argument(positional, **_POSITIONALS[positional])
        return added

    reading = {"reading the table (detected unless given)": READING}
    fitting = {"columns": COLUMNS, "model": MODEL, "running": RUNNING, **reading}
    model = f"one of `dpm-shrink models` (default: {DEFAULT_MODEL})"

    fit = command("fit", "fit a model to a table, save it and print its summary", "file")
    fit.add_argument("--out", **_flag("FILE", "where to save it, such as fit.nc"))
    fit.add_argument("--report", **_flag("FILE", "where to write its report, such as fit.html"))
    fit.add_argument("--model", **_flag("NAME", model))
    _add(fit, fitting | {"running": RUNNING | CHECKPOINT})

    predict = command("predict", "predict for new rows, as CSV", "saved", "file")
    unseen = "for a level that training lacked: error (default), or average to treat it as unknown"
    predict.add_argument("--unseen", **_flag("WAY", unseen, choices=("error", "average")))
    predict.add_argument("--keep", **_list("COLUMN", "columns to copy, such as an identifier"))
    predict.add_argument("--history", **_flag("FILE", "subjects' earlier rows, for forecasts"))
    _add(predict, {"output": OUT | PROB, **reading})

    summary = command("summary", "print a saved fit's clusters and convergence", "saved")

    for name, what in TABLES.items():
        summary.add_argument(f"--{name}", **_flag("FILE", f"also write {what} as CSV"))
    part = "whose slopes --coefficients writes: mean (default), spread or point_mass"
    summary.add_argument("--part", **_flag("NAME", part))

    relate = command("relate", "the groups' means of other columns, as CSV", "saved", "file")
    relate.add_argument("--columns", **_list("COLUMN", "which (default: all that the fit lacks)"))
    _add(relate, {"output": OUT | PROB, **reading})

    contrast = command("contrast", "the difference a column makes, as CSV", "saved", "column")
    base = "what the values are set against (default: the first level, or the lower quartile)"
    contrast.add_argument("--reference", **_flag("VALUE", base))
    others = "default: the other levels, or the upper quartile; without --reference, from the first"
    contrast.add_argument("--values", **_list("VALUE", others))
    contrast.add_argument("--by", **_flag("COLUMN", "within each of its levels or quarters"))
    contrast.add_argument("--scale", **_flag("NAME", "difference (default), ratio or odds"))
    _add(contrast, {"output": OUT | PROB})

    report = command("report", "write a saved fit's report as one HTML page", "saved")
    report.add_argument("--out", **_flag("FILE", "where to write (default: FIT, ending in .html)"))

    cv = command("cv", "compare models by cross-validation", "file")
    cv.add_argument("--model", **_list("NAME", model.replace("one", "any", 1)))
    cv.add_argument("--folds", **_flag("N", "how many folds (default: 5)", type=int))
    cv.add_argument("--groups", **_flag("COLUMN", "keep its groups in one fold; or as for fit"))
    cv.add_argument("--out", **_flag("FILE", "also write each fold's scores as CSV"))
    _add(cv, fitting | {"model": {name: MODEL[name] for name in MODEL if name != "groups"}})

    command("models", "list the models")

    ahead = command("compile", "compile models ahead of time, so that no fit waits for it")
    ahead.add_argument("models", metavar="MODEL", nargs="+", help="any of `dpm-shrink models`")
    rows = "the tables' rows (default: all sizes up to 2,232)"
    ahead.add_argument("--rows", **_list("N", rows, type=int))
    columns = "their covariates, after dummies (default: any number up to 16)"
    ahead.add_argument("--columns", **_list("N", columns, type=int))
    ahead.add_argument("--missing", **_switch("for tables with missing cells (default: both ways)"))
    compiled = "family", "common", "spread", "no_spread", "prior", "hyper", "noise", "max_clusters"
    _add(ahead, {"model": {name: MODEL[name] for name in compiled}})

    demo = command("demo", "fit a simulated table and compare the result with the truth")
    demo.add_argument("--model", **_flag("NAME", model))
    demo.add_argument("--rows", **_flag("N", "training rows (default: 200)", type=int))
    demo.add_argument("--covariates", **_flag("N", "covariates (default: 20)", type=int))
    demo.add_argument("--clusters", **_flag("N", "true clusters (default: 4)", type=int))
    _add(demo, {"running": RUNNING})
    return top


def _add(command: argparse.ArgumentParser, groups: dict[str, Flags]) -> None:
    """Add groups of flags under their titles, with any default that `Settings` has."""
    for title, flags in groups.items():
        group = command.add_argument_group(title)
        for name, options in flags.items():
            if (default := getattr(Settings, name, None)) is not None:
                options = options | {"help": f"{options['help']} (default: {default})"}
            group.add_argument("--" + name.replace("_", "-"), **options)
