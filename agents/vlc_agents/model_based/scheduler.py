"""The frame of every model-based agent: plan each cell, then choose who transmits."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from vlc_agents.model_based.precoders import Precoders
from vlc_env import Observation, Scenario, pack_action
from vlc_env.arrays import Bools, Floats, Floats32
from vlc_env.spaces.action import schedule_priorities
from vlc_env.spaces.observation import observation_format


class Scheduler(ABC):
    """Subclasses write `choose`. In SecureVLCSchedule-v0 the environment's rates replace `precoders`."""

    options: ClassVar[tuple[str, ...]] = ("precoder",)  # what `make` may set; all but this one are arguments
    weighs_secrecy: ClassVar[bool] = True  # or else it weighs the rate with no eavesdropper

    def __init__(self, scenario: Scenario, precoders: Precoders) -> None:
        self.scenario = scenario
        self._precoders = precoders
        self._format = observation_format(scenario)
        self.forget()

    @classmethod
    def chooses_margins(cls, scenario: Scenario) -> bool:
        """Whether it can choose its own, where the scenario leaves them to the agent."""
        return False

    @classmethod
    def precoder_options(cls, scenario: Scenario) -> dict[str, Any]:
        """A `precoder` that it prefers in this scenario, with that one's options."""
        return {}

    def reset(self, seed: int | None = None) -> None:
        self._precoders.reset(seed)
        self.forget()

    def act(self, observation: Floats32) -> Floats32:
        view = self._format.decode(observation)
        if view.achievable_rate_bps is not None:
            return schedule_priorities(self.choose(view, view.achievable_rate_bps)).astype(np.float32)
        plan = self._precoders.plan(view)
        return pack_action(schedule_priorities(self.choose(view, plan.rate_bps)), plan.alpha, plan.precoders)

    def forget(self) -> None:  # noqa: B027
        """Set up whatever the subclass remembers within an episode."""

    @abstractmethod
    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        """Who is scheduled, given the rate that each user would get."""
