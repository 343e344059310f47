"""What an episode borrows from its process, and gives back: the global generators, and the libraries' threads."""

import functools
import hashlib
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from threadpoolctl import ThreadpoolController

# These belong to the whole process, so threads take turns with them.
PROCESS_STATE = threading.RLock()


def agent_seed(episode_seed: int) -> int:
    """What a user's agent is told. It is a hash, far above the seeds that are scored, so it replays none of them."""
    return 2**31 + int.from_bytes(hashlib.sha256(b"agent %d" % episode_seed).digest()[:4]) // 2


def _seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        if torch.cuda.is_initialized():
            torch.manual_seed(seed)
        else:
            torch.default_generator.manual_seed(seed)


@contextmanager
def isolated(seed: int | None) -> Iterator[None]:
    """One thread in every library, so that scores do not depend on the cores; and with a seed, seeded generators."""
    with PROCESS_STATE, one_thread(), ExitStack() as stack:
        if seed is not None:
            stack.callback(random.setstate, random.getstate())
            stack.callback(np.random.set_state, np.random.get_state())
            if torch := sys.modules.get("torch"):
                gpus = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
                stack.enter_context(torch.random.fork_rng(range(gpus)))
            _seed_generators(seed)
        yield


@functools.lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> ThreadpoolController:
    """The libraries with thread pools. The search is slow, so it is repeated only after new imports."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        stack.enter_context(_libraries(len(sys.modules)).limit(limits=1))
        yield
