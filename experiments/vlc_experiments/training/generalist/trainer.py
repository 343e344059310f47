"""Trains a generalist recipe. Each of its two stages ends with a validation."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch

from vlc_agents.learned.generalist.inputs import GeneralistInputs
from vlc_agents.learned.generalist.layers import CELL_LAYERS, HOP_LAYERS, USER_LAYERS
from vlc_agents.learned.policy import FORMAT_VERSION, LAST_BLIND_VERSION, POLICY_FILE, StoredPolicy
from vlc_env import load_scenario
from vlc_experiments.files import Row
from vlc_experiments.progress import Advance, Stage
from vlc_experiments.training.generalist import scheduling
from vlc_experiments.training.generalist.model import Model
from vlc_experiments.training.generalist.precoding import precoding_loss
from vlc_experiments.training.generalist.rooms import new_batch, room_with_effects
from vlc_experiments.training.recipe import TRAINING_SEED, VALIDATION_SEED, GeneralistRecipe
from vlc_experiments.training.run import TrainingRun
from vlc_experiments.training.validation import over_tasks

_STAGES = ("precoders", "imitation")
_LAYOUT_USERS = 384  # in one update of the precoders
_EPISODE_USER_SLOTS = 40_000  # in one batch of episodes
_MINIBATCH_USERS = 3_000


class GeneralistRun(TrainingRun):
    checkpoint_file = "checkpoint.pt"

    def __init__(self, recipe: GeneralistRecipe, folder: Path) -> None:
        super().__init__(folder)
        self.recipe = recipe
        torch.manual_seed(recipe.seed)
        self.model = Model()
        rng = np.random.default_rng([TRAINING_SEED, recipe.seed])
        self.scenarios = [
            *map(load_scenario, recipe.tasks),
            *(room_with_effects(rng, i) for i in range(recipe.random_rooms)),
        ]
        self.record["policy_version"] = FORMAT_VERSION
        if self.checkpoint.exists():
            saved = torch.load(self.checkpoint, weights_only=True)
            self.record = saved["record"]
            self.model.load_state_dict(saved["model"])

    @property
    def finished(self) -> bool:
        return len(self.curves) >= len(_STAGES)

    def train_and_validate(self, stage: Stage) -> Row:
        interval = len(self.curves)
        recipe = self.recipe
        self.rng = np.random.default_rng([TRAINING_SEED, recipe.seed, interval])  # so a resumed run draws the same
        self.steps = self.curves[-1]["steps"] if interval else 0
        self._losses: dict[str, list[float]] = {}
        if interval == 0:
            self._learn_precoders(stage("Precoders", recipe.precoder_updates))
        else:
            self._imitate(stage("Imitation", recipe.imitation_rounds))
            self.record["policy_version"] = FORMAT_VERSION
        self.log({"steps": self.steps} | {name: float(np.mean(values)) for name, values in self._losses.items()})
        return {"stage": _STAGES[interval], "steps": self.steps, **self._validate()}

    def weights(self) -> dict[str, Any]:
        return {name: torch.from_numpy(array) for name, array in self.model.arrays().items()}

    def save(self, file: IO[bytes]) -> None:
        torch.save({"model": self.model.state_dict(), "record": self.record}, file)

    def policies(self) -> dict[Path, StoredPolicy]:
        if not self.curves:
            return {}
        weights = {name: each.numpy() for name, each in self.record["best"].items()}
        version = self.record.get("policy_version", LAST_BLIND_VERSION)
        return {Path(POLICY_FILE): StoredPolicy("generalist", "ppo", False, weights, version)}

    def _noted(self, name: str, loss: torch.Tensor) -> torch.Tensor:
        self._losses.setdefault(f"train/{name}_loss", []).append(loss.item())
        return loss

    def _seed(self) -> int:
        return TRAINING_SEED + (int(self.rng.integers(2**40)) << 12)

    def _mix(self) -> list[int]:
        """Every task, and a third as many of the random rooms."""
        tasks = len(self.recipe.tasks)
        others = self.recipe.random_rooms
        return [*range(tasks), *(tasks + self.rng.permutation(others)[: math.ceil(tasks / 3)]).tolist()]

    def _episode_batch(self, index: int) -> tuple[Any, Any]:
        scenario = self.scenarios[index]
        count = max(
            round(self.recipe.batch_share * _EPISODE_USER_SLOTS / (scenario.n_users * scenario.episode_slots)), 1
        )
        self.steps += count * scenario.episode_slots
        return new_batch(scenario, count)

    def _learn_precoders(self, advance: Advance) -> None:
        first_slot = {"episode_slots": 1, "guarantee": "esr", "traffic": "none"}
        batches = [
            new_batch(load_scenario(each, **first_slot), max(_LAYOUT_USERS // each.n_users, 1))
            for each in self.scenarios
        ]
        inputs = [GeneralistInputs(envs.scenario, envs.num_envs) for envs, _ in batches]
        for envs, _ in batches:
            envs.reset(seed=self._seed())
        descend = _descender(self.model.part(CELL_LAYERS), 4e-3, self.recipe.precoder_updates)
        waiting: list[int] = []
        for _ in range(self.recipe.precoder_updates):
            waiting = waiting or self.rng.permutation(self._mix()).tolist()
            envs, rooms = batches[index := waiting.pop()]
            own = inputs[index]
            own.load(envs.reset()[0])
            descend(self._noted("precoding", precoding_loss(self.model, own, rooms, self.rng)))
            advance(1)

    def _minibatch(self, shown: scheduling.Demonstrations) -> scheduling.Demonstrations:
        slots, users = shown.features.shape[:2]
        return shown.pick(self.rng.integers(slots, size=max(_MINIBATCH_USERS // users, 1)))

    def _imitate(self, advance: Advance) -> None:
        """After the first round the student acts, so it is taught on its own mistakes."""
        rounds = self.recipe.imitation_rounds
        updates = self.recipe.imitation_updates
        seen = []
        descend = _descender(self.model.part(USER_LAYERS, HOP_LAYERS), 3e-3, rounds * updates)
        for turn in range(rounds):
            for index in self._mix():
                seen.append(scheduling.watch_teacher(self.model, self._episode_batch(index)[0], self._seed(), turn > 0))
            for index in self.rng.integers(len(seen), size=updates):
                descend(self._noted("imitation", scheduling.imitation_loss(self.model, self._minibatch(seen[index]))))
            advance(1)

    def _validate(self) -> Row:
        batches = (new_batch(each, self.recipe.eval_episodes) for each in self.scenarios[: len(self.recipe.tasks)])
        return over_tasks(
            self.recipe.tasks, [scheduling.scores(self.model, *each, VALIDATION_SEED) for each in batches]
        )


def _descender(parameters: Iterable[torch.nn.Parameter], rate: float, updates: int) -> Callable[[torch.Tensor], None]:
    """A function that takes one step of Adam down a loss. The step size rises over 100 updates, and then falls to 0."""
    parameters = list(parameters)
    optimizer = torch.optim.Adam(parameters, rate, betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda done: min((done + 1) / 100, 1 - done / max(updates, 1))
    )

    def descend(loss: torch.Tensor) -> None:
        optimizer.zero_grad()
        loss.backward()
        if torch.nn.utils.clip_grad_norm_(parameters, 1.0).isfinite():
            optimizer.step()
        schedule.step()

    return descend
