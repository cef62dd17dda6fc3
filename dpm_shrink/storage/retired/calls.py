"""Their options and calls, in today's terms."""

from dataclasses import replace
from typing import Any

from dpm_shrink import zoo
from dpm_shrink.problem.evidence import Evidence
from dpm_shrink.problem.settings import Settings, check_settings

from .model import WARMUP

PRIOR_FIELDS = (
    *("group_ratio", "term_ratio", "term_spread", "tree_ratio", "tree_spread"),
    *("tree_concentration", "spread_chance", "mass_chance"),
)
AFRESH = (
    "An earlier release began this fit, with a sampler that this one lacks. So its table is fitted "
    "afresh, with today's model, and none of the earlier draws is in the new fit."
)


def groups_of(evidence: Evidence | None) -> int | None:
    """The number at which its trial held the groups, if it did."""
    if evidence is None:
        return None
    return (evidence.groups if evidence.fixed else None) if evidence.found else 1


def afresh(settings: Settings) -> Settings:
    """The settings that the same call has today."""
    left = dict.fromkeys(name for name in settings.unset if name not in ("point_mass", "random"))
    options: dict[str, Any] = settings.options() | left | {"prior": settings.prior}
    del options["auto"]
    return replace(check_settings(**options), pinned_family=settings.pinned_family)


def same_call(saved: Settings, asked: Settings) -> Settings:
    """`saved`, with the values of `asked` wherever the call left an option to the model.

    Defaults have changed since, so a checkpoint of the same call would otherwise be refused.
    """
    left = {name: getattr(asked, name) for name in asked.unset}
    if (saved.warmup, asked.warmup) == (WARMUP, asked.row.warmup):
        left["warmup"] = asked.warmup
    if zoo.OVERDISPERSED.get(saved.family) == asked.family:
        left["family"] = asked.family
    return replace(saved, **left)
