"""R's flexmix, with the number of groups chosen by BIC."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd

from . import r

MOST_GROUPS, STARTS = 4, 2

SCRIPT = """
table <- tables[[1]]
covariates <- reformulate(names(table)[-1])
fits <- stepFlexmix(update(covariates, V0 ~ .), data = table, k = 1:{most}, nrep = {starts},
                    concomitant = FLXPmultinom(covariates), verbose = FALSE)
cat(clusters(getModel(fits, "BIC")))
"""


@cache
def available() -> bool:
    if shutil.which("Rscript") is None:
        return False
    return not subprocess.run(["Rscript", "-e", "library(flexmix)"], capture_output=True).returncode


def labels(X: np.ndarray, y: np.ndarray, starts: int = STARTS) -> np.ndarray:
    """Every covariate is in each regression, and in the model of membership."""
    table = pd.DataFrame(np.column_stack([y, (X - X.mean(0)) / X.std(0)])).add_prefix("V")
    return np.array(_run(SCRIPT.format(most=MOST_GROUPS, starts=starts), table)[-len(y) :], int) - 1


def held_out(call: str, train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """Each test row's log likelihood, or its whole subject's, under the best of four starts."""
    script = f"""
    fit <- stepFlexmix({call}, data = tables[[1]], nrep = 4, verbose = FALSE)
    cat(log(rowSums(posterior(fit, newdata = tables[[2]], unscaled = TRUE))))
    """
    return np.array(_run(script, train, test)[-len(test) :], float)


def _run(code: str, *tables: pd.DataFrame) -> list[str]:
    return r.run(f"suppressMessages(library(flexmix))\n{code}", *tables)
