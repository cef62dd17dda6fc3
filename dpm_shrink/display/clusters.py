"""Each cluster's regression in turn, for a model whose clusters may be many and differ widely."""

import numpy as np

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries import selection
from dpm_shrink.results.summaries.levels import level
from dpm_shrink.support.messages import count

from . import scales
from .class_table import legend
from .layout import Section
from .members import likely_with
from .model_parts import noise_name
from .numbers import estimate, interval

_CLUSTERS, _SLOPES = 12, 8  # the most that are listed


def one_by_one(posterior: Posterior) -> list[Section]:
    sigma, said = posterior.sigma(), [legend(posterior)]
    if sigma is not None and sigma.ndim == 2:
        said.append(f"{noise_name(posterior)} {estimate(sigma)}")
    shown = range(min(len(posterior.sizes), _CLUSTERS))
    found = [Section(said), *(_cluster(posterior, cluster) for cluster in shown)]
    if len(rest := posterior.sizes[_CLUSTERS:]):
        more, units = count(len(rest), "smaller cluster"), count(int(rest.sum()), posterior.unit)
        found.append(Section([f"And {more} with {units}: see fit.coefficients()."]))
    return found


def _cluster(posterior: Posterior, cluster: int) -> Section:
    """Its level, its clearest slopes in the table's order, and its noise."""
    clear = selection.strongest(selection.clear_slopes(posterior), cluster)
    size, sigma = int(posterior.sizes[cluster]), posterior.sigma()
    title = f"All: {count(size, posterior.unit)}"
    if posterior.is_mixture and posterior.problem.fixed_groups != 1:
        labels, certainty = map(posterior.by_unit, (posterior.labels, posterior.certainty))
        title = f"Cluster {cluster}: {count(size, posterior.unit)} ({size / posterior.units:.0%})"
        title += f", {certainty[labels == cluster].mean():.0%} certain"
    title += f", {count(len(clear), 'clear slope')}"
    typical = posterior.problem.scaling.linear(level(posterior, cluster))
    rows = [("(at a typical row)", estimate(typical), "")]
    for row in clear[:_SLOPES].sort_index().itertuples():
        points = np.array([row.median, row.lower, row.upper])
        rows.append((row.feature, interval(*points), scales.ratio(posterior, points)))
    if sigma is not None and sigma.ndim == 3:
        rows.append((noise_name(posterior), estimate(sigma[:, :, cluster]), ""))
    said = [title]
    if len(clear) > _SLOPES:
        said.append(f"And {len(clear) - _SLOPES} more slopes: see fit.coefficients().")
    if sides := likely_with(posterior, cluster):
        said.append(f"More likely with {sides}.")
    return Section(said, rows)
