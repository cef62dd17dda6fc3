"""Users' text, as it may be shown."""


def printable(text: str) -> str:
    """A column's name must not steer the terminal, or break a line."""
    return "".join(char if char.isprintable() else " " for char in text)
