"""Ending a command with one line and no traceback, where the user can mend the cause."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paris_lightning.basics.machine import too_long
from paris_lightning.errors import UserError

FOLDER_RESERVE = 12
"""Windows keeps so many characters of a folder's path free."""


def mendable(error: BaseException | None) -> UserError | None:
    """The UserError that `error` is or wraps, or None if it is a fault of the program."""
    while error is not None:
        if isinstance(error, UserError):
            return error
        if isinstance(error, BrokenPipeError):
            return None
        if isinstance(error, OSError) and error.strerror:
            if error.filename and (cause := too_long(error.filename, FOLDER_RESERVE)):
                return cause
            place = f"cannot use {error.filename}: " if error.filename else ""
            return UserError(f"{place}{error.strerror.lower()}. Check the path, its permissions and the free space")
        if isinstance(error, MemoryError):
            return UserError("out of memory. Use fewer rows, members or parallel jobs")
        error = error.__cause__
    return None


def program(name: str) -> str:
    """A command as the user has called it."""
    return f"paris {name}" if Path(sys.argv[0]).stem == "paris" else f"python -m paris_lightning.{name}"


def typed(path: object) -> str:
    """For a command that the user can paste."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def interrupt_on_terminate() -> None:
    """Treat a kill like Ctrl-C, so that files and the W&B run are closed properly."""

    def interrupt(*_: Any) -> None:
        raise KeyboardInterrupt

    with suppress(ValueError):  # not the main thread
        signal.signal(signal.SIGTERM, interrupt)


@contextmanager
def command() -> Iterator[None]:
    """Wraps the whole of a command."""
    for stream in (sys.stdout, sys.stderr):  # λ and accents must not fail on a narrow code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
    except KeyboardInterrupt:
        print("stopped before the end", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:  # the reader left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        if (cause := mendable(error)) is None:
            raise
        sys.exit("error: " + " ".join(str(cause).splitlines()))
