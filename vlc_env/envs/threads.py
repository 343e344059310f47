"""Shares a heavy step among plain threads. Kernels release the GIL.

Numba's own pool is not used: it changes other libraries' thread counts, does not survive a fork, and spins for long
while it waits for a core that another process holds.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from vlc_env.simulation.rooms import Rooms

_WORK_PER_THREAD = 25_000  # pairs of users in a still room: about 0.6 ms, below which waking a thread gains nothing


def available_threads() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(min(cores, int(asked)), 1) if asked.isdigit() else cores


def useful_threads(one: Rooms, count: int, schedule_only: bool) -> int:
    """How many threads gain on `count` such rooms."""
    if one.scenario.channel is not None:  # a user's function holds Python's lock
        return 1
    work = count * one.scenario.n_users**2 * (40 if one.moving else 4 if schedule_only else 1)
    return max(min(available_threads(), work // _WORK_PER_THREAD), 1)


@functools.cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(helpers)


def run_together(works: Sequence[Callable[[], None]]) -> None:
    """The caller takes the first, and any that no helper has begun by then, as on a busy machine."""
    own, *others = works
    futures = [_pool(len(others), os.getpid()).submit(work) for work in others]
    try:
        own()
        for future, work in zip(futures, others, strict=True):
            work() if future.cancel() else future.result()
    except BaseException:
        wait([future for future in futures if not future.cancel()])  # they still write to the rooms
        raise
