"""The options that decide a fit's draws: each one's default, and its check."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from dpm_shrink.support.checks import one_of, whole
from dpm_shrink.zoo import (
    COMMON,
    DEFAULT_MODEL,
    DETECTED,
    FAMILIES,
    OVERDISPERSED,
    ZOO,
    Family,
    Row,
)

from .prior import Prior

DEFAULT_PRIOR = "auto"
NAMED_PRIORS = {"auto": Prior.auto, "paper": Prior.paper}
WEIGHTINGS = "sampling", "precision", "repeats", "ignorable"  # see weighting.py
MOST_SWEEPS = 2**31 - 1  # the kernels count sweeps in 32 bits
RUNGS = 12  # of tempering=True
MOST_RUNGS = 10_000  # a round trip takes two sweeps a rung, and a sweep goes through them all
MOST_GROUPS = 100  # a gated model holds all its groups in memory, occupied or not
_NO_OPTIONS = "unset", "pinned_row", "pinned_family"
_LEAST = {"chains": 1, "warmup": 0, "draws": 1, "thin": 1, "seed": 0}


@dataclass(frozen=True)
class Settings:
    """Checked options, which `run_model` documents. The command and the estimators share them.

    The defaults are those of an unchecked call, where None leaves an option to the model. The
    comments say what a field holds once `check_settings` has made it.
    """

    model: str
    prior: Prior
    family: str
    noise: str | None = None  # None only for a response without noise
    discount: float = 0.0
    cluster_on: tuple[str | int, ...] | None = None
    max_clusters: int | None = None
    method: str = "mcmc"
    chains: int = 4
    warmup: int = None  # type: ignore[assignment]  # never None
    draws: int = 1000
    thin: int = 1
    seed: int = 0
    common: str | None = None  # never None
    auto: bool = False  # draws="auto": `draws` doubles while the diagnostics ask for it
    subject_intercept: bool = True
    tempering: bool | int | None = None  # None, or at least 2 rungs
    groups: str | int | None = None  # None acts as "sampled"
    spread: bool | tuple[str | int, ...] | None = None
    point_mass: bool | float | str | None = None  # may be "detected", until `settled` has a table
    random: tuple[str | int, ...] | str | None = None  # likewise, and then names of features
    unshrunk: tuple[str | int, ...] | None = None  # names of features, once `settled`
    varying: tuple[str | int, ...] | None = None  # likewise
    weighting: str | None = None
    # The options that the call left out, and that took the values of the row's `prefers`.
    unset: tuple[str, ...] = field(default=(), compare=False)
    # A registered model and family as they were when the fit began, since a name can be reused.
    pinned_row: Row | None = field(default=None, compare=False, repr=False)
    pinned_family: Family | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.sweeps > MOST_SWEEPS:
            raise ValueError(f"warmup + draws * thin must be at most {MOST_SWEEPS:,} sweeps.")

    def options(self) -> dict[str, Any]:
        """The fields that a file stores, as plain values."""
        found = {name: getattr(self, name) for name in ("model", "auto", *OPTIONS)}
        return found | {"prior": asdict(self.prior)}

    @property
    def row(self) -> Row:
        """The model's row in the zoo."""
        return self.pinned_row or ZOO[self.model]

    @property
    def response(self) -> Family:
        return self.pinned_family or self.row.family_named(self.family)

    @property
    def signatures(self) -> dict[str, list[str]]:
        """What tells a registered "model" or "family" from another of the same name."""
        each = {"model": self.row.signature, "family": self.response.signature}
        return {kind: list(signature) for kind, signature in each.items() if signature}

    @property
    def read_as(self) -> str:
        return self.response.read_as

    @property
    def fixed_groups(self) -> int | None:
        return self.groups if isinstance(self.groups, int) else None

    @property
    def point(self) -> float | None:
        """The response's value at the point mass, if there is one."""
        return self.point_mass if isinstance(self.point_mass, float) else None

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


OPTIONS = tuple(f.name for f in fields(Settings) if f.name not in ("model", "auto", *_NO_OPTIONS))


def check_settings(
    model: str, prior: Any = DEFAULT_PRIOR, family: str | None = None, **options: Any
) -> Settings:
    """Settings from `run_model`'s options, or a ValueError that names the one at fault."""
    return settings_for(ZOO[one_of("model", model, ZOO)], model, prior, family, **options)


