"""One HTML page that explains a fit, with no script and nothing to fetch."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from dpm_shrink.files.paths import replacing, writable
from dpm_shrink.problem.settings import NAMED_PRIORS
from dpm_shrink.results.diagnostics.convergence import diagnose, examine
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries import selection
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.results.summaries.subjects import is_time, time_column
from dpm_shrink.support.messages import count
from dpm_shrink.support.text import joined

from . import class_table, contrasts, overview, scales
from .findings import RULE, on_groups, on_noise, on_terms, on_trust
from .markup import Html, bullets, join, table, tag
from .members import has_gates
from .opening import on_columns, opening
from .overview import number
from .plots import (
    check_plot,
    coefficient_plot,
    density_plot,
    effect_plots,
    partition_plots,
    trajectory_plot,
)
from .summary import headline, notes

_MOST_LINES = 40  # of a coefficient plot, before it keeps to the clear slopes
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
.gallery { display: flex; flex-wrap: wrap; justify-content: center; gap: .5rem }
.gallery img { width: 20rem; margin: 0 }
@media print { body { margin: 0; font-size: 11pt } h2 { break-after: avoid }
  img, tr { break-inside: avoid } img { max-height: 90vh } }
""")


def write(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write the page, which replaces any file at `path` only once it is complete."""
    with replacing(writable(path)) as file:
        file.write(page(posterior).encode())


def page(posterior: Posterior) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", headline(posterior)),
        tag("style", _STYLE),
    )
    sections = (
        _opening,
        _class_table,
        contrasts.section,
        _trajectories,
        _effects,
        _candidates,
        _clusters,
        _covariates,
        _gates,
        _predictions,
        _certainty,
        _details,
    )
    body = tag("body", *(part for section in sections for part in section(posterior)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _opening(posterior: Posterior) -> list[Html]:
    sound = diagnose(posterior).ok and not posterior.approximate
    columns, first = len(posterior.schema.inputs), opening(posterior)
    rows = count(posterior.rows, "row")
    rows += f" of {count(posterior.units, 'subject')}" * bool(posterior.problem.members)
    return [
        tag("h1", f"What predicts {posterior.schema.target}"),
        overview.statement(first),
        tag("p", f"From {rows} and {count(columns, 'covariate')}."),
        overview.statement(on_groups(posterior)),
        Html() if first else overview.statement(on_columns(posterior)),
        tag("div", tag("p", on_trust(posterior)), class_="good" if sound else "doubtful"),
    ]


def _class_table(posterior: Posterior) -> list[Html]:
    if not class_table.applies(posterior):
        return []
    return [tag("h2", "The groups side by side"), class_table.as_html(posterior)]


def _trajectories(posterior: Posterior) -> list[Html]:
    if not (along := time_column(posterior)) or not effect_plots.possible(posterior, (along,)):
        return []
    stayed = " had none left early" * is_time(posterior, along)
    path = "fitted probability" if posterior.schema.classes else "path"
    return [
        tag("h2", f"How does {posterior.schema.target} go with {along} in each subject?"),
        tag(
            "p",
            f"Each thin line is one subject's {path}, in its group's colour. A thick one is the "
            f"course expected of a group's members{stayed}, with a 90% band.",
        ),
        _image(trajectory_plot.trajectories, posterior, "Each subject's path", column=along),
    ]


def _effects(posterior: Posterior) -> list[Html]:
    if not ranked_columns(posterior) or not (wanted := effect_plots.usual(posterior)):
        return []
    rows = (
        "The ticks show where the rows are."
        if posterior.schema.classes
        else "Each dot is a row, with the other covariates' effects taken out."
    )
    return [
        tag("h2", f"What happens to {posterior.schema.target} when a covariate moves?"),
        tag(
            "p",
            "Each picture moves one covariate, or a pair, and holds the others fixed. Bands and "
            f"bars are 90% intervals. {rows} They show association, not cause.",
        ),
        _gallery(
            _image(effect_plots.effects, posterior, f"The effect of {joined(own)}", features=[own])
            for own in wanted
        ),
    ]


def _candidates(posterior: Posterior) -> list[Html]:
    found, unit = posterior.problem.evidence, posterior.unit
    if found is None or not found.candidates:
        return []
    rows = (
        (
            f"{own.groups}{' (chosen)' * (own.groups == posterior.problem.fixed_groups)}",
            f"{own.elpd:,.1f}".replace("-", "−"),
            *("" if np.isnan(value) else number(value) for value in (own.gain, own.se)),
            f"{own.smallest:.0%}",
            "" if np.isnan(own.entropy) else f"{own.entropy:.2f}",
        )
        for own in found.candidates
    )
    header = "Groups", "Held-out log density", f"Gain a {unit}", "Its se", "Smallest", "Entropy"
    return [
        tag("h2", "How many groups were tried?"),
        tag(
            "p",
            f"Each {unit} is predicted as if it had been left out, and a gain is over the line "
            f"above. Smallest is the least share of the {unit}s that a group is assigned. Entropy "
            "runs from 0, for groups that cannot be told apart, to 1.",
        ),
        table(header, rows),
    ]


def _clusters(posterior: Posterior) -> list[Html]:
    if len(posterior.sizes) == 1:
        return []
    unit = posterior.unit
    return [
        tag("h2", "Which groups are there?"),
        tag(
            "p",
            f"The model sorts the {unit}s into clusters, and gives each cluster a regression of "
            f"its own. Certainty is the average probability that a {unit} belongs with its "
            f"cluster. Very small clusters are often just unusual {unit}s.",
        ),
        overview.cluster_table(posterior, most_clusters=50, most_names=12),
        _image(
            partition_plots.clusters,
            posterior,
            "The rows, marked by cluster, in pairs of covariates",
        ),
    ]


def _covariates(posterior: Posterior) -> list[Html]:
    target, classes = posterior.schema.target, posterior.schema.classes
    outcome = f"the {scale} of {target}" if (scale := scales.scale(posterior)) else target
    if classes:
        outcome = f"the log odds that {target} is {classes[1]}"
    return [
        tag("h2", "Which covariates matter?"),
        overview.statement(on_terms(posterior)),
        tag(
            "p",
            f"A slope is the change in {outcome} that goes with one more unit of a covariate, "
            "within a cluster and with the others held fixed. It shows association, not cause. "
            f"{RULE} In the plot, a numeric covariate's slope is multiplied by its spread, so that "
            "they compare.",
        ),
        *_slopes(posterior, gates=False),
    ]


def _gates(posterior: Posterior) -> list[Html]:
    if not has_gates(posterior):
        return []
    return [
        tag("h2", f"What decides a {posterior.unit}'s cluster?"),
        tag(
            "p",
            "These slopes are of the log odds of being in each cluster. A positive one means that "
            f"{posterior.unit}s with larger values are more likely to belong to it.",
        ),
        *_slopes(posterior, gates=True),
    ]


def _slopes(posterior: Posterior, gates: bool) -> list[Html]:
    frame = selection.clear_slopes(posterior, gates=gates)
    selected = frame[frame["selected"]]
    alt = "Slopes and their intervals, by cluster"
    plot = partial(coefficient_plot.coefficients, threshold=None, gates=gates)
    parts = [_image(plot, posterior, alt)]
    chosen = set(selected["feature"])
    if len(posterior.schema.features) > _MOST_LINES >= len(chosen) > 0:
        names = [name for name in frame["feature"].unique() if name in chosen]
        parts = [
            _image(plot, posterior, alt, features=names),
            _folded("The plot with the other covariates too", *parts),
        ]
    if selected.empty:
        return [*parts, tag("p", "No slope is clear.")]
    columns = {"Slope": selected["median"], "Lower": selected["lower"], "Upper": selected["upper"]}
    if not gates and (ratio := scales.ratio(posterior)):
        columns[ratio.capitalize()] = selected["median"].map(scales.exponential)
    cells = (values.map(number) for values in columns.values())
    rows = zip(selected["cluster"], selected["feature"], *cells, strict=True)
    numbers = table(("Cluster", "Covariate", *columns), rows, class_="named")
    return [*parts, _folded("The clear slopes and their intervals, per unit", numbers)]


def _predictions(posterior: Posterior) -> list[Html]:
    reading = (
        "The line is the predicted probability, and the ticks are the rows."
        if posterior.schema.classes
        else "Darker shades are likelier values, and the dots are the rows it learnt from."
    )
    return [
        tag("h2", "What does it predict?"),
        tag("p", f"{reading} The other covariates vary as they do in the nearby rows."),
        overview.statement(on_noise(posterior)),
        _image(density_plot.density, posterior, "The predicted response along one covariate"),
        tag("h2", "Does it reproduce the data?"),
        tag(
            "p",
            "On the left, tables that the model made up are grey, and the real one is black. On "
            "the right, each row is predicted as if it had been left out. Where the black strays "
            "from the grey, the model misses something.",
        ),
        _image(check_plot.predictive_check, posterior, "Replicated responses, and calibration"),
    ]


def _certainty(posterior: Posterior) -> list[Html]:
    if len(posterior.sizes) == 1 and not examine(posterior).on_clusters:
        return []
    return [
        tag("h2", "How sure are the groups?"),
        tag(
            "p",
            "The model weighs many ways to group the rows, and the clusters above are its best "
            "single summary. Crisp dark squares are clusters that it is sure of; pale areas are "
            "rows that could go either way.",
        ),
        _image(
            partition_plots.coclustering, posterior, "The probability that two rows share a cluster"
        ),
        tag("p", "The bars count every cluster, even of one row, so they may exceed the estimate."),
        _image(partition_plots.n_clusters, posterior, "The probability of each number of clusters"),
    ]


def _details(posterior: Posterior) -> list[Html]:
    settings = posterior.problem.settings
    prior = asdict(settings.prior)
    changes = {
        base: [f"{k}={v}" for k, v in prior.items() if v != getattr(named(), k)]
        for base, named in NAMED_PRIORS.items()
    }
    base = min(changes, key=lambda name: len(changes[name]))
    options = settings.options() | {
        "model": f"{settings.model}: {settings.row.description}",
        "prior": ", ".join([base, *changes[base]]),
        "draws": len(posterior.draws[0]),
        "auto": None,
        "formula": posterior.table.schema.formula,
        "subject_intercept": settings.subject_intercept if posterior.problem.members else None,
        **{name: "an array" if own is None else own for name, own in posterior.schema.facts},
    }
    rows = [(name, value) for name, value in options.items() if value is not None]
    return [
        tag("h2", "How it was fitted"),
        tag("p", headline(posterior), "."),
        overview.convergence(posterior),
        bullets(notes(posterior)) if notes(posterior) else Html(),
        table(("Option", "Value"), rows, class_="plain"),
    ]


def _gallery(images: Iterable[Html]) -> Html:
    """Side by side, or on a narrow screen one under another."""
    return tag("div", *images, class_="gallery")


def _folded(title: str, *content: Html) -> Html:
    return tag("details", tag("summary", title), join(content))


def _image(plot: Callable[..., Any], posterior: Posterior, alt: str, **options: Any) -> Html:
    drawing = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        plot(posterior, ax=figure, **options)
        figure.savefig(drawing, format="svg", dpi=144, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return tag("img", src=source, alt=alt)
