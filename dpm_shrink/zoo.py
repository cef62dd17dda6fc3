"""The models, as a table of parts. A part is imported when built, so listing them needs no JAX."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .models.coefficients.own_scale import LocalScale
    from .models.responses.defined.definition import Definition
    from .samplers.core.parts import (
        CoefficientKernel,
        CovariateKernel,
        NoiseKernel,
        ResponseKernel,
        TermKernel,
        WeightsKernel,
    )

DEFAULT_MODEL = "additive-hs"  # also that whose one population any mixture is set against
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
    mass_effects: bool = False  # whether its log odds has an intercept for each subject
    random_slopes: int = 0
    unshrunk: int = 0
    local_scale: LocalScale | None = None  # in place of the horseshoe's
    unit: float = 1.0  # of a defined response
    scores: tuple[float, ...] = (1.0, 2.0)  # of an ordinal one's levels
    anchor: int = 0  # and the cutpoint that divides its rows most evenly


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
    read_as: str = "gaussian"  # how a response is read: as numbers, classes, counts or levels
    takes_noise: bool = False
    slab: bool = False  # whether slopes need a bound, as they do where rows can be separated
    svi: bool = False  # whether method="svi" knows it
    takes: tuple[str, ...] = ("offset", "weights", "subject")  # of the kinds of row data
    takes_powers: bool = True  # whether a row's likelihood can be raised to one, as by tempering
    further: tuple[Terms, ...] = ()  # for each of the response's predictors after its mean
    takes_point: bool = True
    by_cluster: bool = False  # whether noise="cluster" applies, though it has no noise
    support: str = ""  # in words, for an error
    words: tuple[str, str] | None = None  # for its linear predictor, and a slope's exponential
    dispersed: bool = False  # whether it has no noise, but a parameter that a spread can widen
    signature: tuple[str, ...] | None = None  # a user's has one, which tells it from another

    @property
    def is_defined(self) -> bool:
        """By a distribution alone, as a user's is."""
        return self.signature is not None or self.build in (_gamma, _beta, _ordinal)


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
    local_scale: Callable[[], LocalScale] | None = None
    signature: tuple[str, ...] | None = None  # as for a family
    smooth: bool = False  # whether it is models/smooth_mixture.py, which has a sampler of its own
    retired: Any = None  # what reads an earlier release's fit, if its sampler is gone
    warmup: int = 1000

    def family_named(self, name: str) -> Family:
        return SMOOTH_FAMILIES[name] if self.smooth and name in SMOOTH_FAMILIES else FAMILIES[name]

    @property
    def has_local_scale(self) -> bool:
        return self.coefficients in (_horseshoe, _shared, _unscaled_shared)


def _process(choices: Choices) -> WeightsKernel:
    from .samplers.weights.process.pitman_yor import PitmanYorKernel

    return PitmanYorKernel()


def _gates(choices: Choices) -> WeightsKernel:
    from .samplers.weights.gates.logistic import LogisticGatesKernel

    if choices.sticks == 1:
        return _one_cluster(choices)
    return LogisticGatesKernel(choices.sticks, gate_prior(choices))


def gate_prior(choices: Choices) -> CoefficientKernel:
    """Gates often separate their rows perfectly, so they always need the slab."""
    return _unscaled_shared(choices._replace(slab=True, local_scale=None))


def _smooth_gates(choices: Choices) -> Any:
    from .models.smooth_mixture import SmoothGates

    return SmoothGates(choices.sticks, None)


def _one_cluster(choices: Choices) -> WeightsKernel:
    from .samplers.weights.one_cluster import OneClusterKernel

    return OneClusterKernel()


