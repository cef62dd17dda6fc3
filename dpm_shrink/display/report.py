"""One HTML page that explains a fit, with no script and nothing to fetch.

It has the summary's sections, then the plots with a line on how to read each, then the options.
"""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from dpm_shrink.problem.settings import NAMED_PRIORS
from dpm_shrink.results.diagnostics.convergence import examine
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries import selection
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.results.summaries.subjects import is_time, time_column
from dpm_shrink.support.paths import replacing, writable
from dpm_shrink.support.text import joined

from . import scales
from .layout import Html, as_html, join, table, tag
from .members import has_gates
from .numbers import interval, plain
from .plots import effect_plots
from .plots.check_plot import predictive_check
from .plots.coefficient_plot import coefficients
from .plots.density_plot import density
from .plots.partition_plots import clusters, coclustering, n_clusters
from .plots.trajectory_plot import trajectories
from .shortlists import further_sets
from .summary import headline, sections

_MOST_LINES = 40  # of a coefficient plot, before it keeps to the clear slopes
_PARTS = {"spread": "log of the noise's scale", "point_mass": "log odds of the point mass"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text is left to the browser, which has fonts for every script. The salt fixes the ids.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "dpm-shrink"}
_STYLE = Html("""
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d0d7de }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0;
  font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #d0d7de; text-align: left }
img { display: block; max-width: 100%; margin: 1rem auto }
summary { cursor: pointer; color: #0550ae; margin: .5rem 0 }
.doubtful { padding: .1rem 1rem; border-left: 4px solid #bf8700; background: #fff8e1 }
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
    title = tag("h1", f"What predicts {posterior.schema.target}")
    chapters = _trajectories, _effects, _covariates, _clusters, _predictions, _candidates, _options
    parts = (part for chapter in chapters for part in chapter(posterior))
    body = tag("body", title, as_html(sections(posterior)), *parts)
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _trajectories(posterior: Posterior) -> Iterator[Html]:
    if not (along := time_column(posterior)) or not effect_plots.possible(posterior, (along,)):
        return
    stayed = " had none left early" if is_time(posterior, along) else ""
    path = "fitted probability" if posterior.schema.classes else "path"
    yield _heading(
        f"How does {posterior.schema.target} go with {along} in each subject?",
        f"Each thin line is one subject's {path}, in its group's colour. A thick one is the "
        f"course expected of a group's members{stayed}, with a 90% band.",
    )
    yield _image(trajectories, posterior, "Each subject's path", column=along)


def _effects(posterior: Posterior) -> Iterator[Html]:
    if not ranked_columns(posterior) or not (wanted := effect_plots.usual(posterior)):
        return
    rows = "Each dot is a row, with the other covariates' effects taken out."
    if posterior.schema.classes:
        rows = "The ticks show where the rows are."
    yield _heading(
        f"What happens to {posterior.schema.target} when a covariate moves?",
        "Each picture moves one covariate, or a pair, and holds the others fixed. Bands and "
        f"bars are 90% intervals. {rows} They show association, not cause.",
    )
    draw = partial(_image, effect_plots.effects, posterior)
    images = (draw(f"The effect of {joined(names)}", features=[names]) for names in wanted)
    yield tag("div", *images, class_="gallery")
    if posterior.schema.response.levels:
        columns = [names for names in wanted if len(names) == 1][:3]  # each level takes as long
        yield tag("p", "Those were of the expected score. These are of each level's probability.")
        yield draw("Each level's probability", features=columns or None, by_level=True)


def _covariates(posterior: Posterior) -> Iterator[Html]:
    target, classes = posterior.schema.target, posterior.schema.classes
    outcome = f"the {scale} of {target}" if (scale := scales.scale(posterior)) else target
    if classes:
        outcome = f"the log odds that {target} is {classes[1]}"
    yield _heading(
        "Which covariates matter?",
        f"A slope is the change in {outcome} that goes with one more unit of a covariate, within "
        "a cluster and with the others held fixed. It shows association, not cause. In the plot, "
        "a numeric covariate's slope is multiplied by its sd, so that they compare.",
    )
    yield from _slopes(posterior, gates=False)
    for part, what in _PARTS.items():
        try:
            clear = selection.clear_slopes(posterior, part=part).query("selected")
        except ValueError:  # the fit has no such part
            continue
        each = clear[clear["cluster"] < max(posterior.groups, 1)].itertuples()
        if rows := [(r.cluster, r.feature, interval(r.median, r.lower, r.upper)) for r in each]:
            yield tag("p", f"The clear slopes of the {what}:")
            yield table(("Cluster", "Covariate", "Slope per unit"), rows)
    if has_gates(posterior):
        yield _heading(
            f"What decides a {posterior.unit}'s cluster?",
            "These slopes are of the log odds of being in each cluster. A positive one means that "
            f"{posterior.unit}s with larger values are more likely to belong to it.",
        )
        yield from _slopes(posterior, gates=True)


def _slopes(posterior: Posterior, gates: bool) -> Iterator[Html]:
    """The plot, and folded under it a table of all the clear slopes."""
    clear = selection.clear_slopes(posterior, gates=gates).query("selected")
    alt, features = "Slopes and their intervals, by cluster", posterior.schema.features
    draw = partial(_image, coefficients, posterior, alt, threshold=None, gates=gates)
    chosen = {*clear["feature"], *(() if gates else further_sets(posterior)["feature"])}
    if len(features) > _MOST_LINES >= len(chosen) > 0:
        yield draw(features=[name for name in features if name in chosen])
        yield tag("details", tag("summary", "The plot with the other covariates too"), draw())
    else:
        yield draw()
    rows = []
    for row in clear.itertuples():
        points = np.array([row.median, row.lower, row.upper])
        ratio = "" if gates else scales.ratio(posterior, points).capitalize()
        rows.append((row.cluster, row.feature, interval(*points), ratio))
    if rows:
        numbers = table(("Cluster", "Covariate", "Slope per unit", ""), rows)
        yield tag("details", tag("summary", "All the clear slopes"), numbers)


def _clusters(posterior: Posterior) -> Iterator[Html]:
    if len(posterior.sizes) > 1:
        yield _heading(
            "Where are the groups?",
            f"The model sorts the {posterior.unit}s into clusters, and fits a regression to each. "
            f"Very small clusters are often just unusual {posterior.unit}s.",
        )
        yield _image(clusters, posterior, "The rows, marked by cluster, in pairs of covariates")
    if len(posterior.sizes) > 1 or examine(posterior).on_clusters:
        yield _heading(
            "How sure are the groups?",
            "The model weighs many ways to group the rows, and the clusters above are its best "
            "single summary. Crisp dark squares are clusters that it is sure of; pale areas are "
            "rows that could go either way. The bars count every cluster, even of one row.",
        )
        yield _image(coclustering, posterior, "The probability that two rows share a cluster")
        yield _image(n_clusters, posterior, "The probability of each number of clusters")


def _predictions(posterior: Posterior) -> Iterator[Html]:
    reading = "Darker shades are likelier values, and the dots are the rows it learnt from."
    if posterior.schema.classes:
        reading = "The line is the predicted probability, and the ticks are the rows."
    others = "The other covariates vary as they do in the nearby rows."
    yield _heading("What does it predict?", f"{reading} {others}")
    yield _image(density, posterior, "The predicted response along one covariate")
    yield _heading(
        "Does it reproduce the data?",
        "On the left, tables that the model made up are grey, and the real one is black. On the "
        "right, each row is predicted as if it had been left out. Where the black strays from "
        "the grey, the model misses something.",
    )
    yield _image(predictive_check, posterior, "Replicated responses, and calibration")


def _candidates(posterior: Posterior) -> Iterator[Html]:
    found, unit = posterior.problem.evidence, posterior.unit
    if found is None or not found.candidates:
        return
    yield _heading(
        "How many groups were tried?",
        f"Each {unit} is predicted as if it had been left out, and a gain is over the line above. "
        f"Smallest is the least share of the {unit}s that a group is assigned. Entropy runs from "
        "0, for groups that cannot be told apart, to 1.",
    )
    rows = []
    for groups, elpd, gain, se, smallest, entropy in found.candidates:
        name = f"{groups} (chosen)" if groups == posterior.problem.fixed_groups else groups
        figures = ("" if np.isnan(value) else plain(value) for value in (gain, se, entropy))
        rows.append((name, f"{elpd:,.1f}", *figures, f"{smallest:.0%}"))
    header = "Groups", "Held-out log density", f"Gain a {unit}", "Its se", "Entropy", "Smallest"
    yield table(header, rows)


def _options(posterior: Posterior) -> Iterator[Html]:
    """The prior is given as the nearest named one, with its changes."""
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
        **{
            name: "an array" if origin is None else origin
            for name, origin in posterior.schema.facts
        },
    }
    yield tag("h2", "How it was fitted")
    yield table(("Option", "Value"), (row for row in options.items() if row[1] is not None))


def _heading(question: str, explanation: str) -> Html:
    return join([tag("h2", question), tag("p", explanation)])


def _image(plot: Callable[..., Any], posterior: Posterior, alt: str, **options: Any) -> Html:
    """A plot as embedded SVG, drawn apart from pyplot and the user's settings."""
    drawing = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        plot(posterior, ax=figure, **options)
        figure.savefig(drawing, format="svg", dpi=144, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return tag("img", src=source, alt=alt)
