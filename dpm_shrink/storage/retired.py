"""`additive-hs` as releases up to 0.2.0 had it, when it sampled its number of groups.

Its fits are read and answer as they did, but its sampler is gone.
"""

from dataclasses import dataclass, replace
from typing import Any

from dpm_shrink import zoo
from dpm_shrink.problem.evidence import Evidence
from dpm_shrink.problem.settings import Settings, check_settings
from dpm_shrink.samplers.weights.gates.logistic import LogisticGatesKernel

PRIOR_FIELDS = ("group_ratio",)
WARMUP = 1000  # its default
AFRESH = (
    "An earlier release began this fit, with a sampler that this one lacks. So its table is fitted "
    "afresh, with today's model, and none of the earlier draws is in the new fit."
)


@dataclass(frozen=True)
class _CountedGates(LogisticGatesKernel):
    """A draw shuts the gates beyond its last group."""

    counts_groups = True


def _gates(choices: zoo.Choices) -> Any:
    return _CountedGates(max(choices.sticks, 2), zoo.gate_prior(choices))


def row_of(present: zoo.Row) -> zoo.Row:
    weights = present.weights._replace(build=_gates)
    return present._replace(weights=weights, smooth=False, retired=True, warmup=WARMUP)


def groups_of(evidence: Evidence | None) -> int | None:
    """The number at which its trial held the groups, if it did."""
    if evidence is None:
        return None
    return (evidence.groups if evidence.fixed else None) if evidence.found else 1


def afresh(settings: Settings) -> Settings:
    """Those that the same call has today."""
    left = dict.fromkeys(name for name in settings.unset if name not in ("point_mass", "random"))
    options = settings.options() | left | {"prior": settings.prior}
    del options["auto"]
    return replace(check_settings(**options), own_family=settings.own_family)


def same_call(saved: Settings, asked: Settings) -> Settings:
    """`saved`, with the values of `asked` wherever the call left an option to the model."""
    left = {name: getattr(asked, name) for name in asked.unset}
    if (saved.warmup, asked.warmup) == (WARMUP, asked.row.warmup):
        left["warmup"] = asked.warmup
    if zoo.OVERDISPERSED.get(saved.family) == asked.family:
        left["family"] = asked.family
    return replace(saved, **left)
