"""A kernel's draws against the NumPyro program's log density.

If z has density p, then E[f(z) ∂log p(z) + ∂f(z)] = 0 in every coordinate (Stein's identity). So
a kernel is iterated with everything else held fixed, and the program's own gradient at its draws,
in unconstrained coordinates, must satisfy that for f = 1 and f = tanh.
"""

import jax
import numpy as np
import simulator
from jax import lax
from numpyro import handlers
from numpyro.infer.util import potential_energy, unconstrain_fn
from replicates import BATCH, departures, in_turn, jit, keys
from simulated_families import family_name
from states import first, from_state, per_cluster, to_data, to_state

from dpm_shrink.samplers.core.likelihood import completed
from dpm_shrink.samplers.numerics import random

CLUSTERS = 3


def sites(rng, case, draws):
    """The program's latent sites. Those that no kernel keeps are independent of all the rest."""
    found = {
        name: values
        for name, values in draws.items()
        if name not in ("design", "y", "censored") and (name != "precision" or family_name(case))
    }
    for prefix in ("", "gate_", "common_"):
        if (coef := found.pop(prefix + "coef", None)) is not None:
            found |= {prefix + "intercept": coef[..., 0], prefix + "slopes": coef[..., 1:]}
    if "common_slopes" in found and "common_local_scale" not in found:
        sds = case.layout.unshrunk[1:]
        found["common_standard_slopes"] = found.pop("common_slopes") / np.where(sds > 0, sds, 1)
    if "normal_mean" in found:
        found["coefficients"] = draws["coef"]
    if "log_psi" in found:
        found["ng_psi"] = np.exp(found.pop("log_psi"))
    if "x_levels" in found:
        levels = found.pop("x_levels")
        mass = rng.gamma(case.hyper.category_concentration, size=levels.shape)
        found["x_level_mass"] = levels * (mass @ case.layout.same_variable)
    if "alpha" in found:
        found["sticks"] = np.full((len(draws["y"]), draws["coef"].shape[1] - 1), 0.5)
    return found


def starting_point(rng, case):
    """`BATCH` copies of one draw with moderate data, in which every component is occupied."""
    count = case.model.weights.fixed_components or CLUSTERS
    draws = simulator.joint(rng, case, 2000)
    filled = np.array([len(set(labels)) == count for labels in draws["label"]])
    usable = filled & (abs(draws["coef"][:, :count]).max((1, 2)) < 4)
    usable &= abs(draws["coef"][:, :count]).min((1, 2)) > 1e-3
    draws = simulator.select(draws, np.full(BATCH, np.flatnonzero(usable)[0]))
    return draws | {name: draws[name][:, :count] for name in per_cluster(case, draws)}


def iterate(rng, case, kernel, warmup=60, kept=30, believed=None):
    """`kept` draws from each of `BATCH` chains of `kernel(key, model, data, state)`, in turn."""
    start, model = starting_point(rng, case), (believed or case).model
    data = first(to_data(believed or case, start))

    @jit
    def chains(keys, data, state):
        def step(state, key):
            state = kernel(key, model, completed(model, data, state), state)
            return state, state

        steps = np.arange(warmup + kept)
        return lax.map(lambda key: lax.scan(step, state, random.fold(key, steps))[1], keys)

    found = chains(keys(rng), data, first(to_state(case, start, capacity=4)))
    found = jax.tree.map(lambda leaf: np.concatenate(np.asarray(leaf)[:, warmup:]), found)
    return from_state(case, found, simulator.select(start, np.zeros(BATCH * kept, int)))


def per_chain(values):
    return values.reshape(BATCH, -1, *values.shape[1:]).mean(1)


def stein_terms(name, position, score):
    position, score = (np.asarray(v).reshape(len(v), -1) for v in (position, score))
    assert (position.std(0) > 1e-6).all(), f"{name} does not move"
    spread = position.std(0)
    bent = np.tanh((position - position.mean(0)) / spread)
    terms = {"level": score, "spread": bent * score + (1 - bent**2) / spread}
    return {
        f"{kind} of {name}[{index}]": column
        for kind, values in terms.items()
        for index, column in enumerate(per_chain(values).T)
    }


def compare(case, kernel, names, **options):
    """The departures from the program's conditional of the sites `names`."""
    rng = np.random.default_rng(4)
    draws = iterate(rng, case, kernel, **options)

    def score(values, design, y):
        arguments = case.records, case.layout, design, y, draws["coef"].shape[1]
        program = handlers.substitute(case.model, values)
        free = unconstrain_fn(program, arguments, {}, {name: values[name] for name in names})
        return free, jax.grad(lambda free: -potential_energy(program, arguments, {}, free))(free)

    free, scores = in_turn(score, sites(rng, case, draws), draws["design"], draws["y"])
    terms = {}
    for name in names:
        terms |= stein_terms(name, free[name], scores[name])
    return departures(terms)
