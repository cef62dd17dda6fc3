"""Draws of the smooth model, from their places in the position to the names that results read."""

from typing import Any

import numpy as np

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.models.responses.spread import CENTRE
from dpm_shrink.models.weights.gates.logistic import SHUT

from .arranging import Arrangement


def named(arranged: Arrangement, records: dict[str, np.ndarray]) -> Ragged:
    """Draws under the names that a Gibbs fit has, from `samplers.smooth.record` for each draw."""
    problem, model, per_draw = arranged.problem, arranged.model, dict(records)
    position, groups = per_draw.pop("position"), model.groups
    roles, columns = problem.layout.smooth.functions, len(problem.layout.informs)

    def coefficients(name: str) -> np.ndarray:
        """(draw, set, function)"""
        return position[:, arranged.places(name)]

    mean = coefficients("mean")[:, 0]
    gaps = mean.shape[1] - roles["mean"].width - roles["absences"].width, roles["absences"].width
    lines, absences, per_draw["smooth_coef"] = np.split(mean, np.cumsum(gaps), axis=1)
    if arranged.functions.fringe:
        lines = np.hstack([lines, coefficients("fringe")[:, 0]])
    if gaps[1]:
        per_draw["absent_coef"] = absences * roles["absences"].weight
    for name in {"spread", "mass"} & {*roles}:
        per_draw[f"{name}_smooth_coef"] = coefficients(name)[:, 0]
    per_draw["gates"] = np.tile(SHUT * np.eye(1, columns), (len(position), 1, 1))
    if groups > 1:
        per_draw["gates"] = roles["gates"].as_line(coefficients("gates"), columns)
    for name in per_draw:
        if name.endswith(("subject_intercepts", "subject_slopes")):
            per_draw[name] = per_draw[name][:, : arranged.units]

    labels = per_draw["labels"] = per_draw["labels"][:, : arranged.rows]
    labels = labels[:, problem.members.first] if problem.members else labels
    by_group: dict[str, Any] = {
        **{name: per_draw.pop(name) for name in ("noise", *model.response.noise.shapes)},
        "coef": np.repeat(roles["lines"].as_line(lines, columns)[:, None], groups, axis=1),
        "size": np.stack([np.sum(labels == k, axis=1, dtype=np.int32) for k in range(groups)], 1),
        "stick": np.tile(np.arange(groups, dtype=np.int32), (len(position), 1)),
    }
    if model.deviates:
        width = roles["group_lines"].width
        straight, curves = np.split(coefficients("deviations"), [width], axis=2)
        by_group["coef"] += roles["group_lines"].as_line(straight, columns)
        by_group |= {"group_curves": curves} if curves.shape[2] else {}
    if "log_factor" in per_draw:
        _make_typical(model.response, per_draw.pop("log_factor"), by_group, per_draw)
    per_cluster = {name: values.reshape(-1, *values.shape[2:]) for name, values in by_group.items()}
    return Ragged(per_draw, per_cluster)


def _make_typical(response: Any, centre: np.ndarray, by_group: Any, per_draw: Any) -> None:
    """Rescales the noise in place, so that it is that of a group's typical row.

    `centre` is (draw, group), the mean over the group's rows of the log factor by which the spread
    multiplies the noise. It is stored too, so that prediction can take it out again.
    """
    if response.noise.owner == "local" or response.noise.shapes:
        by_group |= response.widened(by_group, np.exp(centre)) | {CENTRE: centre}
        return
    centre = np.average(centre, 1, by_group["size"])
    if response.noise.owner:
        by_group["noise"] = by_group["noise"] * np.exp(2 * centre[:, None])
    else:
        per_draw |= response.widened(per_draw, np.exp(centre))
    per_draw[CENTRE] = centre
