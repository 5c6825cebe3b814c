"""How a job shares the machine."""

import atexit
import errno
import gc
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paris_lightning.errors import UserError

MAX_THREADS = 8  # the matrix products are too small to gain from more
RANKS = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID", "JSM_NAMESPACE_RANK")
"""The environment variables by which launchers tell a process its rank."""
FAILED_ALLOCATION = re.compile(
    r"out of memory|can't allocate memory|not enough memory|bad_alloc|bad allocation|array is too big"
    r"|Storage size calculation overflowed|(m|re)alloc of size \d+ failed|ALLOC_FAILED",
    re.IGNORECASE,
)
"""How torch, XGBoost, NumPy and Arrow word a failed allocation, where they give it no exception type of its own."""


def cores() -> int:
    """How many cores this process may keep busy."""
    from joblib import cpu_count

    return cpu_count()


def threads(processes: int = 1) -> int:
    """The threads for each of `processes` processes that share this machine, unless OMP_NUM_THREADS gives a number."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    count = int(limit) if limit.isdigit() else min(cores() // processes, MAX_THREADS)
    return max(1, count)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether `error` reports a failed allocation, in main memory or on a GPU."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    if isinstance(error, UserError) or not isinstance(error, RuntimeError | ValueError | OSError):
        return False
    return FAILED_ALLOCATION.search(str(error)) is not None


def limit_kernel_caches() -> None:
    """Call this before importing torch, which caches a kernel for every shape, while pruning keeps making new ones."""
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")


def is_first_process() -> bool:
    """False in the further processes of a DDP run."""
    return all(os.environ.get(name, "0") == "0" for name in RANKS)


def is_lone(trainer: Mapping[str, Any]) -> bool:
    """Whether these Trainer settings ask for one process."""
    devices = trainer.get("devices", "auto")
    if str(devices) in ("auto", "-1"):
        import torch

        devices = 1 if trainer.get("accelerator") == "cpu" else max(torch.cuda.device_count(), 1)
    is_list = isinstance(devices, Sequence) and not isinstance(devices, str)
    count = len(devices) if is_list else devices
    return str(count) == "1" and trainer.get("num_nodes", 1) == 1


@contextmanager
def unranked() -> Iterator[None]:
    """Hide the rank variables, so that a one-process job has rank 0 whichever task of a cluster it runs as."""
    ranks = {name: os.environ.pop(name) for name in RANKS if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(ranks)


def longest_path() -> int | None:
    """The system's limit on a path's length in characters, or None if it has none that a run could reach."""
    if sys.platform != "win32":
        return None
    import winreg

    key = r"SYSTEM\CurrentControlSet\Control\FileSystem"
    with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key) as opened:
        if winreg.QueryValueEx(opened, "LongPathsEnabled")[0]:
            return None
    return 260


def too_long(path: object, more: int = 0) -> UserError | None:
    """The error to raise if `path` leaves no room for `more` characters, or else None."""
    limit = longest_path()
    absolute = str(Path(str(path)).absolute())
    if limit is None or len(absolute) + more < limit:
        return None
    return UserError(
        f"paths in {absolute} would pass Windows's limit of {limit} characters. Choose a shorter output folder "
        "(hydra.sweep.dir or hydra.run.dir), or turn on long paths in Windows"
    )


@contextmanager
def light_imports() -> Iterator[None]:
    """Import without the garbage collector, which would walk torch's million objects again and again."""
    before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        imported_a_large_library = len(sys.modules) > before + 100
        if imported_a_large_library:
            gc.freeze()
            # Objects that stay frozen are never freed, which extensions such as triton report as leaks at exit.
            atexit.unregister(gc.unfreeze)
            atexit.register(gc.unfreeze)
        gc.enable()


def exit_without_collecting() -> None:
    """Spare a command the second that Python takes at its exit to free torch's objects. Call it before the imports."""

    def freeze() -> None:
        if "triton" not in sys.modules:  # see `light_imports`
            gc.freeze()

    atexit.register(freeze)


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Give torch and XGBoost `threads` threads. NumPy gets one: its products are small, and idle threads spin."""
    from threadpoolctl import threadpool_limits

    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)
    with threadpool_limits({"openmp": threads, "libscipy_openblas": 1, "libopenblas": 1}):
        yield
