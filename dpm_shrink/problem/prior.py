"""Every hyperparameter, under one name."""

import math
from dataclasses import Field, dataclass, fields, replace
from numbers import Integral, Real
from types import NoneType
from typing import Any, get_args

from dpm_shrink.support.checks import one_of


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Hyperparameters. The defaults are `prior="auto"`; a model ignores those it has no use for.

    IG takes (shape, scale) and Ga (shape, rate). A `..._shape` that is not None gives the value
    it is named after a gamma prior with that shape, and the value becomes that prior's mean.

    Attributes:
        standardize: Fit on centred and scaled covariates and response. Results are always in
            the data's units.
        rounding: Bound variances below by the resolution of columns that have tied values.
        alpha_shape, alpha_rate: α ~ Ga.
        x_alpha_shape, x_alpha_rate: In `hs-edp`, ψ ~ Ga, the concentration within each cluster.
        intercept_variance: Of a cluster's intercept.
        noise_shape, noise_scale, noise_scale_shape: σ² ~ IG.
        covariate_mean, covariate_precision, covariate_precision_shape: m₀ and n₀ in
            m ~ N(m₀, τ/n₀).
        covariate_df, covariate_variance, covariate_variance_shape: ν₀ and s₀² in
            τ ~ IG(ν₀/2, ν₀s₀²/2).
        category_concentration: Of each level in a categorical covariate's Dirichlet.
        global_scale: The scale of the horseshoe's half-Cauchy ζ. None is 1/√p: with 1, many
            small slopes can stand in for the noise, and σ collapses.
        slab_scale: The soft bound on a horseshoe slope's sd, for a response without noise.
        spike_scale: In `ss-dpm`, the scale of the spike over the noise; the slab has `slab_scale`.
        ng_lambda_rate, ng_gamma_shape, ng_variance: λ ~ Exp(rate), γ⁻² ~ Ga(shape, V/(2λ)).
            None takes V from least squares, as the paper does.
        normal_mean_variance, normal_extra_df, normal_scale: η ~ N(0, variance I) and
            Σ ~ inverse Wishart(p + 1 + extra, scale I).
        gate_sticks: The number of components of a gated model.
        gate_intercept_variance, gate_global_scale, gate_slab_scale: The gates' horseshoe.
        common_global_scale: As `global_scale`, for the common slopes. None is 1/√p. With common
            terms, a `global_scale` of None is a tenth of that: groups differ in few slopes.
        term_scale, tree_scale: Multiply the scale of the half-Cauchy prior of each curve, and that
            of the surface.
        spread_scale, mass_scale: The same for the functions in the log of the noise's scale, and
            in the log odds of a point mass. Each is also the sd of an `unshrunk` line there.
        df_shape, df_rate: For Student-t noise ν - 2 ~ Ga, and for the Gibbs models' skew-t ν - 4.
        skew_scale: The sd of a skew-t's skew.
        dispersion_scale, dispersion_spread: The median of a negative binomial's dispersion r, and
            the sd of its logarithm.
        subject_scale: The scale of the half-normal sd of the subjects' random intercepts.
        mass_subject_scale: The same in the log odds of a point mass.
        unshrunk_scale: The sd of an `unshrunk` slope, for one sd of its column. It is in sds of a
            response that has noise, and else on the scale of the link.
    """

    standardize: bool = True
    rounding: bool = True
    alpha_shape: float = 2.0
    alpha_rate: float = 2.0
    intercept_variance: float = 100.0
    noise_shape: float = 2.0
    noise_scale: float = 0.5
    noise_scale_shape: float | None = 2.0
    covariate_mean: float = 0.0
    covariate_precision: float = 0.5
    covariate_precision_shape: float | None = 1.0
    covariate_df: float = 10.0
    covariate_variance: float = 0.5
    covariate_variance_shape: float | None = 2.0
    category_concentration: float = 1.0
    global_scale: float | None = None
    slab_scale: float = 5.0
    ng_lambda_rate: float = 1.0
    ng_gamma_shape: float = 2.0
    ng_variance: float | None = None
    normal_mean_variance: float = 1.0
    normal_extra_df: float = 2.0
    normal_scale: float = 1.0
    gate_sticks: int = 16
    gate_intercept_variance: float = 25.0
    gate_global_scale: float = 1.0
    gate_slab_scale: float = 10.0
    common_global_scale: float | None = None
    term_scale: float = 0.1
    df_shape: float = 1.5
    df_rate: float = 0.075
    dispersion_scale: float = 5.0
    dispersion_spread: float = 2.0
    subject_scale: float = 1.0
    tree_scale: float = 0.035
    spread_scale: float = 0.3
    mass_scale: float = 1.5
    mass_subject_scale: float = 2.5
    skew_scale: float = 0.5
    unshrunk_scale: float = 5.0
    spike_scale: float = 0.01
    x_alpha_shape: float = 4.0
    x_alpha_rate: float = 2.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))

    @classmethod
    def auto(cls, **changes: Any) -> "Prior":
        """The default, which gives the same answer in any units, with any changes."""
        return cls()._with(changes)

    @classmethod
    def paper(cls, **changes: Any) -> "Prior":
        """Ding and Karabatsos's values, on the data as given, with any changes."""
        return cls(
            standardize=False,
            rounding=False,
            alpha_shape=2.0,
            alpha_rate=2.0,
            intercept_variance=100.0,
            noise_shape=2.0,
            noise_scale=2.0,
            noise_scale_shape=None,
            covariate_precision=0.1,
            covariate_precision_shape=None,
            covariate_df=2.0,
            covariate_variance=2.0,
            covariate_variance_shape=None,
            global_scale=1.0,
            normal_mean_variance=100.0,
            normal_extra_df=0.0,
            normal_scale=10.0,
        )._with(changes)

    def _with(self, changes: dict[str, Any]) -> "Prior":
        for name in changes:
            one_of("hyperparameter", name, vars(self))
        return replace(self, **changes)


def _checked(field: Field[Any], value: Any) -> Any:
    """The value as a plain Python one of the field's type, so that it can be saved."""
    name = field.name
    if field.type is bool:
        if value not in (True, False):
            raise ValueError(f"The prior's {name} must be True or False, not {value!r}.")
        return bool(value)
    if value is None and NoneType in get_args(field.type):
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"The prior's {name} must be a finite number, not {value!r}.")
    number = float(value)
    if field.type is int:
        if not isinstance(value, Integral) or number < 2:
            raise ValueError(f"The prior's {name} must be a whole number from 2, not {value!r}.")
        return int(value)
    if name != "covariate_mean" and (number < 0 or (number == 0 and name != "normal_extra_df")):
        raise ValueError(f"The prior's {name} must be positive, not {value!r}.")
    return number
