"""The models, as a table of parts. A part is imported when built, so listing them needs no JAX."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .models.coefficients.local_scale import LocalScale
    from .models.responses.defined.definition import Definition
    from .samplers.core import parts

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
    """A kind of mixture weights, and the options that it takes."""

    build: Callable[[Choices], parts.WeightsKernel]
    takes_discount: bool = False
    takes_cluster_on: bool = True
    least_max_clusters: int = 1
    takes_groups: tuple[str, ...] = ("sampled",)  # "number" stands for any whole one


Terms = Callable[[Choices], tuple["parts.TermKernel", ...]]


class Family(NamedTuple):
    """A response family: how its column is read, the options that it takes, and its builder."""

    build: Callable[[Choices], parts.ResponseKernel]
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
    """A model of the zoo: the builders of its parts, and its defaults."""

    description: str
    weights: Weights
    coefficients: Callable[[Choices], parts.CoefficientKernel]
    covariates: Callable[[Choices], parts.CovariateKernel]
    family: str = "gaussian"
    noise: str = "shared"
    common: str = "none"
    svi: bool = False
    # Defaults that replace those above, where a fit can have them. See problem/defaults.py.
    prefers: Mapping[str, Any] = {}
    local_scale: Callable[[], LocalScale] | None = None
    signature: tuple[str, ...] | None = None  # as for a family
    smooth: bool = False  # whether it is models/smooth_mixture.py, with the Hamiltonian sampler
    retired: Any = None  # what reads an earlier release's fit, if its sampler is gone
    warmup: int = 1000

    def family_named(self, name: str) -> Family:
        return SMOOTH_FAMILIES[name] if self.smooth and name in SMOOTH_FAMILIES else FAMILIES[name]

    @property
    def has_local_scale(self) -> bool:
        return self.coefficients in (_horseshoe, _shared, _unscaled_shared)


def _load(path: str) -> Any:
    """What this package has at a path such as "samplers.responses.student:StudentKernel"."""
    return resolve_name(f"{__package__}.{path}")


def _plain(path: str) -> Callable[[Choices], Any]:
    """The builder of a part that no option bears on."""
    return lambda choices: _load(path)()


def _response(path: str, has_noise: bool = False) -> Callable[[Choices], parts.ResponseKernel]:
    """The builder of a response whose only field is its noise."""
    return lambda choices: _load(path)(noise(choices) if has_noise else _unit_noise())


def noise(choices: Choices) -> parts.NoiseKernel:
    kernel = _load("samplers.regression.noise:InverseGammaNoiseKernel")
    return kernel(choices.noise_per_cluster, choices.learn_noise_scale)


def _unit_noise() -> parts.NoiseKernel:
    return _load("samplers.regression.noise:UnitNoiseKernel")()


def _enriched(choices: Choices) -> parts.WeightsKernel:
    return _load("samplers.weights.process.enriched:EnrichedKernel")()


def _gates(choices: Choices) -> parts.WeightsKernel:
    if choices.sticks == 1:
        return SINGLE.build(choices)
    kernel = _load("samplers.weights.gates.logistic:LogisticGatesKernel")
    return kernel(choices.sticks, gate_prior(choices))


def gate_prior(choices: Choices) -> parts.CoefficientKernel:
    """Gates often separate their rows perfectly, so they always need the slab."""
    return _unscaled_shared(choices._replace(slab=True, local_scale=None))


def _smooth_gates(choices: Choices) -> Any:
    return _load("models.smooth_mixture:SmoothGates")(choices.sticks, None)


def _horseshoe(choices: Choices, scaled_by_noise: bool = True) -> parts.CoefficientKernel:
    if choices.local_scale:
        kernel = _load("samplers.coefficients.local_scale:LocalScaleKernel")
        return kernel(scaled_by_noise, choices.slab, local_scale=choices.local_scale)
    return _load("samplers.coefficients.horseshoe:HorseshoeKernel")(scaled_by_noise, choices.slab)


def _shared(choices: Choices, scaled_by_noise: bool = True) -> parts.CoefficientKernel:
    if choices.local_scale:
        kernel = _load("samplers.coefficients.local_scale:SharedLocalScaleKernel")
        return kernel(scaled_by_noise, choices.slab, local_scale=choices.local_scale)
    kernel = _load("samplers.coefficients.shared_horseshoe:SharedHorseshoeKernel")
    return kernel(scaled_by_noise, choices.slab)


def _unscaled_shared(choices: Choices) -> parts.CoefficientKernel:
    return _shared(choices, scaled_by_noise=False)


def _modelled(choices: Choices) -> parts.CovariateKernel:
    kernel = _load("samplers.covariates.independent:IndependentCovariatesKernel")
    return kernel(choices.learn_covariate_precision, choices.learn_covariate_variance)


def _lines(choices: Choices) -> tuple[parts.TermKernel, ...]:
    return (_load("samplers.terms.lines:LinesKernel")(_horseshoe(choices, scaled_by_noise=False)),)


def _only_unshrunk(choices: Choices) -> tuple[parts.TermKernel, ...]:
    prior = _load("samplers.coefficients.unshrunk:OnlyUnshrunkKernel")()
    return (_load("samplers.terms.lines:LinesKernel")(prior),) if choices.unshrunk else ()


def _smooth_term(role: str) -> parts.TermKernel:
    """Its functions, and so whether it has a surface, are in the layout."""
    return _load("samplers.terms.smooth:SmoothKernel")(role)


def _smooth(choices: Choices) -> tuple[parts.TermKernel, ...]:
    return _smooth_term("mean"), *_lines(choices)


def subject_terms(choices: Choices) -> tuple[parts.TermKernel, ...]:
    return (_load("samplers.terms.subjects:RandomEffectsKernel")(choices.random_slopes),)


def response_and_terms(
    family: Family, choices: Choices
) -> tuple[parts.ResponseKernel, tuple[tuple[parts.TermKernel, ...], ...]]:
    """The response with any spread and point mass, and the terms of its further predictors."""
    response, terms = family.build(choices), [build(choices) for build in family.further]
    if choices.spread:
        response = _load("samplers.responses.extended:SpreadKernel")(response.noise, response)
        terms.append((_smooth_term("spread"),))
    if choices.point_mass:
        response = _load("samplers.responses.extended:PointMassKernel")(response.noise, response)
        effects = subject_terms(choices._replace(random_slopes=0)) if choices.mass_effects else ()
        terms.append((_smooth_term("mass"), *effects))
    return response, tuple(terms)


def _negative_binomial(choices: Choices) -> parts.ResponseKernel:
    kernels = _load("samplers.responses.dispersion:")
    if choices.noise_per_cluster:
        return kernels.ClusterNegativeBinomialKernel(kernels.ClusterDispersionKernel())
    return kernels.NegativeBinomialKernel(_unit_noise())


def defined(definition: Definition, choices: Choices) -> parts.ResponseKernel:
    kernel = _load("samplers.responses.defined:DefinedKernel")
    return kernel(_unit_noise(), definition, choices.unit)


def _gamma(choices: Choices) -> parts.ResponseKernel:
    return defined(_load("models.responses.defined.gamma:GAMMA"), choices)


def _beta(choices: Choices) -> parts.ResponseKernel:
    return defined(_load("models.responses.defined.beta:BETA"), choices)


def _ordinal(choices: Choices) -> parts.ResponseKernel:
    ordinal = _load("models.responses.defined.ordinal:ordinal")
    return defined(ordinal(choices.scores, choices.anchor), choices)


_process = _plain("samplers.weights.process.pitman_yor:PitmanYorKernel")
_one_cluster = _plain("samplers.weights.one_cluster:OneClusterKernel")
_normal_gamma = _plain("samplers.coefficients.normal_gamma:NormalGammaKernel")
_spike_and_slab = _plain("samplers.coefficients.spike_and_slab:SpikeAndSlabKernel")
_normal = _plain("samplers.coefficients.normal:NormalKernel")
_fixed = _plain("samplers.covariates.fixed:FixedCovariatesKernel")
_resampled = _plain("models.covariates.fixed:ResampledCovariates")
_gaussian = _response("samplers.responses.gaussian:GaussianKernel", has_noise=True)
_student = _response("samplers.responses.student:StudentKernel", has_noise=True)
_skew_t = _response("samplers.responses.skewt:SkewTKernel", has_noise=True)
_two_piece = _response("models.responses.two_piece:TwoPiece", has_noise=True)
_bernoulli = _response("samplers.responses.counts:BernoulliKernel")
_binomial = _response("samplers.responses.counts:BinomialKernel")
_poisson = _response("samplers.responses.counts:PoissonKernel")
_beta_binomial = _response("samplers.responses.dispersion:BetaBinomialKernel")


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
        local_scale=lambda: _load("models.coefficients.local_scale:lasso")(),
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
    "hs-edp": Row(
        "Enriched Dirichlet process: clusters differ in their regressions, whatever the shape of x",
        *(Weights(_enriched), _shared, _modelled),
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
