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
USUAL_CLUSTERS, USUAL_FUNCTIONS = 3, 32
TABLE_COPIES = 4  # the table, the design, and the covariate model's two statistics
SQUARE_COPIES = 5  # of a p × p matrix while it is redrawn
LADDER_COPIES = 6  # of a rung's state: on the host, padded, and into, within and out of a call
SLOTS = 32


def check_memory(table: Table, settings: Settings) -> None:
    needs, limit = memory_needs(table, settings), memory_limit()
    if limit is not None and sum(needs.values()) > limit:
        raise ValueError(
            f"This fit needs at least {sum(needs.values()) / 1e9:,.1f} GB of memory, and this "
            f"process may use {limit / 1e9:,.1f} GB. {max(needs, key=needs.__getitem__)}"
        )


def fits_at_once(table: Table, settings: Settings) -> int:
    """How many such fits may run side by side, with room for the estimate being low."""
    needs = sum(memory_needs(table, settings).values())
    return max(1, (memory_limit() or sys.maxsize) // (3 * needs))


def memory_needs(table: Table, settings: Settings) -> dict[str, int]:
    """Bytes, by the sentence that says how to need fewer."""
    rows, p = table.X.shape
    model = assemble(settings)
    fixed = model.weights.fixed_components
    clusters = min(USUAL_CLUSTERS, fixed or rows, settings.max_clusters or rows)
    shared = None if settings.row.smooth else model.coefficients.start(1, 1)[1]
    squares = sum(leaf.ndim == 2 for leaf in jax.tree.leaves(shared))
    sampled_rows = rows if settings.method == "mcmc" else 0

    draws = settings.chains * settings.draws
    detailed = draws // detail_stride(rows, p, settings.chains, settings.draws)
    coefficients = 8 * clusters * (p + 3)
    stored = draws * (coefficients + min(rows, MOST_TRACKED)) + detailed * (rows + coefficients)
    posterior = draws * coefficients
    functions = USUAL_FUNCTIONS * model.uses_shapes
    stored += draws * 8 * functions
    per_chain = 8 * (fixed or SLOTS) * (sampled_rows + 4 * p)
    # Rungs take turns at that work, but each keeps its labels, coefficients and scales.
    per_rung = 4 * rows + 8 * ((fixed or SLOTS) * 4 * (p + 1) + squares * (p + 1) ** 2)
    if settings.row.smooth:  # or its metric
        per_rung = 8 * USUAL_WIDTH**2
    copies = TABLE_COPIES if model.covariates.modelled and sampled_rows else 2
    return {
        "Most is for the draws: lower draws= or chains=, and raise thin= for as long a run.": (
            stored + posterior
        ),
        f"Most is for {settings.model}'s {p + 1:,} × {p + 1:,} covariance: choose fewer "
        'covariates with features=, or a model without one, such as "hs-dpm".': (
            settings.chains * squares * SQUARE_COPIES * 8 * (p + 1) ** 2
        ),
        'Most is for the chains\' work on the rows: lower chains=, or use method="svi".': (
            settings.chains * per_chain
        ),
        f"Most is for tempering's {model.rungs:,} rungs: lower tempering= or chains=.": (
            settings.chains * (model.rungs - 1) * LADDER_COPIES * per_rung
        ),
        "Most is for copies of the table: choose fewer covariates with features=, or fewer rows.": (
            8 * rows * (copies * p + functions)
        ),
    }


def memory_limit() -> int | None:
    """The least of the host's memory and the limits of this process and its control groups."""
    limits = list(cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")))
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform != "win32":
        import resource

        limits += (resource.getrlimit(own)[0] for own in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit > 0), default=None)


def cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # absent, or "max"
                yield int((root / controllers / folder / name).read_text())
