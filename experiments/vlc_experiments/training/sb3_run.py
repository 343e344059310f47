"""A Stable-Baselines3 model on its way through a recipe."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.utils import set_random_seed

from vlc_agents.learned.policy import POLICY_FILE, StoredPolicy
from vlc_env import load_scenario
from vlc_env.simulation.guarantees import SCORE_KEYS
from vlc_experiments.files import Row
from vlc_experiments.progress import Advance, Stage
from vlc_experiments.training.environments import training_env
from vlc_experiments.training.models import WARM_UP_STEPS, algorithm_class, new_model
from vlc_experiments.training.policies import as_stored, export
from vlc_experiments.training.recipe import TRAINING_SEED, VALIDATION_SEED, Recipe
from vlc_experiments.training.run import TrainingRun
from vlc_experiments.training.validation import Validator, over_tasks


class _ToLog(KVWriter):
    """Hands what Stable-Baselines3 records, such as `train/loss` and `rollout/ep_rew_mean`, to a run's `log`."""

    def __init__(self, run: TrainingRun) -> None:
        self._run = run

    def write(self, key_values: dict[str, Any], key_excluded: Any, step: int = 0) -> None:
        if row := {key: float(value) for key, value in key_values.items() if key.startswith(("train/", "rollout/"))}:
            self._run.log({"steps": step, **row})


class Sb3Run(TrainingRun):
    checkpoint_file = "checkpoint.zip"

    def __init__(self, recipe: Recipe, folder: Path) -> None:
        super().__init__(folder)
        self.recipe = recipe
        self._validator = Validator(recipe.scenario, recipe.eval_episodes, VALIDATION_SEED)
        self._advance: Advance | None = None
        self.model: Any
        if self.checkpoint.exists():
            envs = training_env(recipe)
            spaces = {"observation_space": envs.observation_space}  # a graph policy reads the live one
            self.model = algorithm_class(recipe.algorithm).load(self.checkpoint, envs, "cpu", spaces)
            if recipe.normalize:
                self.model.env.obs_rms, self.model.env.ret_rms = self.model.statistics
            self.record = self.model.record
        else:
            self.model = new_model(recipe)
        self.model.set_logger(Logger(None, [_ToLog(self)]))
        if recipe.algorithm in ("sac", "td3"):  # the replay buffer is not saved, so it is filled again first
            self.model.learning_starts = self.model.num_timesteps + min(WARM_UP_STEPS, recipe.steps // 10)

    @property
    def finished(self) -> bool:
        return bool(self.curves) and self.model.num_timesteps >= self.recipe.steps

    def train_and_validate(self, stage: Stage) -> Row:
        if self.curves:
            self._learn(stage)
        return {"steps": self.model.num_timesteps, **self._validate(export(self.model, self.recipe))}

    def weights(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in export(self.model, self.recipe).weights.items()}

    def save(self, file: IO[bytes]) -> None:
        self.model.record = self.record
        if self.recipe.normalize:
            self.model.statistics = self.model.env.obs_rms, self.model.env.ret_rms
        self.model.save(file)

    def _validate(self, policy: StoredPolicy) -> Row:
        if not (tasks := list(dict.fromkeys(self.recipe.tasks))):
            return self._validator.score(self._validator.as_agent(policy))
        validators = [Validator(load_scenario(task), self.recipe.eval_episodes, VALIDATION_SEED) for task in tasks]
        scores = [each.means(each.as_agent(policy), SCORE_KEYS) for each in validators]
        return over_tasks([Path(task).stem for task in tasks], scores)

    def policies(self) -> dict[Path, StoredPolicy]:
        return {Path(POLICY_FILE): self._best()} if self.curves else {}

    def references(self) -> list[Row]:
        return [] if self.recipe.tasks else [{"agent": name, **row} for name, row in self._validator.references.items()]

    def _best(self) -> StoredPolicy:
        weights = {name: np.array(values, np.float32) for name, values in self.record["best"].items()}
        return as_stored(self.model, self.recipe, weights)

    def _reseed(self) -> int:
        """Each interval has seeds of its own, so a resumed run draws what an unbroken one does."""
        seed = int(np.random.default_rng([self.recipe.seed, len(self.curves)]).integers(2**31))
        set_random_seed(seed)
        self.model.action_space.seed(seed)
        return TRAINING_SEED + (seed << 16)

    def _learn(self, stage: Stage) -> None:
        recipe = self.recipe
        model = self.model
        if self._advance is None:
            self._advance = stage("Training", recipe.steps)
            self._advance(model.num_timesteps)
        advance = self._advance
        model.env.seed(self._reseed())
        model._last_obs = None  # makes `learn` reset the environments
        model.learning_rate = recipe.learning_rate * (1 - model.num_timesteps / recipe.steps)
        model._setup_lr_schedule()

        def on_step(*_: Any) -> bool:
            advance(model.n_envs)
            return True

        steps = min(recipe.eval_interval, recipe.steps - model.num_timesteps)
        model.learn(steps, ConvertCallback(on_step), reset_num_timesteps=False)
        model.logger.dump(model.num_timesteps)  # the losses of the last update
