"""A Stable-Baselines3 callback that scores a model while it trains. Importing this loads torch."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from vlc_agents import Policy
from vlc_agents.interface import Env
from vlc_agents.sb3.playing import ModelFactory
from vlc_env import InputError
from vlc_env.config.loading import ScenarioSource, load_scenario
from vlc_env.errors import whole_number
from vlc_experiments.files import Row
from vlc_experiments.training.recipe import VALIDATION_SEED
from vlc_experiments.training.validation import Validator

__all__ = ["ScoreCallback"]


class ScoreCallback(BaseCallback):
    """Logs the model's ESR and guarantees beside the paper's agent's, under `secure_vlc/`, on the validation seeds.

    Args:
        every: Steps between scores. The model is also scored when training ends.
        episodes: For each score.
        scenario: By default, that of the first training environment when training starts.
        wrap: The wrappers that the model is trained under, as for `Policy`.
        seed: The first episode's. The benchmark's own start at 500,000, so do not choose a model on those.
        vec_wrap: Its `VecEnv` wrappers, as for `Policy`. A `VecNormalize` alone needs none.

    Attributes:
        history: A dict for each score so far.
    """

    def __init__(
        self,
        every: int = 10_000,
        episodes: int = 20,
        scenario: ScenarioSource | None = None,
        wrap: Callable[[Env], Env] | None = None,
        seed: int = VALIDATION_SEED,
        vec_wrap: Callable[[Any], Any] | None = None,
    ) -> None:
        super().__init__()
        self._every = whole_number("every", every, 1)
        self._episodes = whole_number("episodes", episodes, 1)
        self._scenario = scenario
        self._wrap = wrap
        self._seed = whole_number("seed", seed, 0)
        self._vec_wrap = vec_wrap
        self.history: list[Row] = []

    def _on_training_start(self) -> None:
        scenario = load_scenario(self._scenario or self.training_env.get_attr("scenario", 0)[0])
        self._validator = Validator(scenario, self._episodes, self._seed)
        self._last = self.model.num_timesteps
        self._agent: Any = self.model
        if self._wrap or self._vec_wrap:
            kind = self.training_env.get_attr("env_id", 0)[0]
            self._agent = Policy(self.model, kind, self._wrap, self._vec_wrap)
        self._validator.require_playable(self._agent)
        if self._agent is self.model:
            with suppress(InputError):  # it then plays one episode at a time
                in_batches = Policy(self.model, ModelFactory(self.model).env_id_in(scenario), batched=True)
                self._validator.require_playable(in_batches)
                self._agent = in_batches

    def _on_step(self) -> bool:
        if self.num_timesteps - self._last >= self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1]["steps"] == self.num_timesteps:
            self.history.pop()  # the model has been updated since
        self._score()

    def _score(self) -> None:
        self._last = self.num_timesteps
        row = self._validator.score(self._agent)
        self.history.append({"steps": self.num_timesteps, **row})
        for name, value in row.items():
            self.logger.record(f"secure_vlc/{name}", value)
        self.logger.record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)
