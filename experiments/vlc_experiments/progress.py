"""Progress bars, for terminals and notebooks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Advance = Callable[[int], None]
Stage = Callable[[str, int], Advance]  # starts a bar with a title and a total


@contextmanager
def progress_bars() -> Iterator[Stage]:
    """Each new bar takes the place of the last. A log file gets none."""
    bars: list[tqdm] = []

    def stage(title: str, total: int) -> Advance:
        for bar in bars:
            bar.close()
        bars.append(tqdm(desc=title, total=total, leave=False, disable=False if "ipykernel" in sys.modules else None))
        return bars[-1].update

    try:
        yield stage
    finally:
        for bar in bars:
            bar.close()
