"""The models, as a table of parts. A part is imported when built, so listing them needs no JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .samplers.parts import (
        CoefficientKernel,
        CommonKernel,
        CovariateKernel,
        ResponseKernel,
        WeightsKernel,
    )

DEFAULT_MODEL = "shared-hs-dpm"  # of the command and the estimators


class Choices(NamedTuple):
    """What the options decide about the parts. Each value is another program to compile."""

    slab: bool
    noise_per_cluster: bool
    learn_noise_scale: bool
    learn_covariate_precision: bool
    learn_covariate_variance: bool
    sticks: int


class Weights(NamedTuple):
    build: Callable[[Choices], WeightsKernel]
    takes_discount: bool = False
    takes_cluster_on: bool = True
    least_max_clusters: int = 1


class Family(NamedTuple):
    build: Callable[[Choices], ResponseKernel]
    description: str
    read_as: str = "gaussian"  # how a table's response is read: as numbers, classes or counts
    takes_noise: bool = False
    slab: bool = False  # whether slopes need a bound, as they do where rows can be separated
    svi: bool = False  # whether method="svi" knows it
    takes: tuple[str, ...] = ("offset", "weights", "subject")  # of the facts about rows


class Common(NamedTuple):
    build: Callable[[Choices], CommonKernel]


class Row(NamedTuple):
    description: str
    weights: Weights
    coefficients: Callable[[Choices], CoefficientKernel]
    covariates: Callable[[Choices], CovariateKernel]
    family: str = "gaussian"
    noise: str = "shared"
    common: str = "none"
    svi: bool = False


def _process(choices: Choices) -> WeightsKernel:
    from .samplers.weights.pitman_yor import PitmanYorKernel

    return PitmanYorKernel()


def _gates(choices: Choices) -> WeightsKernel:
    from .samplers.weights.gates import LogisticGatesKernel

    # Gates often separate their rows perfectly, so they always need the slab.
    return LogisticGatesKernel(choices.sticks, _unscaled_shared(choices._replace(slab=True)))


def _counted_gates(choices: Choices) -> WeightsKernel:
    from .samplers.coefficients.shared_horseshoe import SharedHorseshoeKernel
    from .samplers.weights.counted_gates import CountedGatesKernel

    return CountedGatesKernel(choices.sticks, SharedHorseshoeKernel(False, regularised=True))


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


def _no_common(choices: Choices) -> CommonKernel:
    from .samplers.common.none import NoCommonTermsKernel

    return NoCommonTermsKernel()


def _common_linear(choices: Choices) -> CommonKernel:
    from .samplers.common.linear import CommonHorseshoe, CommonLinearKernel

    return CommonLinearKernel(CommonHorseshoe(regularised=choices.slab))


def _common_smooth(choices: Choices, pairs: bool = False) -> CommonKernel:
    from .samplers.common.linear import CommonHorseshoe
    from .samplers.common.smooth import CommonSmoothKernel

    return CommonSmoothKernel(CommonHorseshoe(regularised=choices.slab), pairs)


def _common_pairs(choices: Choices) -> CommonKernel:
    return _common_smooth(choices, pairs=True)


def _student(choices: Choices) -> ResponseKernel:
    from .samplers.responses.student import StudentKernel

    return StudentKernel(choices.noise_per_cluster, choices.learn_noise_scale)


def _gaussian(choices: Choices) -> ResponseKernel:
    from .samplers.responses.gaussian import GaussianKernel

    return GaussianKernel(choices.noise_per_cluster, choices.learn_noise_scale)


def _bernoulli(choices: Choices) -> ResponseKernel:
    from .samplers.responses.bernoulli import BernoulliKernel

    return BernoulliKernel()


def _binomial(choices: Choices) -> ResponseKernel:
    from .samplers.responses.counts import BinomialKernel

    return BinomialKernel()


def _poisson(choices: Choices) -> ResponseKernel:
    from .samplers.responses.counts import PoissonKernel

    return PoissonKernel()


def _negative_binomial(choices: Choices) -> ResponseKernel:
    from .samplers.responses.counts import NegativeBinomialKernel

    return NegativeBinomialKernel()


def _also(fact: str) -> tuple[str, ...]:
    return fact, *Family._field_defaults["takes"]


PROCESS = Weights(_process, takes_discount=True)
GATES = Weights(_gates, least_max_clusters=2)
COUNTED_GATES = Weights(_counted_gates, least_max_clusters=2)
SINGLE = Weights(_one_cluster, takes_cluster_on=False)
FAMILIES = {
    "gaussian": Family(
        _gaussian, "continuous", takes_noise=True, svi=True, takes=_also("censored")
    ),
    "bernoulli": Family(_bernoulli, "binary", "bernoulli", slab=True, svi=True),
    "student": Family(
        _student, "heavy-tailed", takes_noise=True, svi=True, takes=_also("censored")
    ),
    "binomial": Family(_binomial, "binomial", "counts", slab=True, takes=_also("trials")),
    "poisson": Family(_poisson, "count", "counts", slab=True, takes=_also("exposure")),
    "negbinomial": Family(
        _negative_binomial, "widely varying count", "counts", slab=True, takes=_also("exposure")
    ),
}
COMMON = {
    "none": Common(_no_common),
    "linear": Common(_common_linear),
    "smooth": Common(_common_smooth),
    "pairs": Common(_common_pairs),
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
        "Common curves and pairs, and groups only where there are groups: for real tables",
        *(COUNTED_GATES, _unscaled_shared, _resampled),
        family="student",
        noise="cluster",
        common="pairs",
        svi=True,
    ),
}


def list_models() -> dict[str, str]:
    """Each model's name, with a line on what it is."""
    return {name: row.description for name, row in ZOO.items()}
