"""Files that the command writes: checked before the work, and safe to open in a spreadsheet."""

import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from dpm_shrink.files.paths import replacing, writable

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def check_output(path: str, *others: str | None) -> Path:
    """The file that `path` leads to, if it can be written and is none of the `others`."""
    target = writable(path)
    for other in filter(None, others):
        other_path = Path(other).expanduser().resolve()
        both_exist = target.exists() and other_path.exists()
        if target == other_path or (both_exist and target.samefile(other_path)):
            raise ValueError(f"Writing {path} would overwrite {other}. Choose another path.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"Cannot write {path}: it is read-only. Choose another path.")
    return target


def write_csv(frame: pd.DataFrame, target: Path | None) -> None:
    """Write the columns, without the index, to a file or else to standard output."""
    safe = frame.set_axis([_as_text(name) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiub":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    if target is None:
        safe.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    with replacing(target) as scratch:
        safe.to_csv(scratch, index=False)


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    if not isinstance(cell, str) or PLAIN_NUMBER.fullmatch(cell):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a lone return is written unquoted
    risky = cell.startswith(("\t", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
