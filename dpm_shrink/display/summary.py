"""What is said of a fit, in order. The summary, the notebook form and the report all show this."""

import numpy as np

from dpm_shrink.results.diagnostics.convergence import diagnose, examine
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.support.messages import count
from dpm_shrink.support.text import joined

from .class_table import side_by_side
from .clusters import one_by_one
from .contrasts import on_contrasts
from .groups import on_groups
from .layout import Section, as_text
from .model_parts import on_columns, on_parameters, on_terms
from .notes import notes
from .opening import opening
from .shortlists import on_shortlist


def summary(posterior: Posterior) -> str:
    return as_text(sections(posterior))


def sections(posterior: Posterior) -> list[Section]:
    """Checks that fail come before the estimates which they put in doubt, and else after them."""
    verdict, diagnosis = opening(posterior), diagnose(posterior)
    checks = str(diagnosis).splitlines()
    doubt = "The model may not suit these data."
    if examine(posterior).convergence:
        doubt = "Take this as provisional: the computation has not settled."
    is_tabled = posterior.has_classes and posterior.problem.groups != 1
    columns = [] if posterior.problem.settings.common == "none" else on_columns(posterior)
    return [
        Section([*verdict, *columns] if verdict else []),
        Section([headline(posterior)]),
        Section([] if diagnosis.ok else [doubt, *checks], style="doubtful"),
        side_by_side(posterior) if is_tabled else Section([]),
        *on_contrasts(posterior),
        Section(on_groups(posterior)),
        Section([] if verdict else columns),
        Section(on_terms(posterior)),
        *([] if is_tabled else one_by_one(posterior)),
        *on_shortlist(posterior),
        Section(on_parameters(posterior)),
        Section(checks if diagnosis.ok else []),
        Section(["Notes:", *said] if (said := notes(posterior)) else []),
    ]


def headline(posterior: Posterior) -> str:
    """The model, the data and the length of the run."""
    (chains, draws), schema = posterior.shape, posterior.schema
    target = f"P({schema.target} = {schema.classes[1]})" if schema.classes else schema.target
    run = f"{count(chains, 'chain')} of {count(draws, 'draw')}"
    if posterior.approximate:
        run = count(chains * draws, "approximate draw")
    rows = count(posterior.rows, "row")
    if members := posterior.problem.members:
        rows += f" of {count(len(members), 'subject')}"
    if (censored := posterior.table.row_data.censored) is not None:
        sides = {"right": np.count_nonzero(censored > 0), "left": np.count_nonzero(censored < 0)}
        said = [f"{number:,} {side}-censored" for side, number in sides.items() if number]
        rows += f" ({joined(said or ['none censored'])})"
    covariates = count(len(schema.features), "covariate")
    return f"{posterior.problem.settings.model} fit of {target}: {rows}, {covariates}, {run}"
