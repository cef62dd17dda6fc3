"""Results on disk as they come, so that a stopped benchmark goes on where it was.

A row is reused only if the source that measured it is unchanged. With DPM_SHRINK_REUSE_STALE=1 the
others are reused too, with a warning, and the results file says that it is stale.
"""

import ast
import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

RUNS = Path(__file__).parent / "runs"
RESULTS = Path(__file__).parent / "results"
ROOT = Path(__file__).resolve().parents[1]
REUSE_STALE = "DPM_SHRINK_REUSE_STALE"
LIBRARIES = "jax", "jaxlib", "numpy", "numpyro", "scipy"

_reused_stale: set[Path] = set()


def collect(
    path: Path, jobs: Sequence[dict[str, Any]], run: Callable[..., dict[str, Any]], workers: int = 1
) -> pd.DataFrame:
    """A row per job: its arguments and what `run` returns for them. Current rows are reused."""
    path.parent.mkdir(parents=True, exist_ok=True)
    text = path.read_text() if path.exists() else ""
    whole = text[: text.rfind("\n") + 1]  # a kill may have cut the last line short
    if whole != text:
        os.truncate(path, len(whole))
    entries, source = [json.loads(line) for line in whole.splitlines()], source_digest(run)
    stored = {_name(e["job"]): e["result"] for e in entries if e.get("source") == source}
    earlier = {_name(e["job"]): e["result"] for e in entries}
    if stale := (earlier.keys() - stored.keys()) & set(map(_name, jobs)):
        news = f"{len(stale)} of the {len(jobs)} rows in {path.name} were measured by other code"
        if os.environ.get(REUSE_STALE) == "1":
            warnings.warn(f"STALE: {news}, and are reused as they are.", stacklevel=2)
            stored = earlier | stored
            _reused_stale.add(path)
        else:
            print(f"{news}, and are run again. {REUSE_STALE}=1 reuses them.", file=sys.stderr)

    def row(job: dict[str, Any]) -> dict[str, Any]:
        if _name(job) not in stored:
            stored[_name(job)] = run(**job)
            line = json.dumps({"job": job, "source": source, "result": stored[_name(job)]})
            with path.open("a") as file:
                file.write(line + "\n")
            print(line, flush=True)
        return job | stored[_name(job)]

    with ThreadPoolExecutor(workers) as pool:
        return pd.DataFrame(pool.map(row, jobs))


def publish(summary: pd.DataFrame, path: Path, by: str | None = None) -> None:
    """Write a results file, with a column `stale` if this process has reused any stale row.

    The file keeps its rows for any value of the column `by` that was not run this time.
    """
    if _reused_stale:
        summary = summary.assign(stale=True)
        print(f"STALE: these figures, and {path.name}, are not all from the present code.")
    if by and path.exists():
        earlier = pd.read_csv(path)
        summary = pd.concat([earlier[~earlier[by].isin(summary[by])], summary])
    summary.to_csv(path, index=False, float_format="%.4g")


def source_digest(run: Callable[..., Any]) -> str:
    """Of the package, its numerical libraries, and the scripts that `run` can reach."""
    while isinstance(run, partial):
        run = run.func
    files = {
        f for name in ("dpm_shrink", "models", "samplers") for f in (ROOT / name).rglob("*.py")
    }
    # The script that was started may hand `run` settings that are not in the job.
    for module in (run.__module__, "__main__"):
        script = Path(getattr(sys.modules.get(module), "__file__", None) or "").resolve()
        if script.is_file() and (module == run.__module__ or script.is_relative_to(ROOT)):
            _add_with_imports(script, files)
    contents = sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)
    return hashlib.sha256(repr([contents, *map(version, LIBRARIES)]).encode()).hexdigest()[:16]


def _add_with_imports(script: Path, files: set[Path]) -> None:
    if script in files or not script.is_file():
        return
    files.add(script)
    for node in ast.walk(ast.parse(script.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = script.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for module in (source, *(source / alias.name for alias in node.names)):
                _add_with_imports(module.with_suffix(".py"), files)


def _name(job: dict[str, Any]) -> str:
    return json.dumps(job, sort_keys=True)
