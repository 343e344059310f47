"""What every training run does: train for an interval, validate, keep the best policy, and save a checkpoint."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, ClassVar

from vlc_agents.learned.policy import StoredPolicy
from vlc_experiments.benchmark.ranking import SCORE, merit
from vlc_experiments.files import Row, replacing
from vlc_experiments.progress import Stage


def best_row(curves: list[Row]) -> Row:
    """The validation that the benchmark's rule ranks first."""
    return max(curves, key=lambda row: merit({SCORE: -1.0} | row))  # the earliest run folders have no score


class TrainingRun(ABC):
    """A recipe on its way through training. A subclass starts from `checkpoint` if that exists.

    Attributes:
        record: What the checkpoint keeps beside the model: the validation `curves`, and the `best` weights.
        log: Takes the learner's own losses and returns, as a row with their `steps`.
    """

    checkpoint_file: ClassVar[str]

    def __init__(self, folder: Path) -> None:
        self.checkpoint = folder / self.checkpoint_file
        self.record: dict[str, Any] = {"curves": []}
        self.log: Callable[[Row], None] = lambda row: None

    @property
    def curves(self) -> list[Row]:
        return list(self.record["curves"])

    def next_interval(self, stage: Stage) -> Row:
        """Returns the new row of the curve."""
        started = time.perf_counter()
        before_s = self.curves[-1]["elapsed_s"] if self.curves else 0
        row = self.train_and_validate(stage)
        row["elapsed_s"] = before_s + time.perf_counter() - started
        self.record["curves"].append(row)
        if best_row(self.curves) is row:
            self.record["best"] = self.weights()
        with replacing(self.checkpoint) as file:
            self.save(file)
        return row

    def references(self) -> list[Row]:
        """Other agents' scores on the validation seeds, to show beside this run's."""
        return []

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def train_and_validate(self, stage: Stage) -> Row: ...

    @abstractmethod
    def weights(self) -> dict[str, Any]:
        """A copy of the actor's present weights, in a form that `save` can store."""

    @abstractmethod
    def save(self, file: IO[bytes]) -> None: ...

    @abstractmethod
    def policies(self) -> dict[Path, StoredPolicy]:
        """The policy files of the run folder, by their path in it."""
