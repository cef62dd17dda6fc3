"""A fit in words."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.engine.draws import MOST_TRACKED
from dpm_shrink.problem.weighting import describe
from dpm_shrink.results.diagnostics.convergence import diagnose
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.extrapolation import may_be_time, negative_times
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.results.summaries import selection
from dpm_shrink.results.summaries.levels import level
from dpm_shrink.results.summaries.selection import strongest
from dpm_shrink.support.messages import count, listing, quote
from dpm_shrink.support.text import joined, printable

from . import class_table, scales
from .contrasts import on_contrasts
from .findings import RULE, on_disagreement, on_groups, on_noise, on_number, on_terms
from .members import has_gates, in_words
from .numbers import POINTS, estimate, plain
from .opening import on_columns, opening

_CLUSTERS, _SLOPES, _WIDTH, _ROWS = 12, 8, 100, 100


def notes(posterior: Posterior) -> tuple[str, ...]:
    """What was left out, filled, thinned or approximated."""
    problem, said = posterior.problem, list(posterior.problem.table.notes)
    absent, sampled = np.isnan(problem.table.X).any(axis=0), problem.sampled_columns[1:]
    source = ", from the values of similar rows" * problem.model.covariates.resampled
    for columns, how in (
        (absent & sampled, f"are sampled along with the parameters{source}"),
        (absent & ~sampled, "are filled with the training mean (for categories, their shares)"),
    ):
        names = [v.name for v in problem.table.schema.variables if columns[list(v.columns)].any()]
        if names:
            said.append(f"Missing cells of {listing(names)} {how}.")
    if posterior.holds("absent_coef"):
        said.append("That a cell is missing may have an effect of its own: see fit.terms().")
    if posterior.stride > 1:
        said.append(
            "To save memory, the partitions, the pointwise likelihood and predictions use 1 draw "
            f"in {posterior.stride} ({len(posterior.draws[0].detail):,} per chain). "
            "Parameters keep every draw."
        )
    if posterior.rows > MOST_TRACKED and posterior.is_mixture:
        said.append(
            f"Clusters are followed from draw to draw through {MOST_TRACKED:,} of the rows."
        )
    if posterior.approximate:
        said.append(
            "The fit is a variational approximation: its intervals tend to be too narrow, and it "
            'understates doubt about the clusters. method="mcmc" is exact.'
        )
    if (point := problem.settings.point) is not None:
        said.append(
            f"{np.count_nonzero(problem.table.y == point):,} rows hold {point:g} exactly, which is "
            "fitted as a point mass. Slopes are those of the regression beside it; predictions and "
            "effects include it. point_mass=False turns that off."
        )
    if problem.settings.random and "random" in problem.settings.unset:
        said.append(
            f"Each subject has slopes of its own on {listing(problem.settings.random)}, so that "
            "subjects who differ by degrees are not cut into groups. random= chooses the columns, "
            "and random=[] turns that off."
        )
    if problem.settings.row.smooth and problem.copies is not None:
        said.append(
            f"The table holds only {problem.copies.max() + 1:,} distinct rows. Copies of a row "
            "count as one, since the model would otherwise learn them by heart."
        )
    if (weights := problem.table.row_data.weights) is not None:
        said += filter(None, (describe(problem.weighting, weights), problem.doubt_on_weights))
    return (*said, *_other_family(posterior))


@remembered
def _other_family(posterior: Posterior) -> list[str]:
    table, name = posterior.table, quote(posterior.schema.target)
    if may_be_time(posterior):
        some = table.take(evenly(posterior.rows, _ROWS))
        bounds = predictive(posterior).interval(some.X, 0.9, some.row_data)
        return [*filter(None, [negative_times(posterior, bounds)])]
    if not posterior.problem.model.response.has_units or table.row_data.censored is not None:
        return []
    if len(np.unique(table.y)) == 2:
        return [f'{name} has two values: family="bernoulli" would suit it better.']
    if 0 <= table.y.min() <= 1 and not (table.y % 1).any() and table.y.var() > table.y.mean() / 2:
        return [f'{name} looks like a count: try family="negbinomial" or "poisson".']
    return []


def headline(posterior: Posterior) -> str:
    (chains, draws), schema = posterior.shape, posterior.schema
    target = schema.target
    if schema.classes is not None:
        target = f"P({target} = {schema.classes[1]})"
    run = f"{count(chains, 'chain')} of {count(draws, 'draw')}"
    rows = count(posterior.rows, "row")
    if members := posterior.problem.members:
        rows += f" of {count(len(members), 'subject')}"
    if (censored := posterior.table.row_data.censored) is not None:
        rows += f" ({_censoring(censored)})"
    return (
        f"{posterior.problem.settings.model} fit of {target}: {rows}, "
        f"{count(len(schema.features), 'covariate')}, "
        + (count(chains * draws, "approximate draw") if posterior.approximate else run)
    )


def _censoring(sides: np.ndarray) -> str:
    rows = {"right": np.count_nonzero(sides > 0), "left": np.count_nonzero(sides < 0)}
    said = [f"{number:,} {side}-censored" for side, number in rows.items() if number]
    return joined(said or ["none censored"])


def summary(posterior: Posterior) -> str:
    first, tabled = opening(posterior), class_table.applies(posterior)
    lines = [*map(_wrapped, first), *[""] * bool(first), headline(posterior)]
    lines += _paragraph(on_disagreement(posterior))
    if tabled:
        lines += [*class_table.as_text(posterior), _wrapped(class_table.legend(posterior))]
    columns = [] if first or posterior.problem.settings.common == "none" else on_columns(posterior)
    for sentences in (on_contrasts(posterior), on_groups(posterior), columns, on_terms(posterior)):
        lines += _paragraph(sentences)
    if tabled:
        gates = (_on_gates(posterior, k, f"Cluster {k} is more") for k in range(posterior.groups))
        said = [*(line for own in gates for line in own), *map(_wrapped, on_noise(posterior))]
        lines += [""] * bool(said) + said
    else:
        lines += ["", *_cluster_by_cluster(posterior)]
    lines += ["", *map(_wrapped, str(diagnose(posterior)).splitlines())]
    lines += [_wrapped(f"Note: {note}", "  ") for note in notes(posterior)]
    return "\n".join(map(printable, "\n".join(lines).split("\n")))


def _paragraph(sentences: list[str]) -> list[str]:
    rest = (_wrapped(f"  {sentence}", "    ") for sentence in sentences[1:])
    return ["", _wrapped(sentences[0]), *rest] if sentences else []


def _cluster_by_cluster(posterior: Posterior) -> list[str]:
    problem, slopes = posterior.problem, selection.clear_slopes(posterior)
    sizes, sigma = posterior.sizes, posterior.sigma()
    mixes = posterior.is_mixture and problem.fixed_groups != 1
    lines = [_wrapped(on_number(posterior))] if mixes else []
    noise = "Noise scale" if posterior.holds("df") else "Noise sd"
    if sigma is not None and sigma.ndim == 2:
        lines.append(f"{noise} {estimate(sigma)}")
    scale = f", in {own}" if (own := scales.scale(posterior)) else ""
    lines += [f"Estimates are posterior medians with 90% intervals{scale}.", RULE]
    lines += map(_wrapped, on_noise(posterior))
    for cluster, size in enumerate(sizes[:_CLUSTERS]):
        chosen = strongest(slopes, cluster)
        title = f"Cluster {cluster}" if mixes else "All"
        title += f": {count(int(size), posterior.unit)} ({size / posterior.units:.0%})"
        title += f", {count(len(chosen), 'clear slope')}"
        if unstated := int(selection.withheld(posterior)[cluster].sum()):
            title += f", {unstated:,} withheld (see below)"
        typical = problem.scaling.linear(level(posterior, cluster))
        lines += ["", title, *_slope_lines(typical, chosen, scales.ratio(posterior))]
        if sigma is not None and sigma.ndim == 3:
            lines.append(f"  {noise} {estimate(sigma[:, :, cluster])}")
        lines += _on_gates(posterior, cluster, "  More")
    if len(rest := sizes[_CLUSTERS:]):
        more = count(len(rest), "smaller cluster")
        units = count(int(rest.sum()), posterior.unit)
        lines += ["", f"And {more} with {units}: see fit.coefficients()."]
    return lines


def _on_gates(posterior: Posterior, cluster: int, start: str) -> list[str]:
    if not has_gates(posterior):
        return []
    deciding = strongest(selection.clear_slopes(posterior, gates=True), cluster)
    each = deciding[["feature", "median"]].to_numpy()[:_SLOPES]
    sides = [in_words(posterior, feature, slope > 0) for feature, slope in each]
    return [_wrapped(f"{start} likely with " + ", ".join(sides), "    ")] * bool(sides)


def _slope_lines(typical: np.ndarray, chosen: pd.DataFrame, ratio: str | None) -> list[str]:
    shown = chosen[:_SLOPES].sort_index()[["feature", "median", "lower", "upper"]]
    rows: list[Any] = [("(at a typical row)", *np.quantile(typical, POINTS)), *shown.to_numpy()]
    width = max(len(printable(row[0])) for row in rows)
    lines = [
        f"  {printable(name):<{width}} {plain(median):>10}  [{plain(low)}, {plain(high)}]"
        for name, median, low, high in rows
    ]
    if ratio:
        width = max(map(len, lines))
        for number, (_, *points) in enumerate(rows[1:], 1):
            ends = (plain(scales.exponential(point)) for point in points)
            lines[number] = f"{lines[number]:<{width}}  {ratio} " + "{} [{}, {}]".format(*ends)
    if len(chosen) > _SLOPES:
        lines.append(f"  and {len(chosen) - _SLOPES} more: see fit.coefficients()")
    return lines


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
