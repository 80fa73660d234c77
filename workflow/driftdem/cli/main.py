"""Run one command, and turn whatever goes wrong into one line and an exit status."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from driftdem.cli.outputs import ClosedOutput
from driftdem.cli.parser import parser
from driftdem.errors import DataWarning, InputError


def main() -> NoReturn:
    # Unwind on a kill, as on Ctrl-C, so that temporary files are removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    # A command makes many objects and few cycles: collecting them is a third of its start-up.
    gc.set_threshold(1_000_000)
    sys.stdout = sys.stdout or ClosedOutput()
    sys.stderr = sys.stderr or io.StringIO()  # else messages would be printed into the result
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:  # `run` has reported it, and Python would again on its way out
        _discard_output()
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Return the exit status. Warnings wait for success, so that a failure is one message."""
    try:
        options = parser().parse_args(arguments)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            # Each command's module imports only what that command needs.
            status = import_module(f"driftdem.cli.commands.{options.command}").run(options)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        _discard_output()
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory: the model or the record is too large for this machine")
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return status or 0


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _fail(message: str) -> int:
    _say("error", message)
    return 2


def _say(level: str, message: str) -> None:
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
    print(f"driftdem: {level}: {text}", file=sys.stderr)
