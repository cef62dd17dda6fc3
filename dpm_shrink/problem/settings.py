"""The options that decide a fit's draws: each one's default, and its check."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from dpm_shrink.support.checks import one_of, whole
from dpm_shrink.zoo import COMMON, DEFAULT_MODEL, FAMILIES, OVERDISPERSED, ZOO, Family, Row

from .prior import Prior

DEFAULT_PRIOR = "auto"
NAMED_PRIORS = {"auto": Prior.auto, "paper": Prior.paper}
MOST_SWEEPS = 2**31 - 1
RUNGS = 12  # of tempering=True
MOST_RUNGS = 10_000  # a round trip takes two sweeps a rung, and a sweep goes through them all
MOST_GROUPS = 100
_NO_OPTIONS = "unset", "own_row", "own_family"
_LEAST = {"chains": 1, "warmup": 0, "draws": 1, "thin": 1, "seed": 0}


@dataclass(frozen=True)
class Settings:
    """Checked options. `run_model`, the command and the estimators take their defaults here."""

    model: str
    prior: Prior
    family: str
    noise: str | None = None  # once checked, None only for a response without noise
    discount: float = 0.0
    cluster_on: tuple[str | int, ...] | None = None
    max_clusters: int | None = None
    method: str = "mcmc"
    chains: int = 4
    warmup: int = None  # type: ignore[assignment]  # the model's own, until it is checked
    draws: int = 1000
    thin: int = 1
    seed: int = 0
    common: str | None = None  # never None once checked
    auto: bool = False  # draws="auto": `draws` doubles while the diagnostics ask for it
    subject_intercept: bool = True
    tempering: bool | int | None = None  # once checked, None or at least 2 rungs
    # Once checked, None in the next three is "sampled", False and False.
    groups: str | int | None = None
    spread: bool | tuple[str | int, ...] | None = None
    point_mass: bool | float | str | None = None  # "detected", until there is a table
    random: tuple[str | int, ...] | str | None = None  # likewise, and then names of features
    unshrunk: tuple[str | int, ...] | None = None  # names of features, once there is a table
    varying: tuple[str | int, ...] | None = None  # likewise
    unset: tuple[str, ...] = field(default=(), compare=False)  # those that the model preferred
    # A user's model and family, as they were when the fit began: a name can be registered anew.
    own_row: Row | None = field(default=None, compare=False, repr=False)
    own_family: Family | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.sweeps > MOST_SWEEPS:
            raise ValueError(f"warmup + draws * thin must be at most {MOST_SWEEPS:,} sweeps.")

    def options(self) -> dict[str, Any]:
        """As plain values."""
        found = asdict(replace(self, own_row=None, own_family=None))
        return {name: value for name, value in found.items() if name not in _NO_OPTIONS}

    @property
    def row(self) -> Row:
        return self.own_row or ZOO[self.model]

    @property
    def response(self) -> Family:
        return self.own_family or self.row.family_named(self.family)

    @property
    def signatures(self) -> dict[str, list[str]]:
        """Of a user's "model" and "family"."""
        each = {"model": self.row.signature, "family": self.response.signature}
        return {kind: list(own) for kind, own in each.items() if own}

    @property
    def read_as(self) -> str:
        return self.response.read_as

    @property
    def fixed_groups(self) -> int | None:
        return self.groups if isinstance(self.groups, int) else None

    @property
    def point(self) -> float | None:
        """The value that has a mass of its own."""
        return self.point_mass if isinstance(self.point_mass, float) else None

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


OPTIONS = tuple(
    own.name for own in fields(Settings) if own.name not in ("model", "auto", *_NO_OPTIONS)
)


def check_settings(
    model: str, prior: Any = DEFAULT_PRIOR, family: str | None = None, **options: Any
) -> Settings:
    """Settings from `run_model`'s options, or a ValueError that names the one at fault."""
    return settings_for(ZOO[one_of("model", model, ZOO)], model, prior, family, **options)


