"""Trains a generalist recipe. An interval ends with a validation; the recipe's keys call PPO's intervals `legs`."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch

from vlc_agents.learned.generalist.inputs import GeneralistInputs
from vlc_agents.learned.generalist.layers import CELL_LAYERS, HOP_LAYERS, USER_LAYERS
from vlc_agents.learned.policy import POLICY_FILE, StoredPolicy
from vlc_env import load_scenario
from vlc_experiments.files import Row
from vlc_experiments.progress import Advance, Stage
from vlc_experiments.training.descent import descender
from vlc_experiments.training.generalist import scheduling
from vlc_experiments.training.generalist.model import Model
from vlc_experiments.training.generalist.precoding import precoding_loss
from vlc_experiments.training.generalist.rooms import new_batch, room_with_effects
from vlc_experiments.training.recipe import TRAINING_SEED, VALIDATION_SEED, GeneralistRecipe
from vlc_experiments.training.run import TrainingRun
from vlc_experiments.training.validation import over_tasks

WARM_START_FILE = Path("warm-start") / POLICY_FILE
_LAYOUT_USERS = 384  # in one update of the precoders
_EPISODE_USER_SLOTS = 40_000  # in one batch of episodes
_MINIBATCH_USERS = 3_000
_TASK_BATCHES, _RANDOM_BATCHES = 4, 2  # in one round of PPO
_FIRST_MULTIPLIER = {"esr": 300.0, "delay": 30.0}


class GeneralistRun(TrainingRun):
    """Interval 0 learns the precoders, interval 1 is the warm start, and the rest are reinforcement learning."""

    checkpoint_file = "checkpoint.pt"

    def __init__(self, recipe: GeneralistRecipe, folder: Path) -> None:
        super().__init__(folder)
        self.recipe = recipe
        torch.manual_seed(recipe.seed)
        self.model = Model()
        self.critic = Model()
        rng = np.random.default_rng([TRAINING_SEED, recipe.seed])
        self.scenarios = [
            *map(load_scenario, recipe.tasks),
            *(room_with_effects(rng, i) for i in range(recipe.random_rooms)),
        ]
        self.record["multipliers"] = [_FIRST_MULTIPLIER[each.guarantee] for each in self.scenarios]
        self.optimizer = torch.optim.Adam(self.model.part(USER_LAYERS, HOP_LAYERS))
        self.optimizer.add_param_group({"params": self.critic.part(USER_LAYERS, HOP_LAYERS), "lr": 1e-3})
        if self.checkpoint.exists():
            saved = torch.load(self.checkpoint, weights_only=True)
            self.record = saved["record"]
            for name in ("model", "critic", "optimizer"):
                getattr(self, name).load_state_dict(saved[name])

    @property
    def finished(self) -> bool:
        return len(self.curves) >= 2 + self.recipe.legs

    def train_and_validate(self, stage: Stage) -> Row:
        interval = len(self.curves)
        recipe = self.recipe
        self.rng = np.random.default_rng([TRAINING_SEED, recipe.seed, interval])  # so a resumed run draws the same
        self.steps = self.curves[-1]["steps"] if interval else 0
        self._losses: dict[str, list[float]] = {}
        if interval == 0:
            self._learn_precoders(stage("Precoders", recipe.precoder_updates))
        elif interval == 1:
            self._imitate(stage("Imitation", recipe.imitation_rounds))
        else:
            self._reinforce(
                interval - 2, stage(f"PPO, interval {interval - 1} of {recipe.legs}", recipe.rounds_per_leg)
            )
        self.log({"steps": self.steps} | {name: float(np.mean(values)) for name, values in self._losses.items()})
        if interval == 1:
            self.record["warm_start"] = self.weights()
        return {"stage": ("precoders", "imitation", "ppo")[min(interval, 2)], "steps": self.steps, **self._validate()}

    def weights(self) -> dict[str, Any]:
        return {name: torch.from_numpy(array) for name, array in self.model.arrays().items()}

    def save(self, file: IO[bytes]) -> None:
        states = {name: getattr(self, name).state_dict() for name in ("model", "critic", "optimizer")}
        torch.save(states | {"record": self.record}, file)

    def policies(self) -> dict[Path, StoredPolicy]:
        files = {"best": Path(POLICY_FILE), "warm_start": WARM_START_FILE}
        stored = {path: self.record[name] for name, path in files.items() if name in self.record}
        return {
            path: StoredPolicy("generalist", "ppo", False, {key: each.numpy() for key, each in weights.items()})
            for path, weights in stored.items()
        }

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

    def _minibatch(self, rollout: scheduling.RolloutBuffer) -> scheduling.RolloutBuffer:
        slots, users = rollout.features.shape[:2]
        return rollout.pick(self.rng.integers(slots, size=max(_MINIBATCH_USERS // users, 1)))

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

    def _reinforce(self, interval: int, advance: Advance) -> None:
        """PPO in the rooms that the recipe names. In the others, the policy is held to the warm start."""
        recipe = self.recipe
        warm_start = Model()
        warm_start.load_state_dict(self.record["warm_start"])
        free = [index for index, each in enumerate(self.scenarios) if recipe.ppo_on in ("all", each.guarantee)]
        others = (index for index in range(len(self.scenarios)) if index not in free)
        held = [scheduling.watch_self(warm_start, self._episode_batch(index)[0], self._seed()) for index in others]
        tasks = [index for index in free if index < len(recipe.tasks)]
        for turn in range(interval * recipe.rounds_per_leg, (interval + 1) * recipe.rounds_per_leg):
            done = turn / (recipe.legs * recipe.rounds_per_leg)
            self.optimizer.param_groups[0]["lr"] = recipe.learning_rate * (1 - done)
            rooms = tasks * math.ceil(_TASK_BATCHES / max(len(tasks), 1))
            rooms += self.rng.permutation(free[len(tasks) :])[:_RANDOM_BATCHES].tolist()
            self._improve([self._explore(index) for index in rooms], held, train_actor=turn >= recipe.critic_rounds)
            advance(1)

    def _explore(self, index: int) -> scheduling.RolloutBuffer:
        envs, rooms = self._episode_batch(index)
        multipliers = self.record["multipliers"]
        setting = self._seed(), multipliers[index], self.recipe.temperature
        rollout, missed = scheduling.explore(self.model, self.critic, envs, rooms, *setting)
        # Dual ascent on the share of guarantees missed. Some layouts cannot be served, so it is bounded.
        first = _FIRST_MULTIPLIER[self.scenarios[index].guarantee]
        step = np.clip(missed / self.recipe.missed_target - 1, -1, 2)
        multipliers[index] = float(np.clip(multipliers[index] * np.exp(0.03 * step), first / 3, first * 3))
        return rollout

    def _improve(
        self, rollout: list[scheduling.RolloutBuffer], held: list[scheduling.RolloutBuffer], train_actor: bool
    ) -> None:
        epoch = round(self.recipe.batch_share * _EPISODE_USER_SLOTS / _MINIBATCH_USERS)
        for _ in range(epoch * (1 if train_actor else 3) + 1):
            for half in np.array_split(self.rng.permutation(len(rollout)), min(len(rollout), 2)):
                self.optimizer.zero_grad()
                for index in half:
                    batch = self._minibatch(rollout[index])
                    loss = scheduling.ppo_loss(self.model, self.critic, batch, self.recipe.temperature, train_actor)
                    self._noted("ppo", loss).backward()
                if held and train_actor:
                    scheduling.holding_loss(self.model, self._minibatch(held[self.rng.integers(len(held))])).backward()
                for group in self.optimizer.param_groups:
                    torch.nn.utils.clip_grad_norm_(group["params"], 1.0)
                self.optimizer.step()

    def _validate(self) -> Row:
        batches = (new_batch(each, self.recipe.eval_episodes) for each in self.scenarios[: len(self.recipe.tasks)])
        return over_tasks(
            self.recipe.tasks, [scheduling.scores(self.model, *each, VALIDATION_SEED) for each in batches]
        )


def _descender(parameters: Iterable[torch.nn.Parameter], rate: float, updates: int) -> Callable[[torch.Tensor], None]:
    """The step size rises over 100 updates, and then falls in a line to 0."""
    return descender(parameters, rate, lambda done: min((done + 1) / 100, 1 - done / max(updates, 1)), beta_2=0.99)
