"""Running a job in a process of its own, for its time and its peak memory."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

BYTES_IN_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
MIN_TIMED_SECONDS = 0.5
"""A quicker call is repeated until it has taken so long."""


class Cost(NamedTuple):
    seconds: float
    gigabytes: float | None = None


def _gigabytes(usage):
    return usage.ru_maxrss * BYTES_IN_RSS_UNIT / 1e9


def of_call(function):
    """The median time of a call, and this process's peak memory."""
    times = []
    while sum(times) < MIN_TIMED_SECONDS:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return Cost(sorted(times)[len(times) // 2], _gigabytes(resource.getrusage(resource.RUSAGE_SELF)))


def in_python(job, *arguments):
    """Call a function of in_python.py, in a fork of a process that has loaded the libraries and the compiled loops."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_call, job, *arguments).result()


def _call(job, *arguments):
    import in_python

    return getattr(in_python, job)(*arguments)


def of_command(*words):
    """The cost of a new process, and what it printed."""
    start = time.perf_counter()
    with open("stdout", "w+") as out, open("stderr", "w+") as err:  # noqa: PTH123
        with subprocess.Popen(words, stdout=out, stderr=err) as process:
            _, status, usage = os.wait4(process.pid, 0)
        cost = Cost(time.perf_counter() - start, _gigabytes(usage))
        out.seek(0)
        err.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, words))} failed:\n{err.read()}")
        return cost, out.read()


def until_first_line(*words):
    start = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        line = process.stdout.readline()
        seconds = time.perf_counter() - start
        process.kill()
    assert line.strip(), f"{words} printed nothing"
    assert not line.startswith((b"error", b"Traceback")), line
    return Cost(seconds)
