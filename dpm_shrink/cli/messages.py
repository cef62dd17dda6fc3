"""Warnings and errors as single plain lines that speak of flags."""

import re
import sys

from dpm_shrink.support.text import printable

from .arguments import FLAGS

# Quoted names come first, so that the user's text is passed over.
_KEYWORD = re.compile(
    rf"""(?<!\w)'[^']*'|(?<![\w(-])({"|".join(FLAGS)})=(?:"([^"]*)"|'([^']*)'|(\d+))?"""
)
_READER_CALL = re.compile(r"read_table\(path, (\w+=)(?:\.\.\.)?([^)]*)\)")


def say(kind: str, message: object) -> None:
    """Print a warning or an error to standard error, with keywords respelled as flags."""
    text = printable(str(message).strip())
    text = _READER_CALL.sub(r"\1\2", text).replace("=[...]", "=")
    print(f"dpm-shrink: {kind}: {_KEYWORD.sub(_as_flag, text)}", file=sys.stderr)


def _as_flag(match: re.Match[str]) -> str:
    """The library says `family="bernoulli"` where the command takes `--family bernoulli`."""
    if not match[1]:
        return match[0]
    flag, value = "--" + match[1].replace("_", "-"), match[2] or match[3] or match[4]
    if not value:
        return flag
    return f"{flag} {value}" if value.replace("-", "").isalnum() else f'{flag} "{value}"'