def _horseshoe(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.horseshoe import HorseshoeKernel
    from .samplers.coefficients.own_scale import OwnScaleKernel

    if choices.local_scale:
        return OwnScaleKernel(regularised=choices.slab, local_scale=choices.local_scale)
    return HorseshoeKernel(regularised=choices.slab)


def _shared(choices: Choices, scaled_by_noise: bool = True) -> CoefficientKernel:
    from .samplers.coefficients.own_scale import SharedOwnScaleKernel
    from .samplers.coefficients.shared_horseshoe import SharedHorseshoeKernel

    if choices.local_scale:
        return SharedOwnScaleKernel(scaled_by_noise, choices.slab, local_scale=choices.local_scale)
    return SharedHorseshoeKernel(scaled_by_noise, regularised=choices.slab)


def _unscaled_shared(choices: Choices) -> CoefficientKernel:
    return _shared(choices, scaled_by_noise=False)


def _normal_gamma(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.normal_gamma import NormalGammaKernel

    return NormalGammaKernel()


def _lasso() -> LocalScale:
    from .models.coefficients.own_scale import lasso

    return lasso()


def _spike_and_slab(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.spike_and_slab import SpikeAndSlabKernel

    return SpikeAndSlabKernel()


def _normal(choices: Choices) -> CoefficientKernel:
    from .samplers.coefficients.normal import NormalKernel

    return NormalKernel()


def _modelled(choices: Choices) -> CovariateKernel:
    from .samplers.covariates.independent import IndependentCovariatesKernel as Kernel

    return Kernel(choices.learn_covariate_precision, choices.learn_covariate_variance)


def _fixed(choices: Choices) -> CovariateKernel:
    from .samplers.covariates.fixed import FixedCovariatesKernel

    return FixedCovariatesKernel()


def _resampled(choices: Choices) -> Any:
    from .models.covariates.resampled import ResampledCovariates

    return ResampledCovariates()


def _lines(choices: Choices) -> tuple[TermKernel, ...]:
    from .samplers.coefficients.horseshoe import LineHorseshoeKernel
    from .samplers.coefficients.own_scale import LineOwnScaleKernel
    from .samplers.terms.lines import LinesKernel

    if own := choices.local_scale:
        return (LinesKernel(LineOwnScaleKernel(regularised=choices.slab, local_scale=own)),)
    return (LinesKernel(LineHorseshoeKernel(regularised=choices.slab)),)


def _only_unshrunk(choices: Choices) -> tuple[TermKernel, ...]:
    from .samplers.coefficients.unshrunk import OnlyUnshrunkKernel
    from .samplers.terms.lines import LinesKernel

    return (LinesKernel(OnlyUnshrunkKernel()),) if choices.unshrunk else ()


def _smooth(choices: Choices) -> tuple[TermKernel, ...]:
    """Its functions, and so whether it has a surface, are in the layout."""
    from .samplers.terms.smooth import SmoothKernel

    return SmoothKernel("mean"), *_lines(choices)


def response_and_terms(
    family: Family, choices: Choices
) -> tuple[ResponseKernel, tuple[tuple[TermKernel, ...], ...]]:
    """With the terms of each of its predictors after the mean."""
    from .samplers.responses.extended import PointMassKernel, SpreadKernel
    from .samplers.terms.smooth import SmoothKernel

    response, terms = family.build(choices), [build(choices) for build in family.further]
    if choices.spread:
        response = SpreadKernel(response.noise, response)
        terms.append((SmoothKernel("spread"),))
    if choices.point_mass:
        response = PointMassKernel(response.noise, response)
        effects = subject_terms(choices._replace(random_slopes=0)) if choices.mass_effects else ()
        terms.append((SmoothKernel("mass"), *effects))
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


def _two_piece(choices: Choices) -> Any:
    from .models.responses.two_piece import TwoPiece

    return TwoPiece(_noise(choices))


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
    from .samplers.responses import dispersion

    if choices.noise_per_cluster:
        return dispersion.ClusterNegativeBinomialKernel(dispersion.ClusterDispersionKernel())
    return dispersion.NegativeBinomialKernel(_no_noise())


def _beta_binomial(choices: Choices) -> ResponseKernel:
    from .samplers.responses.dispersion import BetaBinomialKernel

    return BetaBinomialKernel(_no_noise())


def defined(definition: Definition, choices: Choices) -> ResponseKernel:
    from .samplers.responses.defined import DefinedKernel

    return DefinedKernel(_no_noise(), definition, choices.unit)


def _gamma(choices: Choices) -> ResponseKernel:
    from .models.responses.defined.gamma import GAMMA

    return defined(GAMMA, choices)


def _beta(choices: Choices) -> ResponseKernel:
    from .models.responses.defined.beta import BETA

    return defined(BETA, choices)


def _ordinal(choices: Choices) -> ResponseKernel:
    from .models.responses.defined.ordinal import ordinal

    return defined(ordinal(choices.scores, choices.anchor), choices)


def also(*options: str) -> tuple[str, ...]:
    """The kinds of row data that every family takes, and these."""
    return *options, *Family._field_defaults["takes"]


PROCESS = Weights(_process, takes_discount=True)
GATES = Weights(_gates, least_max_clusters=2, takes_groups=("sampled", "number"))
SMOOTH_GATES = Weights(
    _smooth_gates, least_max_clusters=2, takes_groups=("sampled", "tested", "number")
)
SINGLE = Weights(_one_cluster, takes_cluster_on=False)
FAMILIES = {
    "gaussian": Family(_gaussian, "continuous", takes_noise=True, svi=True, takes=also("censored")),
    "bernoulli": Family(_bernoulli, "binary", "bernoulli", slab=True, svi=True, takes_point=False),
    "student": Family(_student, "heavy-tailed", takes_noise=True, svi=True, takes=also("censored")),
    "skewt": Family(
        _skew_t,
        "skewed",
        takes_noise=True,
        takes=("censored", "offset", "subject"),
        takes_powers=False,
    ),
    "binomial": Family(_binomial, "binomial", "counts", slab=True, takes=also("trials")),
    "betabinomial": Family(
        *(_beta_binomial, "widely varying binomial", "counts"),
        slab=True,
        takes=also("trials"),
        dispersed=True,
    ),
    "poisson": Family(_poisson, "count", "counts", slab=True, takes=also("exposure")),
    "negbinomial": Family(
        *(_negative_binomial, "widely varying count", "counts"),
        slab=True,
        takes=also("exposure"),
        by_cluster=True,
        dispersed=True,
    ),
    "gamma": Family(
        _gamma,
        "positive",
        slab=True,
        takes=also("exposure", "censored"),
        support="above 0",
        dispersed=True,
    ),
    "beta": Family(
        _beta, "fractional", slab=True, support="strictly between 0 and 1", dispersed=True
    ),
    "ordinal": Family(
        *(_ordinal, "ranked", "levels"),
        slab=True,
        takes_point=False,
        support="among its levels in training",
        words=("log odds of a higher level", "odds ratio"),
    ),
}
# The Gibbs sampler needs a skew-t that is a mixture of normals. The smooth model's has light tails.
SMOOTH_FAMILIES = {"skewt": Family(_two_piece, "skewed", takes_noise=True, takes=also("censored"))}
# What stands in while the number of groups is sought, as counts that vary widely are no groups.
OVERDISPERSED = {"poisson": "negbinomial", "binomial": "betabinomial"}
COMMON: dict[str, Terms] = {
    "none": _only_unshrunk,
    "linear": _lines,
    "smooth": _smooth,
    "pairs": _smooth,
    "trees": _smooth,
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
    "lasso-dpm": Row(
        "Dirichlet process mixture with the Bayesian lasso in each cluster",
        *(PROCESS, _horseshoe, _modelled),
        local_scale=_lasso,
    ),
    "ss-dpm": Row(
        "Dirichlet process mixture with a spike and slab in each cluster",
        *(PROCESS, _spike_and_slab, _modelled),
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
        *(SMOOTH_GATES, _unscaled_shared, _resampled),
        family="student",
        noise="cluster",
        common="pairs",
        svi=True,
        smooth=True,
        warmup=250,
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