def settings_for(row: Row, model: str, prior: Any, family: str | None, **options: Any) -> Settings:
    """`check_settings` for a given row of the zoo, which for a saved fit may not be today's."""
    others = ("target", "features", "formula", "device", "progress", "checkpoint")
    for name in options:
        if one_of("option", name, [*OPTIONS, *others]) in others:
            raise ValueError(f"The option {name!r} does not apply here.")
    if not isinstance(prior, Prior):
        prior = NAMED_PRIORS[one_of("prior", prior, NAMED_PRIORS, ", or pass a Prior")]()
    given: dict[str, Any] = {name: getattr(Settings, name, None) for name in OPTIONS}
    given |= options | {"prior": prior, "family": family}
    unset = [name for name in row.prefers if given[name] is None]
    given |= {name: row.prefers[name] for name in unset}
    for name in ("family", "common", "warmup"):
        given[name] = getattr(row, name) if given[name] is None else given[name]

    family = one_of("family", given["family"], FAMILIES)
    if "spread" in unset and row.smooth and isinstance(given["groups"], str):
        given["family"] = family = OVERDISPERSED.get(family, family)
    response = row.family_named(family)
    if "spread" in unset and not (response.takes_noise or (response.dispersed and row.smooth)):
        given["spread"] = None
        unset.remove("spread")
    # A pile of equal responses would be a cluster without noise, which distorts all the others.
    is_mixture = row.weights.takes_cluster_on and given["method"] == "mcmc"
    if given["point_mass"] is None and is_mixture and response.takes_noise and prior.rounding:
        given["point_mass"] = DETECTED
        unset.append("point_mass")
    if "point_mass" not in unset:
        given["point_mass"] = _point_mass(given["point_mass"], response)
    if "random" not in unset:
        given["random"] = () if given["random"] is False else _columns("random", given["random"])
    _check_response(given, response, row)
    _check_regression(given, row, model)
    _check_clusters(given, row, model)
    _check_sampling(given, response, row, model)
    given["pinned_row"] = row if row.signature or row.retired else None
    given["pinned_family"] = response if response.signature else None
    return Settings(model, **given, unset=tuple(unset))


# Each of the next four checks some of the `given` options, and puts them in their checked form.


def _check_response(given: dict[str, Any], family: Family, row: Row) -> None:
    """`noise`, `spread` and `weighting`."""
    noise, spread, weighting = given["noise"], given["spread"], given["weighting"]
    if noise is not None:
        one_of("noise", noise, ("shared", "cluster"))
    if weighting is not None:
        one_of("weighting", weighting, WEIGHTINGS)
    if family.takes_noise:
        given["noise"] = noise or row.noise
    elif family.by_cluster:  # it has a dispersion, which the clusters share unless asked not to
        given["noise"] = noise if noise == "cluster" else None
    if getattr(spread, "shape", None) == ():  # one of NumPy's scalars
        spread = spread.item()
    if spread is not None and not isinstance(spread, bool):
        spread = _columns("spread", spread) or False
    given["spread"] = spread
    if spread and family.dispersed and not row.smooth:
        raise ValueError(f'spread= for a {family.description} response needs "{DEFAULT_MODEL}".')
    needs_noise = {
        "noise": noise and not family.by_cluster,
        "spread": spread and not family.dispersed,
        "weighting": weighting == "precision",
    }
    for name, is_asked in needs_noise.items():
        if is_asked and not family.takes_noise:
            raise ValueError(
                f'A {family.description} response has no noise variance: leave out "{name}".'
            )


def _check_regression(given: dict[str, Any], row: Row, model: str) -> None:
    """`common`, `unshrunk`, `varying` and `subject_intercept`."""
    one_of("common", given["common"], COMMON)
    given["unshrunk"] = _columns("unshrunk", given["unshrunk"]) or None
    given["varying"] = _columns("varying", given["varying"])
    if given["varying"] is not None and not row.smooth:
        raise ValueError(f'varying= needs "{DEFAULT_MODEL}". In {model}, any slope may differ.')
    if (intercept := given["subject_intercept"]) not in (True, False):
        raise ValueError(f"subject_intercept must be True or False, not {intercept!r}.")
    given["subject_intercept"] = bool(intercept)
    if isinstance(given["random"], tuple) and given["random"] and not intercept:
        raise ValueError(
            "Random slopes come with a random intercept. Drop subject_intercept=False, or random=."
        )


def _check_clusters(given: dict[str, Any], row: Row, model: str) -> None:
    """`discount`, `cluster_on`, `max_clusters` and `groups`."""
    discount, most = given["discount"], given["max_clusters"]
    if isinstance(discount, bool) or not (isinstance(discount, Real) and 0 <= float(discount) < 1):
        raise ValueError(f"discount must be at least 0 and below 1, not {discount!r}.")
    if discount and not row.weights.takes_discount:
        raise ValueError(f"discount applies to the Dirichlet process mixtures, not to {model}.")
    given["discount"] = float(discount)
    if given["cluster_on"] is not None and not row.weights.takes_cluster_on:
        raise ValueError(f"cluster_on does not apply to {model}, which has one cluster.")
    given["cluster_on"] = _columns("cluster_on", given["cluster_on"])
    if most is not None:
        given["max_clusters"] = whole("max_clusters", most, row.weights.least_max_clusters)
    if given["groups"] is not None:
        given["groups"] = _groups(given["groups"], model, most)


