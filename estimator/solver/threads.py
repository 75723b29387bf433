"""Sharing work among the cores. Kernels release the interpreter lock, so threads are enough."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_PREFIX = "estimator"


def core_count() -> int:
    setting = os.environ.get("ESTIMATOR_THREADS", "")
    if setting.isdecimal():
        return max(int(setting), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, in order. Work that is already shared out is not divided again."""
    threads = min(core_count(), len(items))
    if threads < 2 or threading.current_thread().name.startswith(_PREFIX):
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX) as pool:
        return list(pool.map(function, items))
