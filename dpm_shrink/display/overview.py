"""The parts of a fit's description that the notebook form and the report share."""

import numpy as np
import pandas as pd

from dpm_shrink.results.diagnostics.convergence import diagnose
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries import selection
from dpm_shrink.results.summaries.selection import strongest

from .markup import Html, bullets, join, table, tag

_LEFT = "text-align: left"


def cluster_table(posterior: Posterior, most_clusters: int, most_names: int) -> Html:
    """Each cluster's size, certainty and clear slopes, the clearest first."""
    sizes = posterior.sizes
    labels, certainty = map(posterior.by_unit, (posterior.labels, posterior.certainty))
    totals = np.bincount(labels, certainty, len(sizes))
    slopes = selection.clear_slopes(posterior)
    rows: list[tuple[object, ...]] = [
        (
            k,
            f"{size:,}",
            f"{totals[k] / size:.0%}" if size else "",
            tag("div", _slopes(strongest(slopes, k), most_names), style=_LEFT),
        )
        for k, size in enumerate(sizes[:most_clusters])
    ]
    if len(smaller := sizes[most_clusters:]):
        rest = tag("div", "see fit.coefficients()", style=_LEFT)
        rows.append((f"{len(smaller)} more", f"{smaller.sum():,}", "", rest))
    last = tag("div", "Clear covariates (slope)", style=_LEFT)
    return table(("Cluster", f"{posterior.unit.capitalize()}s", "Certainty", last), rows)


def statement(sentences: list[str]) -> Html:
    """The first sentence, and under it the others as a list."""
    first, rest = sentences[:1], sentences[1:]
    return join([*(tag("p", sentence) for sentence in first), bullets(rest) if rest else ""])


def convergence(posterior: Posterior) -> Html:
    diagnosis = diagnose(posterior)
    lines = str(diagnosis).splitlines()
    if diagnosis.ok:
        return tag("p", tag("strong", "Checks: "), " ".join(lines))
    return join([tag("p", tag("strong", "The checks found problems.")), bullets(lines)])


def number(value: float) -> str:
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")
    return text.replace("-", "−")


def _slopes(selected: pd.DataFrame, most: int) -> Html:
    parts: list[object] = []
    for name, median in zip(selected["feature"][:most], selected["median"], strict=False):
        parts += [", " if parts else "", tag("strong", tag("bdi", name)), f" ({number(median)})"]
    if len(selected) > most:
        parts.append(f" and {len(selected) - most} more")
    return join(parts or ["none"])
