"""The verdict of a fit whose groups were tested, and the few lines that follow it."""

import numpy as np

from dpm_shrink.problem.evidence import HIDDEN, NONE, REGIMES, Evidence
from dpm_shrink.results.diagnostics.verdict import CLEAR, LEAST_GAIN
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.support.text import joined

_NAMED = 6


def opening(posterior: Posterior) -> list[str]:
    """One sentence, and at most five short ones. Nothing for a fit without a trial."""
    problem = posterior.problem
    if problem.awaits_verdict:
        return ["Undecided: the run stopped before its groups were tested, and fit.resume goes on."]
    if problem.evidence is None:
        return []
    found = problem.evidence
    return [_verdict(posterior, found), _gain(posterior, found), *on_columns(posterior)]


def on_columns(posterior: Posterior) -> list[str]:
    """A sentence for each route by which some column matters."""
    target, point = posterior.schema.target, posterior.problem.settings.point
    mean, spread, membership, mass = (
        _some(ranked_columns(posterior, route))
        for route in ("mean", "spread", "membership", "point_mass")
    )
    said = [f"No covariate has a clear bearing on {target}."] * (not (spread or membership or mass))
    if mean:
        order = ", the strongest first" * (len(ranked_columns(posterior)) > 1)
        said = [f"What bears on {target}{order}: {mean}."]
    said += [f"A {posterior.unit}'s group goes with {membership}."] * bool(membership)
    said += [f"How widely {target} scatters goes with {spread}."] * bool(spread)
    if point is not None:
        share, chance = (
            np.mean(posterior.table.y == point),
            f", more or less with {mass}" * bool(mass),
        )
        said.append(
            f"A point mass, and no group: {share:.0%} of the rows are exactly {point:g}{chance}."
        )
    return said


def _verdict(posterior: Posterior, found: Evidence) -> str:
    target, groups = posterior.schema.target, max(posterior.groups, 2)
    if found.verdict == HIDDEN:
        return (
            f"There are {groups} hidden groups: {posterior.unit}s with the same covariates follow "
            f"different rules for {target}."
        )
    if found.verdict == REGIMES:
        return (
            f"There are {groups} regimes: the covariates draw a border, and {target} follows "
            "another rule across it."
        )
    if found.verdict == NONE and posterior.groups > 1:
        return f"The data give little sign of groups, although {groups} predict {target} best."
    if found.verdict == NONE:
        return f"The data show no groups: one population explains {target} well enough."
    reported = f"{groups} are" if posterior.groups > 1 else "one population is"
    doubt = _doubt(posterior, found)
    return f"Whether there are groups is undecided, and {reported} reported: {doubt}."


def _doubt(posterior: Posterior, found: Evidence) -> str:
    if found.doubt == "short":
        return "the run was too short to test them, and one with the default draws would settle it"
    if found.doubt == "few":
        return f"the table has too few {posterior.unit}s to show any, and more would settle it"
    if found.doubt == "small":
        return (
            f"two predict clearly better, but by under {LEAST_GAIN} a {posterior.unit}, as they "
            "would for any slight flaw in the one population. fit.with_groups(2) gives them"
        )
    if found.doubt == "weak":
        needed = posterior.units * (CLEAR * found.se / found.gain) ** 2
        rough = float(f"{1.5 * needed:.2g}")  # with room, as the gain is itself an estimate
        more = f"about {rough:,.0f} {posterior.unit}s"
        return f"their gain is large but unsure, and {more} would settle it"
    return "the draws do not agree on them, and a new fit with a longer warmup may settle it"


def _gain(posterior: Posterior, found: Evidence) -> str:
    said = f"{found.gain:+.3f} a {posterior.unit} in held-out log density (se {found.se:.3f})"
    if found.groups < 2:
        return f"A mixture finds one group too, and gains {said}."
    return f"Over one population, {found.groups} groups gain {said}."


def _some(names: list[str]) -> str:
    rest = [f"{len(names) - _NAMED} more"] * (len(names) > _NAMED)
    return joined([*names[:_NAMED], *rest]) if names else ""
