"""The verdict of a fit whose groups were tested."""

from dpm_shrink.problem.evidence import HIDDEN, NONE, REGIMES, Evidence
from dpm_shrink.results.diagnostics.verdict import CLEAR, LEAST_GAIN
from dpm_shrink.results.posterior import Posterior


def opening(posterior: Posterior) -> list[str]:
    """The verdict and the gain that it rests on. Nothing for a fit without a trial."""
    problem = posterior.problem
    if problem.awaits_verdict:
        return ["Undecided: the run stopped before its groups were tested, and fit.resume goes on."]
    if (found := problem.evidence) is None:
        return []
    gain = f"{found.gain:+.3f} a {posterior.unit} in held-out log density (se {found.se:.3f})"
    rival = f"Over one population, {found.groups} groups gain {gain}."
    if found.groups < 2:
        rival = f"A mixture finds one group too, and gains {gain}."
    return [_verdict(posterior, found), rival]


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