def _check_sampling(given: dict[str, Any], family: Family, row: Row, model: str) -> None:
    """`method`, `tempering`, and the lengths of the chains."""
    if isinstance(given["draws"], str):
        one_of("draws", given["draws"], ["auto"], ", or give a whole number")
        given |= {"draws": Settings.draws, "auto": True}
    given |= {name: whole(name, given[name], least) for name, least in _LEAST.items()}
    given["tempering"] = _rungs(given["tempering"])
    if given["tempering"] and not family.takes_powers:
        raise ValueError(f'tempering does not take family="{given["family"]}". Use "student".')
    if one_of("method", given["method"], ("mcmc", "svi")) == "mcmc":
        return
    if given["tempering"]:
        raise ValueError('tempering applies to method="mcmc" only. Leave it out.')
    if row.prefers:  # additive-hs, whose approximation takes every other option
        return
    for chosen, rows in ((model, ZOO), (given["family"], FAMILIES)):
        if not rows[chosen].svi:
            able = ", ".join(name for name in rows if rows[name].svi)
            raise ValueError(f'method="svi" fits {able}, not {chosen}. Use method="mcmc".')
    for name in ("spread", "unshrunk", "point_mass"):
        if given[name] is not None and given[name] is not False:
            raise ValueError(f'method="svi" does not take {name}=. Use method="mcmc".')


def _groups(groups: Any, model: str, most: int | None) -> str | int:
    """`most` is `max_clusters`."""
    if isinstance(groups, str):
        kind = one_of("groups", groups, ("tested", "sampled"), ", or give a whole number")
    else:
        kind, groups = "number", whole("groups", groups, 1)
    if kind not in ZOO[model].weights.takes_groups:
        able = " or ".join(name for name, row in ZOO.items() if kind in row.weights.takes_groups)
        instead = "max_clusters bounds" if kind == "number" else "fit.evidence() tests"
        raise ValueError(
            f"groups={groups!r} needs {able}, not {model}. For any mixture, {instead} the groups."
        )
    if kind == "number" and groups > min(most or MOST_GROUPS, MOST_GROUPS):
        bound = f"max_clusters={most}" if most and most < groups else f"the limit of {MOST_GROUPS}"
        raise ValueError(f"groups={groups} is more than {bound}. Ask for fewer.")
    return groups


def _point_mass(value: Any, family: Family) -> bool | float | None:
    if value is None or value is False:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(
            f"point_mass must be False, or the value that many rows hold, such as 0, not {value!r}."
        )
    if not family.takes_point:
        kind = family.description
        raise ValueError(f'A {kind} response has no use for a point mass: leave out "point_mass".')
    if family.read_as == "counts" and value != 0:
        raise ValueError(f"For a count, point_mass must be 0, its excess zeros, not {value!r}.")
    return float(value)


def _rungs(tempering: Any) -> int | None:
    if tempering is None or tempering is False or tempering is True:
        return RUNGS if tempering else None
    if not isinstance(tempering, Integral) or not 2 <= int(tempering) <= MOST_RUNGS:
        raise ValueError(
            f"tempering must be True, False or a number of rungs from 2 to {MOST_RUNGS:,}, not "
            f"{tempering!r}. Each rung takes the time and memory of a chain."
        )
    return int(tempering)


def _columns(option: str, columns: Any) -> tuple[str | int, ...] | None:
    """A name, a position or a list of those, as a tuple."""
    if columns is None:
        return None
    if isinstance(columns, str | Integral):
        columns = [columns]
    if not isinstance(columns, Iterable):
        raise ValueError(f"{option} must list column names or positions, not {columns!r}.")
    items = list(columns)
    if any(isinstance(item, bool) for item in items):  # a mask would read as positions 0 and 1
        raise ValueError(f"{option} must list column names or positions, not True or False.")
    return tuple(int(item) if isinstance(item, Integral) else str(item) for item in items)


def with_groups(settings: Settings, groups: int) -> Settings:
    """With the number of groups set. `max_clusters` goes, as it bounded only those to be tried."""
    unset = tuple(name for name in settings.unset if name != "groups")
    checked = _groups(groups, settings.model, None)
    return replace(settings, groups=checked, max_clusters=None, unset=unset)
