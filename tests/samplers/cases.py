"""The models under test. A case's shapes fix a compilation; its hyperparameters compile nothing."""

from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from simulated_families import RATINGS, SCALE_PRIOR, heavy, kinked
from simulator import UNSHRUNK_SCALE

from dpm_shrink import Prior, register_family, register_model, zoo
from dpm_shrink.models.row_data import NO_ARRAYS, RowArrays
from dpm_shrink.problem.defaults import plain
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers.terms.subjects import RandomEffectsKernel
from dpm_shrink.tables.table import prepare

# Away from 0 and 1, where a misplaced hyperparameter would not show, and tight enough that rows
# change cluster.
UNEVEN = {
    "alpha_shape": 2.5,
    "alpha_rate": 1.7,
    "x_alpha_shape": 3.0,
    "x_alpha_rate": 2.4,
    "intercept_variance": 1.5,
    "noise_shape": 2.5,
    "noise_scale": 0.8,
    "noise_scale_shape": 3.0,
    "covariate_mean": 0.4,
    "covariate_precision": 0.7,
    "covariate_precision_shape": 2.0,
    "covariate_df": 5.0,
    "covariate_variance": 0.6,
    "covariate_variance_shape": 3.0,
    "category_concentration": 0.7,
    "global_scale": 0.6,
    "slab_scale": 1.5,
    "ng_lambda_rate": 0.8,
    "ng_gamma_shape": 2.5,
    "ng_variance": 0.7,
    "normal_mean_variance": 0.6,
    "normal_extra_df": 1.5,
    "normal_scale": 1.4,
    "gate_sticks": 3,
    "gate_intercept_variance": 2.0,
    "gate_global_scale": 0.7,
    "gate_slab_scale": 2.5,
    "common_global_scale": 0.4,
    "term_scale": 0.4,
    "df_shape": 2.0,
    "df_rate": 0.6,
    "dispersion_scale": 2.0,
    "dispersion_spread": 0.7,
    "subject_scale": 0.9,
    "tree_scale": 0.15,
    "spread_scale": 0.7,
    "mass_scale": 2.0,
    "mass_subject_scale": 1.6,
    "skew_scale": 0.9,
    "unshrunk_scale": UNSHRUNK_SCALE,
    "spike_scale": 0.2,
}


@dataclass(frozen=True)
class Case:
    model: object
    hyper: SimpleNamespace  # flat, as the simulator reads them
    layout: object
    rows: int
    missing: np.ndarray | None  # (rows, 1 + p)
    # Here `censored` is the side on which a row would be, at `BOUNDS`, and `subjects` each row's.
    row_data: RowArrays = NO_ARRAYS

    def knowing(self, **row_data):
        arrays = {name: None if own is None else np.array(own) for name, own in row_data.items()}
        model = self.model
        if "subjects" in arrays and not self.term("subjects"):
            mean = *model.terms(), RandomEffectsKernel()
            further = zip(model.response.predictors[1:], model.predictors[1:], strict=True)
            further = [(*own, *[RandomEffectsKernel()] * (name == "mass")) for name, own in further]
            model = replace(model, predictors=(mean, *further))
        return replace(self, model=model, row_data=self.row_data._replace(**arrays))

    def sloping(self, *columns):
        """With random slopes on these columns of the design."""
        mean = *self.model.terms()[:-1], RandomEffectsKernel(len(columns))
        model = replace(self.model, predictors=(mean, *self.model.predictors[1:]))
        layout = self.layout._replace(random=np.array(columns, np.int32))
        return replace(self, model=model, layout=layout)

    def rescaled(self, role, factor):
        """With the priors of one smooth term's functions so many times as wide."""
        basis = self.layout.smooth
        wider = basis.functions[role]._replace(scale=factor * basis.functions[role].scale)
        basis = basis._replace(functions=basis.functions | {role: wider})
        return replace(self, layout=self.layout._replace(smooth=basis))

    @property
    def records(self):
        """The hyperparameters, as the parts take them."""
        return self.model.hyper(vars(self.hyper), self.layout)

    @property
    def family(self):
        """The response without any spread or point mass."""
        response = self.model.response
        while hasattr(response, "inner"):
            response = response.inner
        return response

    def term(self, name):
        return next((term for term in self.model.terms() if term.name == name), None)

    @property
    def of_row(self):
        return np.arange(self.rows) if self.row_data.subjects is None else self.row_data.subjects

    def by_subject(self, values):
        """(..., subjects, columns) means."""
        member = self.of_row == np.arange(self.of_row.max() + 1)[:, None]
        return member / member.sum(1, keepdims=True) @ values

    def subject_design(self, design):
        """What the gates see. A subject's mean holds no sampled cell."""
        fixed = self.missing is None or self.row_data.subjects is None
        return self.by_subject(design if fixed else np.where(self.missing, 0.0, design))

    @property
    def absent(self):
        return None if self.layout.gaps is None else 1.0 * self.missing[:, self.layout.gaps]

    @property
    def p(self):
        return len(self.layout.informs) - 1

    def but(self, *, rounding=None, **hyper):
        """The same compilation with other numbers."""
        layout = self.layout
        if rounding is not None:
            layout = layout._replace(rounding=np.full(len(layout.numeric), rounding))
        assert hyper.keys() <= {*vars(self.hyper)}
        numbers = {name: np.float64(value) for name, value in hyper.items()}
        return replace(self, hyper=SimpleNamespace(**vars(self.hyper) | numbers), layout=layout)


