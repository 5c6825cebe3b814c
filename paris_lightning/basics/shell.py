"""Writing commands that a user can paste into their shell."""

import os
import shlex
import subprocess


def typed(path: object) -> str:
    """Quote a path for this system's shell. On Windows, cmd.exe does not understand POSIX quotes."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))
