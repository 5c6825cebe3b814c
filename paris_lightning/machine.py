"""How a job shares the machine."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MAX_THREADS = 8  # the products are too small for more


def cores() -> int:
    """How many cores this process may keep busy."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container sees all of its host's cores, but has a quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count, max(1, quota // period))
    return count


def threads(processes: int = 1) -> int:
    """For each of so many processes of a lone job."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(limit) if limit.isdigit() else min(cores() // processes, MAX_THREADS))


def limit_kernel_caches() -> None:
    """Call before torch is imported. It keeps a kernel for every shape it meets, and pruning makes new shapes."""
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")


def is_first_process() -> bool:
    """False in the further processes of a DDP run."""
    return all(os.environ.get(name, "0") == "0" for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"))


@contextmanager
def light_imports() -> Iterator[None]:
    """Import without the garbage collector, which would walk torch's million objects again and again."""
    before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before + 100:
            gc.freeze()
        gc.enable()


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """`threads` for torch and XGBoost. NumPy's products are small, and its idle threads would spin."""
    from threadpoolctl import threadpool_limits

    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)
    with threadpool_limits({"openmp": threads, "libscipy_openblas": 1, "libopenblas": 1}):
        yield
