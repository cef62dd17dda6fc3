"""Sentences on a model's optional parts: terms, noise, spread, point mass and random effects.

No other module of the display knows of those parts by name. A response words its parameters itself.
"""

import numpy as np

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.results.summaries.terms import judged_terms
from dpm_shrink.support.messages import listing
from dpm_shrink.support.text import joined

from . import scales
from .numbers import estimate, plain, some

_ROUTES = {  # by which a column can matter, as `Fit.importance` names them
    "mean": "What bears on {target}, the strongest first: {columns}.",
    "membership": "A {unit}'s group goes with {columns}.",
    "spread": "How widely {target} scatters goes with {columns}.",
    "point_mass": "Whether {target} is at its point mass goes with {columns}.",
}
_KINDS = {"linear": "Lines", "smooth": "Curves", "pair": "Interactions"}


def on_columns(posterior: Posterior) -> list[str]:
    """A sentence for each route by which some column matters."""
    target, said = posterior.schema.target, []
    for route, sentence in _ROUTES.items():
        if names := ranked_columns(posterior, route):
            columns = some(names, "fit.importance()")
            said.append(sentence.format(target=target, unit=posterior.unit, columns=columns))
    return said or [f"No covariate has a clear bearing on {target}."]


def on_terms(posterior: Posterior) -> list[str]:
    """The clear effects that all rows share. Nothing for a model without common terms."""
    if posterior.problem.settings.common == "none":
        return []
    terms, said = judged_terms(posterior).replace({"kind": {"interaction": "pair"}}), []
    clear = terms[terms["clear"]].sort_values("size", ascending=False, kind="stable")
    for kind, title in _KINDS.items():
        sizes = clear.loc[clear["kind"] == kind, ["term", "size"]].to_numpy()
        if names := [f"{name} ({plain(size)})" for name, size in sizes]:
            said.append(f"{title}: {some(names, 'fit.terms()')}.")
    if not said:
        return ["No effect that all rows share stands out."]
    if (clear["kind"] != "linear").any():
        said.append("Where a covariate has a curve or an interaction, its slope is only a trend.")
    elif posterior.problem.model.uses_shapes:
        said.append("Nothing is clearly curved.")
    unit = scales.scale(posterior) or f"units of {posterior.schema.target}"
    return [f"Effects that all rows share, each with its sd over the rows in {unit}:", *said]


def noise_name(posterior: Posterior) -> str:
    return "Noise sd" if posterior.problem.model.response.is_normal else "Noise scale"


def on_parameters(posterior: Posterior) -> list[str]:
    """Those of the response besides sigma, of the spread, and of the subjects."""
    said = [*_on_response(posterior), *_on_spread(posterior), *_on_subjects(posterior)]
    return ["How the rows scatter:", *said] if said else []


def _on_response(posterior: Posterior) -> list[str]:
    response, parameters = posterior.problem.model.response, posterior.response_parameters()
    if levels := posterior.schema.response.levels:
        cuts = np.median(parameters.get("cutpoints", np.zeros((1, 1, 1))), axis=(0, 1))
        scores = (f"{score:g}" for score in posterior.schema.scores)
        return [
            f"The levels {joined(levels)} have the scores {joined(scores)}. On the scale of the "
            f"log odds, they meet at {joined(map(plain, cuts))}."
        ]
    said = []
    for name, draws in parameters.items():
        values = [estimate(draws[:, :, *at]) for at in np.ndindex(draws.shape[2:])]
        if name in response.noise.shapes and len(values) > 1:
            values = [f"{value} in cluster {k}" for k, value in enumerate(values)]
        sentence = response.sentences.get(name, f"The family's {name} is {{}}.")
        said.append(sentence.format(some(values, "fit.idata")))
    return said


def _on_spread(posterior: Posterior) -> list[str]:
    if not (spread := posterior.problem.model.response.spreading):
        return []
    said = spread.remarks(posterior.per_draw)
    if ranked_columns(posterior, spread.adds):
        said.insert(0, "The scatter given is a typical row's, since it varies with the covariates.")
    return said


def _on_subjects(posterior: Posterior) -> list[str]:
    problem, sds = posterior.problem, posterior.subject_variation()
    if not sds:
        return []
    # That in `sds` is where the random slopes' columns are 0, which may be far from any row.
    level = estimate(posterior.per_draw("subject_sd") * problem.scaling.y_scale)
    places, said = [], []
    for k, name in enumerate(problem.settings.random or ()):
        places.append(f"{name} is {plain(problem.scaling.x_centre[problem.layout.random[k] - 1])}")
        said.append(f"Their slopes on {name} have sd {estimate(sds['subject_slope_sd'][..., k])}.")
    where = f" where {joined(places)}" if places else ""
    if "mass_subject_sd" in sds:
        said.append(f"Their log odds of the point mass have sd {estimate(sds['mass_subject_sd'])}.")
    return [f"Within a cluster, the subjects' levels have sd {level}{where}.", *said]


def on_chosen_parts(posterior: Posterior) -> list[str]:
    """Notes on the parts that a fit may have without being asked for them."""
    settings, said = posterior.problem.settings, []
    if posterior.holds("absent_coef"):
        said.append("That a cell is missing may itself have an effect: see fit.terms().")
    if settings.point is not None:
        said.append(
            f"{np.mean(posterior.table.y == settings.point):.0%} of the rows are exactly "
            f"{settings.point:g}, which is fitted as a point mass and not as a group. Slopes are "
            "those of the regression beside it; predictions and effects include it. "
            "point_mass=False turns that off."
        )
    if settings.random and "random" in settings.unset:
        said.append(
            f"Each subject has random slopes on {listing(settings.random)}, so that subjects who "
            "differ by degrees are not cut into groups. random= chooses the columns, and "
            "random=[] turns that off."
        )
    return said
