"""Running an R script on tables."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def run(code: str, *tables: pd.DataFrame) -> list[str]:
    """The words that it prints. It finds the tables in the list `tables`."""
    with tempfile.TemporaryDirectory() as folder:
        script, *paths = (Path(folder, str(number)) for number in range(1 + len(tables)))
        script.write_text(f"set.seed(1)\ntables <- lapply(commandArgs(TRUE), read.csv)\n{code}")
        for path, table in zip(paths, tables, strict=True):
            table.to_csv(path, index=False)
        return subprocess.check_output(["Rscript", script, *paths], text=True).split()
