"""The outcome of setting a mixture against one population, which a tested fit keeps."""

from dataclasses import dataclass, field
from typing import NamedTuple

HIDDEN, REGIMES, NONE, UNDECIDED = "hidden groups", "regimes", "none", "undecided"


class Candidate(NamedTuple):
    """A row of `Fit.candidates`."""

    groups: int
    elpd: float
    gain: float
    se: float
    smallest: float
    entropy: float


@dataclass(frozen=True)
class Evidence:
    """What `Fit.evidence` finds.

    Attributes:
        verdict: "hidden groups", which follow different regressions at the same covariates;
            "regimes", between which the covariates draw a border; "none"; or "undecided".
        gain: The mixture's held-out log density less that of one population, for each row. With
            `subject=` it is for each subject.
        se: Its standard error.
        groups: How many the mixture has.
        unreliable: The rows whose Pareto k is too high for their part of the gain to be trusted.
        doubt: Why it is undecided. The gain is large but "weak", or clear but "small"; the run was
            "short"; the rows are "few"; or the draws' groups are "unsettled". Else None.
        fixed: In an earlier release's fit, whether the mixture was held at that many groups.
    """

    verdict: str
    gain: float
    se: float
    groups: int
    unreliable: int = 0
    doubt: str | None = None
    fixed: bool = field(default=False, repr=False)
    candidates: tuple[Candidate, ...] = field(default=(), repr=False, compare=False)

    @property
    def found(self) -> bool:
        """Whether the groups have earned their place."""
        return self.verdict in (HIDDEN, REGIMES)
