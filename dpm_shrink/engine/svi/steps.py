"""The compiled work: a round of minibatch steps, and draws from the guide."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import optax
from jax import Array, lax
from numpyro.infer import SVI, Trace_ELBO

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import Hyper
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Sites

from .guide import Frame, Parameters, dimension, transport
from .sites import Program, new_regression, rows_log_likelihood

BATCH = 1024
STEPS = 400  # in a round; the second half is averaged
FIRST_RATE, LAST_RATE = 0.15, 0.015
DRAWS_AT_ONCE = 50


class Rows(NamedTuple):
    hyper: Hyper
    layout: Layout
    design: Array
    y: Array
    functions: Any = None  # (rows, functions) of any smooth term

    def functions_at(self, batch: Array) -> Any:
        return None if self.functions is None else self.functions[batch]


def one_round(
    program: Program, key: Array, rows: Rows, frame: Frame, start: Parameters
) -> tuple[Frame, Parameters, Array]:
    """The frame with its gradient, the averaged parameters, and each step's loss."""
    frame = frame._replace(gradient=_full_gradient(program, rows, frame.anchor))
    (hyper, layout, design, y, _), components = rows, len(frame.anchor["coef"])

    def model(batch: Array) -> None:
        options: Any = {"sum_out_labels": True, "row_weight": len(y) / BATCH}
        options["row_data"] = RowArrays(functions=rows.functions_at(batch))
        program.mixture(hyper, layout, design[batch], y[batch], components, **options)

    schedule = optax.cosine_decay_schedule(FIRST_RATE, STEPS, LAST_RATE / FIRST_RATE)
    guide = partial(_guide, program, rows, frame, start)
    svi = SVI(model, guide, optax.adam(schedule, b2=0.99), Trace_ELBO())

    def step(carry: tuple[Any, Any], given: tuple[Array, Array]) -> tuple[tuple[Any, Any], Array]:
        (state, average), (batch, share) = carry, given
        state, loss = svi.update(state, batch)
        latest = svi.get_params(state)["guide"]
        return (state, jax.tree.map(lambda a, b: a + share * b, average, latest)), loss

    batch_key, guide_key = jax.random.split(key)
    batches = (jax.random.uniform(batch_key, (STEPS, BATCH)) * len(y)).astype(int)
    shares = (jnp.arange(STEPS) >= STEPS // 2) / float(STEPS - STEPS // 2)
    first = svi.init(guide_key, batches[0]), jax.tree.map(jnp.zeros_like, start)
    (_, average), losses = lax.scan(step, first, (batches, shares))
    return frame, average, losses


def _guide(program: Program, rows: Rows, frame: Frame, start: Parameters, batch: Array) -> None:
    at: Any = numpyro.param("guide", start)  # type: ignore[arg-type]
    standard = dist.Normal().expand((dimension(frame),)).to_event()
    normals = jnp.asarray(numpyro.sample("normals", standard, infer={"is_auxiliary": True}))
    drawn = transport(program, rows.hyper, rows.layout, frame, at, normals)
    values, log_jacobian = program.values(drawn.free)
    for name, value in values.items():
        numpyro.sample(name, dist.Delta(value, event_dim=value.ndim))
    numpyro.factor("jacobian", -log_jacobian - drawn.log_jacobian)
    # A batch's gradient errs by √(rows / BATCH) posterior sds. This term has mean zero, and takes
    # away the error that the same batch makes at the anchor.
    own = _gradient(program, rows, frame.anchor, batch, len(rows.y) / BATCH)
    errors = (
        jnp.sum((own[name] - frame.gradient[name]) * (value - frame.anchor[name]))
        for name, value in drawn.free.items()
    )
    numpyro.factor("control_variate", sum(errors))


def _gradient(program: Program, rows: Rows, free: Sites, batch: Array, weight: Any) -> Sites:
    log_likelihood = partial(rows_log_likelihood, program, rows.hyper, rows.layout)
    with numpyro.handlers.block():
        return jax.grad(log_likelihood)(
            free, rows.design[batch], rows.y[batch], weight, rows.functions_at(batch)
        )


def _full_gradient(program: Program, rows: Rows, free: Sites) -> Sites:
    n = len(rows.y)

    def add(total: Sites, first: Array) -> tuple[Sites, None]:
        batch = first + jnp.arange(BATCH)
        part = _gradient(program, rows, free, batch % n, batch < n)
        return jax.tree.map(jnp.add, total, part), None

    return lax.scan(add, jax.tree.map(jnp.zeros_like, free), jnp.arange(0, n, BATCH))[0]


def some_draws(
    program: Program, key: Array, rows: Rows, frame: Frame, at: Parameters, spread: Array
) -> tuple[Sites, Sites]:
    """Sites, and what else a draw records. A `spread` of 0 gives the guide's centre."""

    def one(given: tuple[Array, Array]) -> tuple[Sites, Sites]:
        drawn = transport(program, rows.hyper, rows.layout, frame, at, given[0])
        coef, noise = new_regression(given[1], program, rows.hyper, drawn.free)
        return drawn.free, {"expected": drawn.expected, "new_coef": coef, "new_noise": noise}

    keys = jax.random.split(key, DRAWS_AT_ONCE + 1)
    normals = spread * jax.random.normal(keys[0], (DRAWS_AT_ONCE, dimension(frame)))
    return lax.map(one, (normals, keys[1:]))
