"""Small problems for the smooth model, and between its program's sites and its sampler's state."""

from functools import cache
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers
from numpyro.distributions.transforms import biject_to

from dpm_shrink import Prior, register_model, zoo
from dpm_shrink.engine.smooth import arranging
from dpm_shrink.models.terms.smooth import UNSCALED
from dpm_shrink.problem.intake import read, take_row_data
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.program import bound_program
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers.smooth.density import joint
from dpm_shrink.samplers.smooth.state import Matrices, SmoothState, scalar_sizes

ROWS = 12
# Wide enough that every part moves the likelihood, and narrow enough that draws stay moderate.
PRIOR = Prior.auto(
    intercept_variance=1.2,
    noise_shape=4.0,
    noise_scale=3.0,
    noise_scale_shape=5.0,
    common_global_scale=0.3,
    global_scale=0.25,
    slab_scale=0.7,
    gate_intercept_variance=1.5,
    gate_slab_scale=1.4,
    term_scale=0.5,
    tree_scale=0.1,
    spread_scale=0.5,
    subject_scale=0.8,
    mass_subject_scale=1.3,
    unshrunk_scale=0.6,
    dispersion_spread=0.7,
)
OPTIONS = {
    "one": {"groups": 1},
    "two": {"groups": 2, "unshrunk": ["b"]},
    "three": {"groups": 3, "family": "student", "common": "none", "cluster_on": ["a"]},
    "weighted": {"groups": 2, "weights": "w", "noise": "shared", "spread": ["a"]},
    "censored": {"groups": 2, "censored": "side", "offset": "w"},
    "censored-student": {"groups": 1, "family": "student", "censored": "side"},
    "two-part": {"groups": 2, "target": "spent", "point_mass": 0},
    "binary": {"groups": 2, "target": "event", "family": "bernoulli"},
    "betabinomial": {"groups": 2, "target": "count", "family": "betabinomial", "trials": 9},
    "negbinomial": {"groups": 2, "target": "count", "family": "negbinomial", "noise": "cluster"},
    "gamma": {"groups": 1, "target": "w", "family": "gamma"},
    "ordinal": {"groups": 2, "target": "rating", "family": "ordinal"},
    "slopes": {"groups": 2, "subject": "id", "random": ["a"]},
    "normal-slopes": {"groups": 2, "subject": "id", "family": "gaussian", "spread": ["b"]},
    "counted-subjects": {
        **{"groups": 2, "target": "count", "family": "poisson"},
        **{"subject": "id", "random": [], "point_mass": 0},
    },
    "gaps": {"groups": 2, "features": ["a", "gaps"]},
    "wide": {"groups": 1, "family": "gaussian", "spread": False, "common": "linear"},
    "registered": {"groups": 2, "family": "gaussian", "spread": False, "common": "linear"},
}


def _frame():
    rng, row = np.random.default_rng(0), np.arange(ROWS)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=[*"abcy"])
    return frame.assign(
        w=np.exp(frame.y / 2),
        side=np.array(["none", "right", "left"])[row % 3],
        spent=frame.y * (row % 3 > 0),
        event=row % 2,
        count=row * 5 % 7,
        rating=1 + row % 3,
        id=row // 3,
        gaps=frame.b.where(row % 5 > 0),
    )


@cache
def arranged(name, **prior):
    """Without the padding of rows and widths that only saves compilations."""
    options, model = {"target": "y", "features": [*"abc"], **OPTIONS[name]}, "additive-hs"
    columns = {key: options.pop(key) for key in ("target", "features")} | take_row_data(options)
    with (
        patch.dict(zoo.ZOO),
        patch.multiple(
            arranging,
            _length=lambda count: count + 2,
            LEAST_WIDTHS=Matrices(*[4] * 6),
            _DENSE_LINES=(2, 2) if name == "wide" else (64, 64),
        ),
    ):
        if name == "registered":
            register_model(model := "own", "additive-hs", local_scale=dist.Gamma(2.0, 1.5))
        settings = check_settings(model, PRIOR._with(prior), **options)
        found = arranging.Arrangement(pose(read(settings, _frame(), **columns), settings))
        assert found.data
    return found


