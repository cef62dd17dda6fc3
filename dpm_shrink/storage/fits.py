"""`save` and `load`."""

import os

from ..driver import fit_so_far
from ..fit import Fit
from ..paths import as_path, writable
from ..results import groups
from . import container
from .contents import Contents


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write one netCDF file, which replaces any at `path` only once it is complete."""
    target = writable(path)
    contents = Contents("fit", fit._problem, fit._draws, fit._chains)
    container.write(target, *contents.encode(), groups(fit))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read what `Fit.save` wrote, or the draws so far of a checkpoint. It runs no saved code.

    Raises:
        ValueError: If the file is missing, damaged, not a fit, or from a newer release.
    """
    contents = Contents.read(as_path(path))
    if not contents.draws:
        raise ValueError(
            f"{path} is a checkpoint from warm-up, and has no draws yet. To continue it, repeat "
            "the call that wrote it."
        )
    return fit_so_far(contents.problem, contents.draws, contents.chains)
