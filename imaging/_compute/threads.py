"""Sharing work between threads, none of which outlives its call or spins while it waits."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

PIECE = 1 << 18  # array elements per task: small enough to stay in cache, large enough to be worth a thread
WORKERS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def pieces(count: int, size: int) -> list[slice]:
    """Split ``count`` items of ``size`` elements each into even runs of about `PIECE` elements."""
    runs = math.ceil(count * size / PIECE)
    runs = min(count, runs if runs < WORKERS else runs + -runs % WORKERS)
    return [slice(count * run // runs, count * (run + 1) // runs) for run in range(runs)]


def results(task: Callable[[Item], Result], items: Sequence[Item], most: int = WORKERS) -> Iterator[Result]:
    """What ``task`` gives for each item, in order, from up to ``most`` threads that end with the last one."""
    workers = min(WORKERS, most, len(items))
    if workers < 2:
        yield from map(task, items)
    else:
        with ThreadPoolExecutor(workers) as pool:
            yield from pool.map(task, items)


def each(task: Callable[[Item], None], items: Sequence[Item]) -> None:
    """Run ``task`` on every item, on threads that last no longer than the call."""
    list(results(task, items))
