"""Sharing work among the cores. Kernels release the interpreter lock, so threads are enough."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_worker = threading.local()


class _Cancelled(Exception):
    pass


def raise_if_cancelled() -> None:
    """Long work calls this now and then, so that Ctrl-C need not wait for it to finish."""
    if hasattr(_worker, "cancelled") and _worker.cancelled.is_set():
        raise _Cancelled


def core_count() -> int:
    setting = os.environ.get("ESTIMATOR_THREADS", "")
    if setting.isdecimal():
        return max(int(setting), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, in order. Work that is already shared out is not divided again."""
    threads = min(core_count(), len(items))
    if threads < 2 or hasattr(_worker, "cancelled"):
        return [function(item) for item in items]
    cancelled = threading.Event()
    with ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "cancelled", cancelled)) as pool:
        try:
            return list(pool.map(function, items))
        finally:
            cancelled.set()
