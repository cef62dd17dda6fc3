"""The compiled work: a pass over all rows, a round of minibatch steps, and draws from the guide."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import optax
from jax import Array, lax
from numpyro.infer import SVI, Trace_ELBO

from dpm_shrink.models.program import Mixture
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Sites

from .guide import Frame, Parameters, Space
from .sites import Rows, as_sites, new_regression, score

BATCH = 1024
STEPS = 400  # in a round; the second half is averaged
FIRST_RATE, LAST_RATE = 0.15, 0.015  # Adam's, in strides, so that they suit any number of rows
DRAWS_AT_ONCE = 50
# Besides the coefficients, the sites that must settle. The data say little of the others.
_WATCHED = "noise_excess", "sticks", "x_mean", "x_variance"


def one_round(
    mixture: Mixture, rows: Rows, seed: Array, frame: Frame, log_spread: Sites
) -> tuple[Frame, Parameters, Sites, Array, Array]:
    """A pass over all rows at the frame's anchor, then `STEPS` of `numpyro.infer.SVI`.

    Returns the frame with its root and gradient, the averaged parameters, the guide's centre, the
    (components,) expected sizes, and the drift: how many posterior sds that centre is from the
    anchor, as the root mean square of the farthest site.
    """
    space, n = Space(mixture, rows, frame.anchor), len(rows.y)
    frame, sizes = _surveyed(space, rows, frame)
    start = Parameters(jax.tree.map(jnp.zeros_like, space.origin), log_spread)
    standard = _standard_normal(frame)

    def model(batch: Rows) -> None:
        options: Any = {"sum_out_labels": True, "row_data": RowArrays(functions=batch.functions)}
        mixture(*batch[:4], len(sizes), row_weight=n / BATCH, **options)

    def guide(batch: Rows) -> None:
        at: Any = numpyro.param("guide", start)  # type: ignore[arg-type]
        normals: Any = numpyro.sample("normals", standard, infer={"is_auxiliary": True})
        free, _, log_jacobian = space.draw(frame, at, normals)
        for name, value in as_sites(space.values(free)).items():
            numpyro.sample(name, dist.Delta(value, event_dim=value.ndim))
        numpyro.factor("jacobian", -log_jacobian)
        # A batch's gradient errs by √(rows / BATCH) posterior sds. This term has mean zero, and
        # takes away the error that the same batch makes at the anchor.
        rough = jax.grad(space.log_likelihood)(space.origin, batch, n / BATCH)
        errors = ((rough[k] - frame.gradient[k]) * (free[k] - space.origin[k]) for k in free)
        numpyro.factor("control_variate", sum(map(jnp.sum, errors)))

    schedule = optax.cosine_decay_schedule(FIRST_RATE, STEPS, LAST_RATE / FIRST_RATE)
    svi = SVI(model, guide, optax.adam(schedule, b2=0.99), Trace_ELBO())

    def step(state: Any, index: Array) -> tuple[Any, Parameters]:
        state = svi.update(state, rows.take(index))[0]
        return state, svi.get_params(state)["guide"]

    batch_key, guide_key = jax.random.split(jax.random.key(seed, impl="threefry2x32"))
    batches = (jax.random.uniform(batch_key, (STEPS, BATCH)) * n).astype(int)
    path = lax.scan(step, svi.init(guide_key, rows.take(batches[0])), batches)[1]
    at = jax.tree.map(lambda each: each[STEPS // 2 :].mean(axis=0), path)

    centre = space.draw(frame, at, standard.mean)[0]
    gaps = [jnp.vecmat(centre["coef"] - space.origin["coef"], frame.root)]
    gaps += [(centre[k] - space.origin[k]) / frame.width[k] for k in _WATCHED if k in centre]
    drift = jnp.array([jnp.mean(gap**2) ** 0.5 for gap in gaps if gap.size]).max()
    return frame, at, space.values(centre), sizes, drift


def _surveyed(space: Space, rows: Rows, frame: Frame) -> tuple[Frame, Array]:
    """The frame with its root and gradient, and the components' expected sizes, from all rows."""
    n, (blocks, size) = len(rows.y), space.origin["coef"].shape

    def of_batch(index: Array) -> tuple[Sites, Array, Array]:
        batch, real = rows.take(index % n), index < n
        scored = score(space.mixture, batch, frame.anchor)
        shares = real * jax.nn.softmax(scored.log_joint, axis=0)
        if space.mixture.terms():
            # The products of the rows' gradients know how the terms and the slopes trade off.
            of_row = jax.vmap(lambda i: jax.grad(space.log_likelihood)(space.origin, batch.take(i)))
            columns = of_row(jnp.arange(BATCH)[:, None])["coef"][:, 0]
            weights = real[None]
        else:  # the Fisher information that the rows would hold if their labels were known
            columns, response = batch.design, space.mixture.response
            weights = shares * response.derivatives(batch.y, scored.linear, scored.given, jnp)[1]
        information = (weights[:, None] * columns.T) @ columns
        return jax.grad(space.log_likelihood)(space.origin, batch, real), information, shares.sum(1)

    def add(number: Array, totals: Any) -> Any:
        return jax.tree.map(jnp.add, totals, of_batch(number * BATCH + jnp.arange(BATCH)))

    zeros = space.origin, jnp.zeros((blocks, size, size)), frame.anchor["coef"][:, 0]
    totals = lax.fori_loop(0, -(-n // BATCH), add, jax.tree.map(jnp.zeros_like, zeros))
    gradient, information, sizes = totals
    # Columns may be collinear, or zero, within a cluster.
    information += (1e-11 * information + 1e-100) * jnp.eye(size)
    return frame._replace(root=lax.map(jnp.linalg.cholesky, information), gradient=gradient), sizes


def some_draws(mixture: Mixture, rows: Rows, seed: Array, frame: Frame, at: Parameters) -> Any:
    """`DRAWS_AT_ONCE` values of the sites, and what else each of those draws records."""
    space = Space(mixture, rows, frame.anchor)

    def one(key: Array) -> tuple[Sites, Sites]:
        key, new_key = jax.random.split(key)
        drawn, expected, _ = space.draw(frame, at, _standard_normal(frame).sample(key))
        values = space.values(drawn)
        noise = score(mixture, rows.take(slice(1)), values).given["noise"][:, 0]
        extra = {"expected": space.values(expected), "noise": noise}
        return values, extra | new_regression(new_key, mixture, rows.hyper, values)

    return lax.map(one, jax.random.split(jax.random.key(seed, impl="threefry2x32"), DRAWS_AT_ONCE))


def _standard_normal(frame: Frame) -> Any:
    return dist.Normal().expand((sum(value.size for value in frame.anchor.values()),)).to_event()