def build(name, numeric, levels=(), rows=6, missing=False, prior=None, **options):
    """The model, hyperparameters and layout that a user's table of this shape would get.

    What the prior takes from the data is then frozen: nothing depends on the values used here.
    """
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{j}": rng.normal(size=60) for j in range(numeric)})
    for j, count in enumerate(levels):
        frame[f"c{j}"] = np.resize(list("abcd")[:count], 60)
    frame["y"] = np.arange(60) % 2 if options.get("family") == "bernoulli" else rng.normal(size=60)
    if options.get("family") in ("binomial", "betabinomial", "poisson", "negbinomial"):
        frame["y"] = np.arange(60) % 3
    if options.get("family") in ("gamma", "beta"):
        frame["y"] = rng.random(60)
    if options.get("family") == "ordinal":
        frame["y"] = 1 + np.arange(60) % RATINGS
    if options.get("family") in ("heavy", "kinked"):
        frame["y"] *= 2.5
    if "point_mass" in options:
        frame.loc[:9, "y"] = options["point_mass"]
    settings = plain(check_settings(name, prior=prior or Prior.auto(**UNEVEN), **options))
    row_data = {"trials": 4} if "trials" in settings.response.takes else {}
    problem = pose(prepare(frame, target="y", family=settings.read_as, row_data=row_data), settings)
    layout, mask = problem.layout, None
    variables = [np.array(variable.columns) + 1 for variable in problem.table.schema.variables]
    if missing:
        mask = np.zeros((rows, len(layout.informs)), bool)
        for j, columns in enumerate(variables):
            mask[np.ix_([0, 1 + j % (rows - 1)], columns)] = True
        mask &= problem.sampled_columns
        if problem.model.has_slopes:
            layout = layout._replace(gaps=np.array([variables[0][0], variables[-1][0]], np.int32))
    layout = layout._replace(centre=np.full(len(layout.numeric), -0.3))
    hyper = SimpleNamespace(**{k: np.float64(v) for k, v in problem.hyperparameters.items()})
    return Case(problem.model, hyper, layout, rows, mask, RowArrays(point=problem.point))


def tempered(name, **options):
    return build(name, 1, tempering=3, **options).knowing(weights=np.ones(6))


def registered(like, *arguments, **options):
    """With a user's prior for the local scales, and a user's families on offer."""
    with patch.dict(zoo.ZOO), patch.dict(zoo.FAMILIES):
        register_family("heavy", heavy, SCALE_PRIOR)
        register_family("kinked", kinked, SCALE_PRIOR)
        register_model("own", like, local_scale=dist.Gamma(0.7, 0.5))
        return build("own", *arguments, **options)


