"""One HTML page that explains a fit, with no script and nothing to fetch."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from ..paths import replacing, writable
from ..prior import Prior
from ..results.summary import headline
from ..zoo import GATES, SINGLE, ZOO
from . import overview
from .markup import Html, bullets, join, table, tag
from .overview import number

if TYPE_CHECKING:
    from ..fit import Fit

_MOST_LINES = 40  # of a coefficient plot, before it keeps to the selected covariates
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text is left to the browser, which has fonts for every script. The salt fixes the ids.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "dpm-shrink"}
_STYLE = Html("""
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin-top: 2.5rem; border-bottom: 1px solid #d0d7de }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0;
  font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #d0d7de; text-align: right;
  vertical-align: top }
.named :is(th, td):nth-child(2), .plain :is(th, td) { text-align: left }
img { display: block; max-width: 100%; margin: 1rem auto }
summary { cursor: pointer; color: #0550ae; margin: .5rem 0 }
.good, .doubtful { padding: .1rem 1rem; border-left: 4px solid }
.good { background: #eefbf1; border-color: #1a7f37 }
.doubtful { background: #fff8e1; border-color: #bf8700 }
""")


def write(fit: "Fit", path: str | os.PathLike[str]) -> None:
    """Write the page, which replaces any file at `path` only once it is complete."""
    with replacing(writable(path)) as scratch:
        scratch.write_text(page(fit), encoding="utf-8")


def page(fit: "Fit") -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", headline(fit)),
        tag("style", _STYLE),
    )
    sections = _opening, _clusters, _covariates, _gates, _predictions, _certainty, _settings
    body = tag("body", *(part for section in sections for part in section(fit)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _opening(fit: "Fit") -> list[Html]:
    sound = fit.diagnose().ok and not fit.approximate
    return [
        tag("h1", f"What predicts {fit.target}"),
        tag("p", headline(fit), "."),
        tag("div", overview.convergence(fit), class_="good" if sound else "doubtful"),
        *([tag("h2", "Notes"), bullets(fit.notes)] if fit.notes else []),
    ]


def _clusters(fit: "Fit") -> list[Html]:
    if _single(fit):
        return []
    return [
        tag("h2", "Which groups are there?"),
        tag(
            "p",
            "The model sorts the rows into clusters, and gives each cluster a regression of its "
            "own. Certainty is the average probability that a row belongs with its cluster. "
            "Very small clusters are often just unusual rows.",
        ),
        overview.cluster_table(fit, most_clusters=50, most_names=12),
        _image(fit.plot_clusters, "The rows, marked by cluster, in pairs of covariates"),
    ]


def _covariates(fit: "Fit") -> list[Html]:
    outcome = f"the log odds that {fit.target} is {fit.classes[1]}" if fit.classes else fit.target
    return [
        tag("h2", "Which covariates matter?"),
        tag(
            "p",
            f"A slope is the change in {outcome} that goes with one more unit of a covariate, "
            "within a cluster and with the others held fixed. It shows association, not cause. "
            "A covariate is selected when its slope is probably more than one posterior standard "
            "deviation from zero. That is a lenient rule, so look at its 90% interval too. In the "
            "plot, a numeric covariate's slope is multiplied by its spread, so that they compare.",
        ),
        *_slopes(fit, fit.coefficients(), gates=False),
    ]


def _gates(fit: "Fit") -> list[Html]:
    if ZOO[fit.model].weights != GATES or not fit.labels.any():
        return []
    return [
        tag("h2", "What decides a row's cluster?"),
        tag(
            "p",
            "These slopes are of the log odds of being in each cluster. A positive one means that "
            "rows with larger values are more likely to belong to it.",
        ),
        *_slopes(fit, fit.gates(), gates=True),
    ]


def _slopes(fit: "Fit", frame: pd.DataFrame, gates: bool) -> list[Html]:
    selected = frame[frame["selected"]]
    alt = "Slopes and their intervals, by cluster"
    parts = [_image(fit.plot_coefficients, alt, gates=gates)]
    chosen = set(selected["feature"])
    if len(fit.features) > _MOST_LINES >= len(chosen) > 0:
        names = [name for name in frame["feature"].unique() if name in chosen]
        parts = [
            _image(fit.plot_coefficients, alt, gates=gates, features=names),
            _folded("The plot with the other covariates too", *parts),
        ]
    if selected.empty:
        return [*parts, tag("p", "No covariate is selected.")]
    rows = (
        (row.cluster, row.feature, number(row.median), number(row.lower), number(row.upper))
        for row in selected.itertuples()
    )
    numbers = table(("Cluster", "Covariate", "Slope", "Lower", "Upper"), rows, class_="named")
    return [*parts, _folded("The selected slopes and their intervals, per unit", numbers)]


def _predictions(fit: "Fit") -> list[Html]:
    reading = (
        "The line is the predicted probability, and the ticks are the rows."
        if fit.classes
        else "Darker shades are likelier values, and the dots are the rows it learnt from."
    )
    return [
        tag("h2", "What does it predict?"),
        tag("p", f"{reading} The other covariates vary as they do in the nearby rows."),
        _image(fit.plot_density, "The predicted response along one covariate"),
    ]


def _certainty(fit: "Fit") -> list[Html]:
    if _single(fit):
        return []
    return [
        tag("h2", "How sure are the groups?"),
        tag(
            "p",
            "The model weighs many ways to group the rows, and the clusters above are its best "
            "single summary. Crisp dark squares are clusters that it is sure of; pale areas are "
            "rows that could go either way.",
        ),
        _image(fit.plot_coclustering, "The probability that two rows share a cluster"),
        tag("p", "The bars count every cluster, even of one row, so they may exceed the estimate."),
        _image(fit.plot_n_clusters, "The probability of each number of clusters"),
    ]


def _settings(fit: "Fit") -> list[Html]:
    settings = fit._problem.settings
    prior = asdict(settings.prior)
    changes = {
        base: [f"{k}={v}" for k, v in prior.items() if v != getattr(getattr(Prior, base)(), k)]
        for base in ("auto", "paper")
    }
    base = min(changes, key=lambda name: len(changes[name]))
    options = asdict(settings) | {
        "model": f"{fit.model}: {ZOO[fit.model].description}",
        "prior": ", ".join([base, *changes[base]]),
        "draws": len(fit._draws[0]),
        "formula": fit._problem.table.schema.formula,
    }
    rows = [(name, value) for name, value in options.items() if value is not None]
    return [tag("h2", "How it was fitted"), table(("Option", "Value"), rows, class_="plain")]


def _single(fit: "Fit") -> bool:
    return ZOO[fit.model].weights == SINGLE


def _folded(title: str, *content: Html) -> Html:
    return tag("details", tag("summary", title), join(content))


def _image(plot: Callable[..., Any], alt: str, **options: Any) -> Html:
    drawing = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        plot(ax=figure, **options)
        figure.savefig(drawing, format="svg", dpi=144, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return tag("img", src=source, alt=alt)