def settings_for(row: Row, model: str, prior: Any, family: str | None, **options: Any) -> Settings:
    others = ("target", "features", "formula", "device", "progress", "checkpoint")
    for name in options:
        if one_of("option", name, [*OPTIONS, *others]) in others:
            raise ValueError(f"The option {name!r} does not apply here.")
    given = {name: getattr(Settings, name) for name in OPTIONS if hasattr(Settings, name)} | options
    given["warmup"] = row.warmup if given["warmup"] is None else given["warmup"]
    if not isinstance(prior, Prior):
        prior = NAMED_PRIORS[one_of("prior", prior, NAMED_PRIORS, ", or pass a Prior")]()
    given["family"] = family
    unset = [name for name in row.prefers if given[name] is None]
    given |= {name: row.prefers[name] for name in unset}
    family = given.pop("family")
    family = one_of("family", row.family if family is None else family, FAMILIES)
    if row.smooth and "spread" in unset and isinstance(given["groups"], str):
        family = OVERDISPERSED.get(family, family)
    response = row.family_named(family)
    common = row.common if given["common"] is None else given["common"]
    given["common"] = one_of("common", common, COMMON)
    if one_of("method", given["method"], ("mcmc", "svi")) == "svi" and not row.prefers:
        for chosen, rows in ((model, ZOO), (family, FAMILIES)):
            if chosen not in (able := [name for name in rows if rows[name].svi]):
                raise ValueError(
                    f'method="svi" fits {", ".join(able)}, not {chosen}. Choose one of those, or '
                    'use method="mcmc".'
                )
    if given["noise"] is not None:
        one_of("noise", given["noise"], ("shared", "cluster"))
        if response.by_cluster:  # which shares its parameter unless it is asked not to
            given["noise"] = "cluster" if given["noise"] == "cluster" else None
        elif not response.takes_noise:
            raise ValueError(
                f'A {response.description} response has no noise variance: leave out "noise".'
            )
    elif response.takes_noise:
        given["noise"] = row.noise
    discount, most = given["discount"], given["max_clusters"]
    number = isinstance(discount, Real) and not isinstance(discount, bool)
    if not (number and 0 <= discount < 1):
        raise ValueError(f"discount must be at least 0 and below 1, not {discount!r}.")
    if discount and not row.weights.takes_discount:
        raise ValueError(f"discount applies to the Dirichlet process mixtures, not to {model}.")
    if given["cluster_on"] is not None and not row.weights.takes_cluster_on:
        raise ValueError(f"cluster_on does not apply to {model}, which has one cluster.")
    if most is not None:
        given["max_clusters"] = whole("max_clusters", most, row.weights.least_max_clusters)
    if given["subject_intercept"] not in (True, False):
        raise ValueError(
            f"subject_intercept must be True or False, not {given['subject_intercept']!r}."
        )
    given["subject_intercept"] = bool(given["subject_intercept"])
    given["tempering"] = _rungs(given["tempering"])
    if given["tempering"] and given["method"] == "svi":
        raise ValueError('tempering applies to method="mcmc" only. Leave it out.')
    given |= {
        "discount": float(discount),
        "cluster_on": _columns("cluster_on", given["cluster_on"]),
        "unshrunk": _columns("unshrunk", given["unshrunk"]) or None,
        "varying": _columns("varying", given["varying"]),
    }
    if given["varying"] is not None and not row.smooth:
        raise ValueError(f'varying= needs "{DEFAULT_MODEL}". In {model}, any slope may differ.')
    if isinstance(given["draws"], str):
        one_of("draws", given["draws"], ["auto"], ", or give a whole number")
        given |= {"draws": Settings.draws, "auto": True}
    given |= {name: whole(name, given[name], least) for name, least in _LEAST.items()}
    given["groups"] = _groups(model, given)
    if "spread" in unset and not (response.takes_noise or (response.dispersed and row.smooth)):
        given["spread"] = None
        unset.remove("spread")
    given["spread"] = _spread(given["spread"], response, row)
    if "point_mass" not in unset:
        given["point_mass"] = _point_mass(given["point_mass"], family)
    if "random" not in unset:
        given["random"] = () if given["random"] is False else _columns("random", given["random"])
        if given["random"] and not given["subject_intercept"]:
            raise ValueError(
                "Random slopes come with a random intercept. Leave out subject_intercept=False, "
                "or random=."
            )
    if given["method"] == "svi" and not row.prefers:
        _refuse_for_svi(given)
    if given["tempering"] and not response.takes_powers:
        raise ValueError(f'tempering does not combine with family="{family}". Use "student".')
    given |= {
        "own_row": row if row.signature or row.retired else None,
        "own_family": response.signature and response,
    }
    return Settings(model, prior, family, **given, unset=tuple(unset))


def _groups(model: str, given: dict[str, Any]) -> str | int | None:
    groups, most = given["groups"], given["max_clusters"]
    if groups is None:
        return None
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


def _spread(spread: Any, family: Family, row: Row) -> Any:
    if getattr(spread, "shape", None) == ():  # one of NumPy's scalars
        spread = spread.item()
    if spread is not None and not isinstance(spread, bool):
        spread = _columns("spread", spread) or False
    if spread and family.dispersed and not row.smooth:
        raise ValueError(f'spread= for a {family.description} response needs "{DEFAULT_MODEL}".')
    if spread and not (family.takes_noise or family.dispersed):
        raise ValueError(
            f"A {family.description} response has no noise whose scale could vary: leave out "
            '"spread".'
        )
    return spread


def _point_mass(value: Any, family: str) -> bool | float | None:
    if value is None or value is False:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(
            f"point_mass must be False, or the value that many rows hold, such as 0, not {value!r}."
        )
    read_as = FAMILIES[family].read_as
    if not FAMILIES[family].takes_point:
        kind = FAMILIES[family].description
        raise ValueError(f'A {kind} response has no use for a point mass: leave out "point_mass".')
    if read_as == "counts" and value != 0:
        raise ValueError(f"For a count, point_mass must be 0, its excess zeros, not {value!r}.")
    return float(value)


def _refuse_for_svi(given: dict[str, Any]) -> None:
    unknown = {
        "spread=": given["spread"],
        "unshrunk=": given["unshrunk"],
        "point_mass=": isinstance(given["point_mass"], float),
    }
    for option in (option for option, asked in unknown.items() if asked):
        raise ValueError(
            f'method="svi" does not take {option}. Leave it out, or use method="mcmc".'
        )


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
    """Whatever `max_clusters` was, which bounded only the numbers that were tried."""
    groups = _groups(settings.model, {"groups": groups, "max_clusters": None})  # type: ignore[assignment]
    unset = tuple(name for name in settings.unset if name != "groups")
    return replace(settings, groups=groups, max_clusters=None, unset=unset)