ONE = {"cluster_on": ["x0"]}
OFFSET, WEIGHTS = [0.5, -0.4, 0.0, 1.0, 0.2, -1.0], [1.0, 1.8, 1.0, 1.0, 1.6, 1.0]
PRECISIONS = [0.2, 1.2, 0.5, 1.0, 0.1, 0.8]
SUBJECTS, SIDES = [0, 1, 1, 2, 3, 3], [1.0, 0.0, -1.0, 1.0, 0.0, 1.0]
RECIPES = {
    "hs-paper": lambda: build("hs-dpm", 1, prior=Prior.paper()),
    "hs-binary": lambda: build("hs-dpm", 3, family="bernoulli", **ONE),
    "hs-mixed": lambda: build(
        "hs-dpm", 3, (3, 2), missing=True, noise="cluster", cluster_on=["x0", "x2", "c0", "c1"]
    ).but(noise_floor=0.15),
    "hs-wide": lambda: build("hs-dpm", 40, rows=48, prior=Prior.auto(), **ONE),
    "hs-linear": lambda: build("hs-linear", 3).but(noise_floor=0.15),
    "ng": lambda: build("ng-dpm", 3, noise="cluster", **ONE).but(noise_floor=0.15),
    "normal": lambda: build("n-dpm", 3, **ONE).but(noise_floor=0.15),
    "shared": lambda: build("shared-hs-dpm", 3, **ONE),
    "shared-binary": lambda: build("shared-hs-dpm", 2, (3,), missing=True, family="bernoulli"),
    "enriched": lambda: build("hs-edp", 3, **ONE),
    "enriched-counts": lambda: build(
        "hs-edp", 2, (3,), missing=True, family="negbinomial", noise="cluster"
    ),
    "enriched-subjects": lambda: (
        build("hs-edp", 3, family="student", noise="cluster", **ONE)
        .but(noise_floor=0.15)
        .knowing(subjects=SUBJECTS)
    ),
    "gated": lambda: build("gated-hs", 3, cluster_on=["x0", "x1"]).but(noise_floor=0.15),
    "gated-pairs": lambda: build(
        "gated-hs", 2, (3,), family="student", common="pairs", cluster_on=["x0", "c0"]
    ).but(noise_floor=0.15),
    "gated-linear": lambda: build("gated-hs", 3, common="linear").but(noise_floor=0.15),
    "gated-binary": lambda: build("gated-hs", 3, family="bernoulli"),
    "hs-smooth": lambda: build(
        "hs-dpm", 2, (3,), missing=True, family="student", common="smooth"
    ).but(noise_floor=0.15),
    "normal-linear": lambda: build("n-dpm", 3, common="linear", **ONE).but(noise_floor=0.15),
    "poisson": lambda: build("hs-dpm", 3, family="poisson", **ONE).knowing(offset=OFFSET),
    "negbinomial": lambda: build(
        "shared-hs-dpm", 2, (3,), missing=True, family="negbinomial", noise="cluster"
    ).knowing(weights=WEIGHTS),
    "binomial": lambda: (
        build("gated-hs", 3, family="binomial", common="smooth")
        .knowing(trials=[1.0, 3, 8, 40, 2, 5], subjects=SUBJECTS)
        .sloping(1)
    ),
    "censored": lambda: (
        build("n-dpm", 3, family="student", **ONE)
        .but(noise_floor=0.15)
        .knowing(censored=SIDES, subjects=SUBJECTS, offset=OFFSET)
        .sloping(2)
    ),
    "censored-normal": lambda: build("hs-linear", 3).but(noise_floor=0.15).knowing(censored=SIDES),
    "weighted": lambda: (
        build("gated-hs", 3, family="student", common="linear")
        .but(noise_floor=0.2)
        .knowing(weights=WEIGHTS, precisions=PRECISIONS, subjects=SUBJECTS)
        .sloping(3, 1)
    ),
    "weighted-process": lambda: (
        build("hs-dpm", 3, noise="cluster", **ONE)
        .but(noise_floor=0.2)
        .knowing(weights=WEIGHTS, precisions=PRECISIONS)
    ),
    "weighted-binary": lambda: build("hs-dpm", 3, family="bernoulli", **ONE).knowing(
        weights=WEIGHTS
    ),
    "betabinomial": lambda: build("hs-linear", 3, family="betabinomial").knowing(
        trials=[1.0, 3, 8, 40, 2, 5]
    ),
    "trees-skewt": lambda: build(
        "hs-dpm", 2, (3,), missing=True, family="skewt", common="trees", spread=["x0", "c0"]
    ).but(noise_floor=0.15),
    "skewt-censored": lambda: (
        build("hs-linear", 3, family="skewt", spread=True)
        .but(noise_floor=0.15)
        .knowing(censored=SIDES)
    ),
    "two-part": lambda: (
        build(
            *("gated-hs", 3),
            **{"family": "skewt", "common": "linear", "spread": True, "point_mass": 0},
            unshrunk=["x1"],
        )
        .but(noise_floor=0.15)
        .knowing(subjects=SUBJECTS)
    ),
    "trajectories": lambda: (
        build("hs-linear", 3, family="student", common="trees")
        .but(noise_floor=0.15)
        .knowing(subjects=[0, 0, 0, 1, 1, 2])
        .sloping(1, 2)
    ),
    "two-part-process": lambda: (
        build("hs-dpm", 3, family="student", noise="cluster", spread=True, point_mass=0, **ONE)
    ).but(noise_floor=0.15),
    "inflated-trees": lambda: build(
        "hs-linear", 3, family="negbinomial", common="trees", point_mass=0
    ),
    "heavy": lambda: registered("hs-dpm", 3, family="heavy", unshrunk=["x1"], **ONE),
    "heavy-censored": lambda: registered("hs-linear", 3, family="heavy").knowing(censored=SIDES),
    "kinked": lambda: registered("hs-linear", 3, family="kinked"),
    "gamma": lambda: registered("gated-hs", 3, family="gamma", common="linear", point_mass=0),
    "beta": lambda: build("hs-linear", 3, family="beta", point_mass=1),
    "ordinal": lambda: build("lasso-dpm", 3, family="ordinal", **ONE),
    "spike-and-slab": lambda: build("ss-dpm", 3, **ONE).but(noise_floor=0.15),
    "dispersions": lambda: build(
        "gated-hs", 3, family="negbinomial", noise="cluster", common="none"
    ),
    "tempered": lambda: tempered("hs-dpm"),
    "tempered-gates": lambda: tempered("gated-hs", family="gaussian", common="none"),
    "tempered-counts": lambda: tempered("hs-dpm", family="poisson"),
}


@cache
def case(name):
    return RECIPES[name]()
