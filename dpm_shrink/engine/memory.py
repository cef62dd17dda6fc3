"""Refuses a request that cannot fit in memory, before any of it is spent."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import jax

from dpm_shrink.problem.posing import assemble
from dpm_shrink.problem.settings import Settings
from dpm_shrink.problem.smooth.choosing import USUAL_WIDTH
from dpm_shrink.tables.table import Table

from .draws import MOST_TRACKED, detail_stride

# Deliberately low: a request is refused only if it is sure not to fit.
USUAL_CLUSTERS, USUAL_SLOTS, USUAL_FUNCTIONS = 3, 32, 32
TABLE_COPIES = 4  # the table, the design, and the covariate model's two statistics
SQUARE_COPIES = 5  # of a p × p matrix while it is redrawn
LADDER_COPIES = 6  # of a rung's state: on the host, padded, and into, within and out of a call


def check_memory(table: Table, settings: Settings) -> None:
    """Raises a ValueError that names the option which would save the most."""
    needs, limit = _needs(table, settings), memory_limit()
    if sum(needs.values()) > limit:
        largest = max(needs, key=needs.__getitem__)
        raise ValueError(
            f"This fit needs at least {sum(needs.values()) / 1e9:,.1f} GB of memory, and this "
            f"process may use {limit / 1e9:,.1f} GB. Most is for {largest}."
        )


def fits_at_once(table: Table, settings: Settings) -> int:
    """How many such fits may run side by side, if the estimate is a third of the truth."""
    return max(1, memory_limit() // (3 * sum(_needs(table, settings).values())))


def _needs(table: Table, settings: Settings) -> dict[str, int]:
    """Bytes, by the words that say what they are for and how to need fewer."""
    (rows, p), model, chains = table.X.shape, assemble(settings), settings.chains
    slots = model.weights.fixed_components or USUAL_SLOTS
    shared = None if settings.row.smooth else model.coefficients.start(1, 1)[1]
    squares = 8 * (p + 1) ** 2 * sum(leaf.ndim == 2 for leaf in jax.tree.leaves(shared))
    sampled_rows = rows if settings.method == "mcmc" else 0
    functions = USUAL_FUNCTIONS * model.uses_shapes

    # A draw's coefficients are held twice: as stored, and in the results.
    coefficients = 8 * min(USUAL_CLUSTERS, slots, settings.max_clusters or slots) * (p + 3)
    per_draw = 2 * coefficients + min(rows, MOST_TRACKED) + 8 * functions
    per_draw += (rows + coefficients) // detail_stride(rows, p, chains, settings.draws)
    per_chain = 8 * slots * (sampled_rows + 4 * p)
    # Rungs take turns at that work. Each keeps its labels, coefficients and scales, or its metric.
    per_rung = 8 * USUAL_WIDTH**2 if settings.row.smooth else 4 * rows + 32 * slots * (p + 1)
    copies = TABLE_COPIES if model.covariates.modelled and sampled_rows else 2
    return {
        "the draws: lower draws= or chains=, and raise thin= for as long a run": (
            chains * settings.draws * per_draw
        ),
        f"{settings.model}'s {p + 1:,} × {p + 1:,} covariance: choose fewer covariates with "
        'features=, or a model without one, such as "hs-dpm"': chains * SQUARE_COPIES * squares,
        'the chains\' work on the rows: lower chains=, or use method="svi"': chains * per_chain,
        f"tempering's {model.rungs:,} rungs: lower tempering= or chains=": (
            chains * (model.rungs - 1) * LADDER_COPIES * (per_rung + squares)
        ),
        "copies of the table: choose fewer covariates with features=, or fewer rows": (
            8 * rows * (copies * p + functions)
        ),
    }


def memory_limit() -> int:
    """Bytes: the least of the host's memory and the limits of this process and its container."""
    limits = [sys.maxsize, *cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += (resource.getrlimit(of)[0] for of in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min(limit for limit in limits if limit > 0)


def cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    """Those of Linux's control groups that hold this process, as Docker and Slurm set them."""
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
            innermost = Path(group.lstrip("/"))
            for folder in (innermost, *innermost.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((root / controllers / folder / name).read_text())
