"""Files that the command writes: checked before the work, and safe to open in a spreadsheet."""

import os
import re
import sys
from typing import Any

import pandas as pd

from dpm_shrink.support.paths import replacing, writable

from .arguments import TABLES

_INPUTS = "file", "saved", "history"
_FILES = *_INPUTS, "out", "report", "checkpoint", *TABLES
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def check_outputs(options: dict[str, Any]) -> None:
    """Refuse a file that cannot be written, or that another of a command's arguments names."""
    paths = {name: options[name] for name in _FILES if isinstance(options.get(name), str)}
    for name in paths.keys() - _INPUTS:
        path, target = paths[name], writable(paths[name])
        for other in (paths[key] for key in paths if key != name):
            real = os.path.realpath(os.path.expanduser(other))
            is_link = target.exists() and os.path.exists(real) and target.samefile(real)
            if is_link or str(target) == real:
                raise ValueError(f"Writing {path} would overwrite {other}. Choose another path.")
        if not all(os.access(at, os.W_OK) for at in (target.parent, target) if at.exists()):
            raise ValueError(f"Cannot write {path}: it is read-only. Choose another path.")


def write_csv(frame: pd.DataFrame, path: str | None) -> None:
    """Write the columns, without the index, to a file or else to standard output."""
    safe = frame.set_axis([_as_text(name) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiub":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    if path is None:
        safe.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    with replacing(writable(path)) as scratch:
        safe.to_csv(scratch, index=False)


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    if not isinstance(cell, str) or PLAIN_NUMBER.fullmatch(cell):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a lone return is written unquoted
    risky = cell.startswith(("\t", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