def prior_trace(arranged, key):
    """With a response drawn too."""
    program = handlers.uncondition(bound_program(arranged.problem))
    return handlers.trace(handlers.seed(program, key)).get_trace()


def _sets(arranged):
    """The program's sites of coefficients with their roles, for each set of each matrix."""
    groups, roles = range(arranged.model.groups), arranged.problem.layout.smooth.functions
    yield "mean", 0, [("common", "lines"), ("absence", "absences"), ("smooth", "mean")]
    for name in {"spread", "mass"} & {*roles}:
        yield name, 0, [(f"{name}_smooth", name)]
    for k in groups if arranged.model.deviates else ():
        yield "deviations", k, [(f"line_{k}", "group_lines"), (f"curves_{k}", "group_curves")]
    for k in groups[:-1]:
        yield "gates", k, [(f"gate_{k}", "gates")]


def state_at(arranged, trace, data):
    """The state with the values of a trace, and the log Jacobian of the scalars' constraints."""
    roles, at = arranged.problem.layout.smooth.functions, arranged.sections
    block = arranged.blocks.of_coordinate
    position, scales = jnp.zeros(len(block)), jnp.ones(len(arranged.blocks.size))
    for name, k, sites in _sets(arranged):
        places = arranged.places(name)[k]
        if name == "mean" and arranged.functions.fringe:
            places = np.append(places, arranged.places("fringe"))
        for site, role in sites:
            functions = roles[role]
            own, places = np.split(places, [functions.width])
            if functions.width:
                position = position.at[own].set(trace[f"{site}_coef"]["value"])
            if (scaled := functions.block != UNSCALED).any():
                which = np.unique(functions.block[scaled], return_inverse=True)[1]
                values = trace[f"{site}_scale"]["value"][which] * functions.scale[scaled]
                scales = scales.at[block[own[scaled]]].set(values)
    free, jacobian, precisions = [jnp.zeros(0)], 0.0, [jnp.zeros(at["scalars"].start)]
    for name in scalar_sizes(arranged.model, jax.tree.structure(data.hyper)):
        site = trace[name.removeprefix("mean_")]
        transform = biject_to(site["fn"].support)
        free.append(jnp.ravel(own := transform.inv(site["value"])))
        prior = getattr(site["fn"], "base_dist", site["fn"])
        precisions.append(0 * free[-1] + (prior.scale**-2 if isinstance(prior, dist.Normal) else 0))
        jacobian += transform.log_abs_det_jacobian(own, site["value"]).sum()
    position = position.at[at["scalars"]].set(jnp.concatenate(free))
    if "subject_sd" in trace:
        position = _with_effects(arranged, trace, data, position)
    dense = at["scalars"].stop
    information = jnp.diag(2 + jnp.concatenate(precisions))
    information += 0.5 * jnp.outer(*[arranged.blocks.live[:dense]] * 2) / dense
    return SmoothState(position, scales, information, jnp.array([0.25, 0.25])), jacobian


def _with_effects(arranged, trace, data, position):
    """The z that gives each subject its effects in its own group, of which they are linear."""
    section, count = arranged.sections["effects"], arranged.units
    wanted = [trace["subject_intercepts"]["value"]]
    wanted += [*trace["subject_slopes"]["value"].T] if "subject_slopes" in trace else []
    if "mass_subject_intercepts" in trace:
        wanted.append(trace["mass_subject_intercepts"]["value"])

    def effects(z):
        found = joint(arranged.model, data, position.at[section].set(z.ravel())).effects
        each = [own for values in found.values() for own in values]
        shape = arranged.model.groups, z.shape[1]
        labels, units = trace["label"]["value"], jnp.arange(count)
        return jnp.stack([jnp.broadcast_to(own, shape)[labels, units] for own in each])

    zero = jnp.zeros((len(wanted), len(data.unit_weights)))
    columns = [effects(zero.at[j].set(1.0)) - effects(zero) for j in range(len(wanted))]
    slopes, gaps = jnp.stack(columns).T, (jnp.stack(wanted) - effects(zero)).T
    z = jax.lax.map(lambda own: jnp.linalg.solve(*own), (slopes, gaps))
    return position.at[section].set(zero.at[:, :count].set(z.T).ravel())
