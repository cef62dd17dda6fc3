"""What a run tells the user: a progress bar, and warnings that point at their line."""

import inspect
import sys
import warnings
from typing import Any


def check_progress(progress: Any) -> bool:
    """Whether to show a bar. None shows one on a terminal or in a notebook."""
    if progress is None:
        return _in_notebook() or bool(getattr(sys.stderr, "isatty", bool)())
    if progress not in (True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}.")
    return bool(progress)


def bar(shown: bool, total: int, unit: str, label: str, done: int = 0) -> Any:
    from tqdm import tqdm  # the text bar, which needs no widgets in a notebook

    stream = sys.stdout if _in_notebook() else sys.stderr
    return tqdm(
        total=total, initial=done, unit=unit, desc=label, disable=not shown, file=stream, miniters=1
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("dpm_shrink."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
