"""The `drcox` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from drcox._errors import DrcoxError
from drcox.cli.arguments import parse
from drcox.cli.messages import say


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if some groups of --by failed, 2 for a mistake and 130 on Ctrl-C."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = parse(sys.argv[1:] if argv is None else argv)
            status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except DrcoxError as error:
        say("error", error)
    except MemoryError:
        say("error", "out of memory; use fewer covariates or rows, a coarser --grid, or --jobs 1")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        say("error", error)
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    return 2
