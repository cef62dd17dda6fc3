"""The `dpm-shrink` command. Nothing heavy is imported until the arguments are known to be good."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache

from dpm_shrink.support.exiting import hurry
from dpm_shrink.zoo import list_models

from .arguments import parser
from .messages import say

__all__ = ["main"]

BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a name's letters
    say_once = cache(say)  # several results of one command may warn of the same rows
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say_once("warning", str(message))
            _run(argv)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        say("error", error)
        return BAD_INPUT
    except (FloatingPointError, MemoryError) as error:
        say("error", str(error) or "Out of memory. Use fewer rows, chains or draws.")
        return 1
    except KeyboardInterrupt as interrupt:
        say("interrupted", str(interrupt) or "No result was written.")
        hurry(INTERRUPTED)  # a compilation may be under way, and nothing is left to save
        return INTERRUPTED
    return 0


def _run(argv: Sequence[str] | None) -> None:
    options = vars(parser().parse_args(argv))
    command = options.pop("command")
    if command == "models":
        for name, description in list_models().items():
            print(f"{name:15}{description}")
        return
    from . import commands, output

    output.check_outputs(options)
    getattr(commands, command)(**options)
