"""What a checkout and a built package hold, and what the quick ways in leave unloaded."""

import shutil
import tomllib
from collections import Counter
from pathlib import Path

from runs_support import output, python

ROOT = Path(__file__).parents[1]
LINKED = "models", "samplers"


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("dpm_shrink",) * (top in LINKED) + file.parent.relative_to(ROOT).parts)
        for top in ("dpm_shrink", *LINKED)
        for file in (ROOT / top).rglob("__init__.py")
    }
    assert set(listed) == found


def test_no_folder_holds_more_than_twenty_modules():
    files = (
        f for top in ("dpm_shrink", *LINKED, "benchmarks", "tests") for f in modules_under(top)
    )
    assert max(Counter(file.parent for file in files).values()) <= 20


def modules_under(top):
    return [file for file in (ROOT / top).rglob("*.py") if file.name != "__init__.py"]


def test_a_clone_without_links_works(tmp_path):
    for top in ("dpm_shrink", *LINKED):
        shutil.copytree(ROOT / top, tmp_path / top, ignore=shutil.ignore_patterns(*LINKED))
    for name in LINKED:  # as git writes them
        (tmp_path / "dpm_shrink" / name).write_text(f"../{name}")
    code = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        from dpm_shrink import models, samplers
        print(models.__path__[0], samplers.__path__[0], sep="\\n")
    """
    assert output(python(code)).splitlines() == [str(tmp_path / name) for name in LINKED]


def test_help_and_the_list_of_models_load_nothing_heavy():
    code = """
        import sys, dpm_shrink, dpm_shrink.cli
        dpm_shrink.list_models(), dpm_shrink.cli.parser().format_help()
        print({"jax", "numpy", "pandas"} & set(sys.modules))
    """
    assert output(python(code)) == "set()\n"
