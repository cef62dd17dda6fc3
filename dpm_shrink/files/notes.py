"""Notes that do not change which fit a call asks for."""

from collections.abc import Iterable


class Caution(str):
    """A note that is shown like any other, but is no part of a table's fingerprint.

    A batch finds its saved fits by that fingerprint, so new advice must leave it as it is.
    """

    stands_for: str | None = None  # what the fingerprint holds in its place


def identifying(notes: Iterable[str]) -> list[str]:
    texts = (note.stands_for if isinstance(note, Caution) else note for note in notes)
    return [text for text in texts if text is not None]
