"""Sizes beyond which a design is refused at once, before it exhausts time or memory."""

MAX_DUMMIES = 10_000  # levels of one categorical
MAX_TERMS = 20_000  # that a formula's products and powers may make
MAX_ADDED_COLUMNS = 50_000  # by dummies, bases and interactions
MANY_ADDED_COLUMNS, MAX_ADDED_CELLS = 1_000, 100_000_000


def check_design(rows: int, columns: int, inputs: int, widest: str) -> None:
    added = columns - inputs
    if added > MAX_ADDED_COLUMNS or (added > MANY_ADDED_COLUMNS and rows * added > MAX_ADDED_CELLS):
        raise ValueError(
            f"Dummies and interactions would make {columns:,} columns of {rows:,} rows "
            f"({8e-9 * rows * columns:,.1f} GB); the widest term is {widest}. They may add "
            f"{MAX_ADDED_COLUMNS:,} columns, and beyond {MANY_ADDED_COLUMNS:,} columns at most "
            f"{MAX_ADDED_CELLS:,} cells. Group rare levels, or use fewer interactions."
        )
