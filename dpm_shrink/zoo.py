"""The models, as a table of parts. A part is imported when built, so listing them needs no JAX."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .samplers.core.parts import (
        CoefficientKernel,
        CovariateKernel,
        NoiseKernel,
        ResponseKernel,
        TermKernel,
        WeightsKernel,
    )

DEFAULT_MODEL = "shared-hs-dpm"  # of the command and the estimators
RIVAL = "additive-hs"  # whose one population any mixture is set against
DETECTED = "detected"  # a part that the table decides on: a point mass, or random slopes


class Choices(NamedTuple):
    """What the options decide about the parts. Each value is another program to compile."""

    slab: bool
    noise_per_cluster: bool
    learn_noise_scale: bool
    learn_covariate_precision: bool
    learn_covariate_variance: bool
    sticks: int
    spread: bool = False
    point_mass: bool = False
    random_slopes: int = 0
    unshrunk: int = 0


class Weights(NamedTuple):
    build: Callable[[Choices], WeightsKernel]
    takes_discount: bool = False
    takes_cluster_on: bool = True
    least_max_clusters: int = 1
    takes_groups: tuple[str, ...] = ("sampled",)  # "number" stands for any whole one


Terms = Callable[[Choices], tuple["TermKernel", ...]]


class Family(NamedTuple):
    build: Callable[[Choices], ResponseKernel]
    description: str
    read_as: str = "gaussian"  # how a table's response is read: as numbers, classes or counts
    takes_noise: bool = False
    slab: bool = False  # whether slopes need a bound, as they do where rows can be separated
    svi: bool = False  # whether method="svi" knows it
    takes: tuple[str, ...] = ("offset", "weights", "subject")  # of the kinds of row data
    takes_powers: bool = True  # whether a row's likelihood can be raised to one, as by tempering
    further: tuple[Terms, ...] = ()  # for each of the response's predictors after its mean


class Row(NamedTuple):
    description: str
    weights: Weights
    coefficients: Callable[[Choices], CoefficientKernel]
    covariates: Callable[[Choices], CovariateKernel]
    family: str = "gaussian"
    noise: str = "shared"
    common: str = "none"
    svi: bool = False
    # Defaults that replace those above, where a fit can have them. See problem/defaults.py.
    prefers: Mapping[str, Any] = {}


def _process(choices: Choices) -> WeightsKernel:
    from .samplers.weights.process.pitman_yor import PitmanYorKernel

    return PitmanYorKernel()


def _gates(choices: Choices) -> WeightsKernel:
    from .samplers.weights.gates.logistic import LogisticGatesKernel

    if choices.sticks == 1:
        return _one_cluster(choices)
    # Gates often separate their rows perfectly, so they always need the slab.
    return LogisticGatesKernel(choices.sticks, _unscaled_shared(choices._replace(slab=True)))


def _counted_gates(choices: Choices) -> WeightsKernel:
    from .samplers.coefficients.shared_horseshoe import SharedHorseshoeKernel
    from .samplers.weights.gates.counted import CountedGatesKernel
    from .samplers.weights.gates.shut import ShutGatesKernel

    prior = SharedHorseshoeKernel(False, regularised=True)
    return (
        CountedGatesKernel(choices.sticks, prior)
        if choices.sticks > 1
        else ShutGatesKernel(2, prior)
    )


def _one_cluster(choices: Choices) -> WeightsKernel:
    from .samplers.weights.one_cluster import OneClusterKernel

    return OneClusterKernel()


def _horseshoe(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.horseshoe import HorseshoeKernel

    return HorseshoeKernel(regularised=choices.slab)


def _shared(choices: Choices, scaled_by_noise: bool = True) -> CoefficientKernel:
    from .samplers.coefficients.shared_horseshoe import SharedHorseshoeKernel

    return SharedHorseshoeKernel(scaled_by_noise, regularised=choices.slab)


def _unscaled_shared(choices: Choices) -> CoefficientKernel:
    return _shared(choices, scaled_by_noise=False)


def _normal_gamma(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.normal_gamma import NormalGammaKernel

    return NormalGammaKernel()


def _normal(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.normal import NormalKernel

    return NormalKernel()


def _modelled(choices: Choices) -> CovariateKernel:
    from .samplers.covariates.independent import IndependentCovariatesKernel as Kernel

    return Kernel(choices.learn_covariate_precision, choices.learn_covariate_variance)


def _fixed(choices: Choices) -> CovariateKernel:
    from .samplers.covariates.fixed import FixedCovariatesKernel

    return FixedCovariatesKernel()


def _resampled(choices: Choices) -> CovariateKernel:
    from .samplers.covariates.resampled import ResampledCovariatesKernel

    return ResampledCovariatesKernel()


def _lines(choices: Choices) -> tuple[TermKernel, ...]:
    from .samplers.coefficients.horseshoe import LineHorseshoeKernel
    from .samplers.terms.lines import LinesKernel

    return (LinesKernel(LineHorseshoeKernel(regularised=choices.slab)),)


def _only_unshrunk(choices: Choices) -> tuple[TermKernel, ...]:
    from .samplers.coefficients.unshrunk import OnlyUnshrunkKernel
    from .samplers.terms.lines import LinesKernel

    return (LinesKernel(OnlyUnshrunkKernel()),) if choices.unshrunk else ()


def _curves(choices: Choices, pairs: bool = False) -> tuple[TermKernel, ...]:
    from .samplers.terms.curves import CurvesKernel

    return CurvesKernel(pairs), *_lines(choices)


def _trees(choices: Choices) -> tuple[TermKernel, ...]:
    from .samplers.terms.trees import TreesKernel

    return TreesKernel(), *_curves(choices, pairs=True)


def response_and_terms(
    family: Family, choices: Choices
) -> tuple[ResponseKernel, tuple[tuple[TermKernel, ...], ...]]:
    """With the terms of each of its predictors after the mean."""
    from .samplers.responses.extended import PointMassKernel, SpreadKernel
    from .samplers.terms.trends import TrendsKernel

    response, terms = family.build(choices), [build(choices) for build in family.further]
    if choices.spread:
        response = SpreadKernel(response.noise, response)
        terms.append((TrendsKernel("spreading", unshrunk=choices.unshrunk),))
    if choices.point_mass:
        response = PointMassKernel(response.noise, response)
        terms.append((TrendsKernel("paired", has_level=True, unshrunk=choices.unshrunk),))
    return response, tuple(terms)


def subject_terms(choices: Choices) -> tuple[TermKernel, ...]:
    from .samplers.terms.subjects import RandomEffectsKernel

    return (RandomEffectsKernel(choices.random_slopes),)


def _noise(choices: Choices) -> NoiseKernel:
    from .samplers.responses.noise import InverseGammaNoiseKernel

    return InverseGammaNoiseKernel(choices.noise_per_cluster, choices.learn_noise_scale)


def _no_noise() -> NoiseKernel:
    from .samplers.regression.prior import UnitNoiseKernel

    return UnitNoiseKernel()


def _student(choices: Choices) -> ResponseKernel:
    from .samplers.responses.student import StudentKernel

    return StudentKernel(_noise(choices))


def _skew_t(choices: Choices) -> ResponseKernel:
    from .samplers.responses.skewt import SkewTKernel

    return SkewTKernel(_noise(choices))


def _gaussian(choices: Choices) -> ResponseKernel:
    from .samplers.responses.gaussian import GaussianKernel

    return GaussianKernel(_noise(choices))


def _bernoulli(choices: Choices) -> ResponseKernel:
    from .samplers.responses.bernoulli import BernoulliKernel

    return BernoulliKernel(_no_noise())


def _binomial(choices: Choices) -> ResponseKernel:
    from .samplers.responses.counts import BinomialKernel

    return BinomialKernel(_no_noise())


def _poisson(choices: Choices) -> ResponseKernel:
    from .samplers.responses.counts import PoissonKernel

    return PoissonKernel(_no_noise())


def _negative_binomial(choices: Choices) -> ResponseKernel:
    from .samplers.responses.counts import NegativeBinomialKernel

    return NegativeBinomialKernel(_no_noise())


def _also(option: str) -> tuple[str, ...]:
    return option, *Family._field_defaults["takes"]


PROCESS = Weights(_process, takes_discount=True)
GATES = Weights(_gates, least_max_clusters=2, takes_groups=("sampled", "number"))
COUNTED_GATES = Weights(
    _counted_gates, least_max_clusters=2, takes_groups=("sampled", "tested", "number")
)
SINGLE = Weights(_one_cluster, takes_cluster_on=False)
FAMILIES = {
    "gaussian": Family(
        _gaussian, "continuous", takes_noise=True, svi=True, takes=_also("censored")
    ),
    "bernoulli": Family(_bernoulli, "binary", "bernoulli", slab=True, svi=True),
    "student": Family(
        _student, "heavy-tailed", takes_noise=True, svi=True, takes=_also("censored")
    ),
    "skewt": Family(
        _skew_t,
        "skewed",
        takes_noise=True,
        takes=("censored", "offset", "subject"),
        takes_powers=False,
    ),
    "binomial": Family(_binomial, "binomial", "counts", slab=True, takes=_also("trials")),
    "poisson": Family(_poisson, "count", "counts", slab=True, takes=_also("exposure")),
    "negbinomial": Family(
        _negative_binomial, "widely varying count", "counts", slab=True, takes=_also("exposure")
    ),
}
COMMON: dict[str, Terms] = {
    "none": _only_unshrunk,
    "linear": _lines,
    "smooth": _curves,
    "pairs": partial(_curves, pairs=True),
    "trees": _trees,
}
ZOO = {
    "hs-dpm": Row(
        "Dirichlet process mixture with a horseshoe in each cluster (the paper's best model)",
        *(PROCESS, _horseshoe, _modelled),
        svi=True,
    ),
    "ng-dpm": Row(
        "Dirichlet process mixture with a normal-gamma prior in each cluster",
        *(PROCESS, _normal_gamma, _modelled),
    ),
    "n-dpm": Row(
        "Dirichlet process mixture with a normal prior: the paper's baseline, without sparsity",
        *(PROCESS, _normal, _modelled),
    ),
    "hs-linear": Row(
        "One horseshoe regression, without clusters", SINGLE, _horseshoe, _fixed, svi=True
    ),
    "shared-hs-dpm": Row(
        "Dirichlet process mixture whose clusters learn from each other which covariates matter",
        *(PROCESS, _shared, _modelled),
        svi=True,
    ),
    "gated-hs": Row(
        "Sparse regressions behind sparse logistic gates",
        *(GATES, _unscaled_shared, _fixed),
        noise="cluster",
    ),
    "additive-hs": Row(
        "Groups only where one population, described well, does not suffice: for real tables",
        *(COUNTED_GATES, _unscaled_shared, _resampled),
        family="student",
        noise="cluster",
        common="pairs",
        svi=True,
        prefers={
            "family": "skewt",
            "common": "trees",
            "groups": "tested",
            "spread": True,
            "point_mass": DETECTED,
            "random": DETECTED,
        },
    ),
}


def list_models() -> dict[str, str]:
    """Each model's name, with a line on what it is."""
    return {name: row.description for name, row in ZOO.items()}
