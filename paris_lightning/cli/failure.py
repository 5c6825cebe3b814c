"""Ending a command with one line and no traceback, where the user can mend the cause."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from paris_lightning.basics.machine import exit_without_collecting, is_out_of_memory, too_long
from paris_lightning.basics.own_code import users_error, users_traceback
from paris_lightning.errors import UserError

FOLDER_RESERVE = 12
"""Windows keeps this many characters of a folder's path free for the names of its files."""
STATUS_INTERRUPTED = 130
STATUS_BROKEN_PIPE = 141
"""As in a shell, each status is 128 plus the number of its signal."""


def find_user_error(error: BaseException | None) -> UserError | None:
    """The UserError that `error` is or wraps, or None if it is a fault of the program."""
    while error is not None:
        # A file parser may have caught an out-of-memory error, and wrongly reported it as a bad file.
        if is_out_of_memory(error) or (isinstance(error, UserError) and is_out_of_memory(error.__context__)):
            return UserError("out of memory. Use fewer rows, members or parallel jobs")
        if isinstance(error, UserError):
            return error
        if isinstance(error, BrokenPipeError):
            return None
        if isinstance(error, OSError) and error.strerror:
            advice = f"{error.strerror.lower()}. Check the path, its permissions and the free space"
            if not error.filename:
                return UserError(advice)
            return too_long(error.filename, FOLDER_RESERVE) or UserError(f"cannot use {error.filename}: {advice}")
        error = error.__cause__
    return None


def describe_users_error(error: BaseException) -> str:
    first_line = str(error).partition("\n")[0]
    return f"your code raised {type(error).__name__}: {first_line}"


def program(name: str) -> str:
    """Return `paris NAME` or `python -m paris_lightning.NAME`, to match how the user started the program."""
    return f"paris {name}" if Path(sys.argv[0]).stem == "paris" else f"python -m paris_lightning.{name}"


def interrupt_on_terminate() -> None:
    """Treat a kill like Ctrl-C, so that files and the W&B run are closed properly."""

    def interrupt(*_: object) -> None:
        raise KeyboardInterrupt

    with suppress(ValueError):  # not the main thread
        signal.signal(signal.SIGTERM, interrupt)


@contextmanager
def command() -> Iterator[None]:
    """Wrap a whole command, so that an error that the user can mend ends it with one line and a non-zero status."""
    for stream in (sys.stdout, sys.stderr):  # λ and accents must not fail on a narrow code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    exit_without_collecting()
    try:
        yield
    except KeyboardInterrupt:
        print("stopped before the end", file=sys.stderr)
        sys.exit(STATUS_INTERRUPTED)
    except BrokenPipeError:  # the program that reads our output has closed the pipe, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(STATUS_BROKEN_PIPE)
    except Exception as error:
        own = users_error(error)
        if own and not is_out_of_memory(own):
            sys.exit(f"{users_traceback(own)}error: {describe_users_error(own)}")
        cause = find_user_error(error)
        if cause is None:
            raise
        sys.exit("error: " + " ".join(str(cause).splitlines()))
