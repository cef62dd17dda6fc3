"""Duplicated rows, which a flexible mean would interpolate, and so underestimate the noise."""

import numpy as np
import pandas as pd

from dpm_shrink.tables.table import Table

AGREEING = 0.9  # of the rows that repeat another's covariates, the share that repeats its response


def copy_numbers(table: Table, discrete: bool, point: float | None) -> np.ndarray | None:
    """(rows,) a number that a row shares with its copies, or None if the table has none.

    Replicates differ in their responses now and then, where copies never do. A discrete response
    may well be the same throughout a cell of a few categories, so it needs a finer covariate too.
    Rows at a point mass, and a subject's rows, are alike for other reasons.
    """
    if table.row_data.subject is not None:
        return None
    given = [values for name, values in table.row_data.given().items() if name != "weights"]
    apart = np.arange(len(table.y)) * (table.y == point)
    cells = _numbers(np.column_stack([table.X, *given, apart]))
    rows = _numbers(np.column_stack([cells, table.y]))
    repeats, copies = (len(table.y) - numbers.max() - 1 for numbers in (cells, rows))
    if not copies or copies < AGREEING * repeats:
        return None
    finest = max(len(np.unique(column)) for column in table.X.T)
    return rows if not discrete or 2 * finest > cells.max() > 20 else None


def _numbers(values: np.ndarray) -> np.ndarray:
    return pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(values), index=False))[0]
