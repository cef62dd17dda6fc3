"""Which of the user's columns, and which pairs of them, are most worth a look."""

from collections import Counter
from itertools import permutations

import numpy as np

from dpm_shrink.results.posterior import Posterior, remembered

from .selection import slopes
from .terms import terms


@remembered
def ranked_columns(posterior: Posterior) -> list[str]:
    """Those with a selected slope, curve or pair, by their effects' variance."""
    sources, known = _sources(posterior), [own.name for own in posterior.table.inputs]
    table, X = slopes(posterior), posterior.table.X
    shares = posterior.sizes[table["cluster"]] / posterior.rows
    spread = np.ma.masked_invalid(X).std(axis=0).filled(0.0)
    sizes = (
        table["median"] * np.tile(spread, len(posterior.sizes)) / posterior.problem.scaling.y_scale
    )
    weights: Counter[str] = Counter()
    clear = (table["lower"] > 0) | (table["upper"] < 0)
    for feature, weight in zip(
        table["feature"], np.where(clear, shares * sizes**2, 0), strict=True
    ):
        weights.update(dict.fromkeys(sources[feature], weight))
    for names, size in _bent(posterior):
        weights.update(dict.fromkeys(names, (size / posterior.problem.scaling.y_scale) ** 2))
    ranked = sorted(known, key=lambda name: -weights[name])
    return [name for name in ranked if weights[name] > 0]


def selected_pairs(posterior: Posterior) -> list[tuple[str, ...]]:
    known = {own.name for own in posterior.table.inputs}
    pairs = (names for names, _ in _bent(posterior) if len(names) == 2 and known >= {*names})
    return list(dict.fromkeys(pairs))


def _bent(posterior: Posterior) -> list[tuple[tuple[str, ...], float]]:
    """The columns and size of each selected curve or pair, the largest first."""
    sources, found = _sources(posterior), []
    chosen = terms(posterior).query("selected and kind != 'linear'")
    for term, kind, size in chosen[["term", "kind", "size"]].to_numpy():
        parts: tuple[str, ...] = (term,)
        if kind == "pair":  # a feature's own name may hold a colon
            within = [name for name in sources if name in term] * 2
            parts = next(pair for pair in permutations(within, 2) if ":".join(pair) == term)
        found.append((tuple(dict.fromkeys(name for part in parts for name in sources[part])), size))
    return found


def _sources(posterior: Posterior) -> dict[str, tuple[str, ...]]:
    schema = posterior.schema
    return {schema.features[j]: v.sources for v in schema.variables for j in v.columns}
