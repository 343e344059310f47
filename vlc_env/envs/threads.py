"""Shares a heavy step among plain threads. Kernels release the GIL.

Numba's own pool is not used: it changes other libraries' thread counts, does not survive a fork, and spins for long
while it waits for a core that another process holds. Waking a sleeping thread takes about as long as a light step, so
our threads poll for a moment before they sleep. Polling only saves time: a queue and locks decide what runs.

A faster core gets more of the rooms. Helpers that lose time, as beside a busy core, pause for up to 2 seconds of
stepping.
"""

import functools
import os
import threading
import time
from collections.abc import Callable, Sequence
from queue import SimpleQueue

import numpy as np

from vlc_env.arrays import Ints
from vlc_env.jit import kernel
from vlc_env.simulation.rooms import Rooms

Work = Callable[[], None]
_WORK_PER_THREAD = 10_000  # pairs of users in a still room: about 0.2 ms, below which a thread gains nothing
_POLLS = 300_000  # about 0.25 ms
_NO_WAIT = -1  # a value that no counter has
_WEIGHT_STEP, _MOST_WEIGHT_STEPS, _VOTES_PER_STEP = 1.15, 4, 6
_FIRST_CREDIT_S, _MOST_CREDIT_S = 0.002, 0.03
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _LIGHTEST_STEP_S = 0.04, 2.0, 2e-4  # of stepping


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


@kernel
def _signal_and_poll(signal: Ints, awaited: Ints, old: int, polls: Ints) -> None:
    """Raise `signal`, and wait a moment for `awaited` to move on from `old`, without the GIL.

    Counting in an array keeps the compiler from reading `awaited` only once.
    """
    signal[0] += 1
    polls[0] = 0
    while awaited[0] == old and polls[0] < _POLLS:
        polls[0] += 1


def _counter() -> Ints:
    return np.zeros(16, np.int64)[8:]  # with a cache line to itself


class _Job:
    def __init__(self, work: Work) -> None:
        self.work = work
        self.done = _counter()
        self.is_taken = False
        self.running = threading.Lock()
        self.error: BaseException | None = None
        self.ended_at = 0.0

    def run_unless_taken(self) -> None:
        """If another thread has taken it, this waits until that one has finished."""
        with self.running:
            if not self.is_taken:
                self.is_taken = True
                try:
                    self.work()
                except BaseException as error:
                    self.error = error
                self.ended_at = time.perf_counter()
                del self.work


class _Helper:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[_Job] = SimpleQueue()
        self.posted = _counter()
        threading.Thread(target=self._serve, name="secure-vlc", daemon=True).start()

    def _serve(self) -> None:
        polls = _counter()
        while True:
            job = self.jobs.get()
            job.run_unless_taken()
            if self.jobs.empty():
                _signal_and_poll(job.done, self.posted, self.posted[0], polls)


@functools.cache
def _helper(index: int, process: int) -> _Helper:
    """Threads do not survive a fork, so each process has its own."""
    return _Helper()


class Team:
    """The caller and its helpers. Once helpers have lost more time than they won, as on a busy machine, they pause."""

    def __init__(self) -> None:
        self._polls = _counter()
        self._spare = _counter()
        self._credit_s = _FIRST_CREDIT_S
        self._pause_s = _FIRST_PAUSE_S
        self._paused_steps = 0
        self._votes = 0  # steps in which the caller ended first, less those in which it ended last

    @property
    def caller_weight(self) -> float:
        """The caller's part over a helper's, so that all end together. A shared machine's cores can differ by half."""
        return float(_WEIGHT_STEP ** round(self._votes / _VOTES_PER_STEP))

    def sits_out(self) -> bool:
        """Whether the caller should play this step alone. Ask once a step."""
        self._paused_steps -= 1
        return self._paused_steps >= 0

    def run_together(self, works: Sequence[Work]) -> None:
        """The caller takes the first, and any that no helper has begun by then."""
        own, *others = works
        started = time.perf_counter()
        jobs = [_Job(work) for work in others]
        try:
            for index, job in enumerate(jobs):
                helper = _helper(index, os.getpid())
                helper.jobs.put(job)
                _signal_and_poll(helper.posted, self._spare, _NO_WAIT, self._polls)
            own_started = time.thread_time()
            own()
            alone_s = (time.thread_time() - own_started) * (1 + len(jobs) / self.caller_weight)
            own_ended_at = time.perf_counter()
        finally:  # also after an error, since helpers write to the rooms
            for job in jobs:
                if job.is_taken:
                    _signal_and_poll(self._spare, job.done, 0, self._polls)
                job.run_unless_taken()
        for job in jobs:
            if job.error is not None:
                raise job.error
        vote = 1 if own_ended_at < max(job.ended_at for job in jobs) else -1
        most = _VOTES_PER_STEP * _MOST_WEIGHT_STEPS
        self._votes = min(max(self._votes + vote, -most), most)
        self._note_times(alone_s, time.perf_counter() - started)

    def _note_times(self, alone_s: float, together_s: float) -> None:
        self._credit_s += alone_s - together_s
        if self._credit_s > _MOST_CREDIT_S:
            self._credit_s = _MOST_CREDIT_S
            self._pause_s = _FIRST_PAUSE_S
        elif self._credit_s < 0:
            self._paused_steps = int(self._pause_s / max(alone_s, _LIGHTEST_STEP_S))
            self._credit_s = _FIRST_CREDIT_S
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
