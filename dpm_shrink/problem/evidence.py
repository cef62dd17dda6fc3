"""The outcome of setting a mixture against one population, which a tested fit keeps."""

from dataclasses import dataclass

HIDDEN, REGIMES, NONE, UNDECIDED = "hidden groups", "regimes", "none", "undecided"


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
        doubt: Why it is undecided: "weak", "unreliable", "unsettled", "short" or, of the rows,
            "few". Else None.
        fixed: Whether the mixture was held at that many groups, as its chains had disagreed.
    """

    verdict: str
    gain: float
    se: float
    groups: int
    unreliable: int = 0
    doubt: str | None = None
    fixed: bool = False

    @property
    def found(self) -> bool:
        """Whether the groups have earned their place."""
        return self.verdict in (HIDDEN, REGIMES)
