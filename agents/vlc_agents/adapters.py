"""Lets an agent written for one of the three environments play another."""

from typing import Any

import gymnasium as gym
import numpy as np

from vlc_agents.interface import FULL, PICK, SCHEDULE, Agent, Env, Factory, env_id_of, scenario_of
from vlc_agents.precoders import BestPrecoders
from vlc_agents.wrapped import altering_wrappers, require_plain
from vlc_env import InputError, Scenario, pack_action
from vlc_env.arrays import Floats32
from vlc_env.errors import finite_array
from vlc_env.simulation.transmission import NOT_THIS_SLOT
from vlc_env.spaces.observation import PICK_COLUMNS, observation_format
from vlc_env.spaces.picks import Picks


class _Adapter:
    def __init__(self, agent: Agent, scenario: Scenario) -> None:
        self._agent, self._scenario = agent, scenario

    def reset(self, seed: int | None = None) -> None:
        self._agent.reset(seed=seed)

    def _priorities(self, observation: Floats32) -> Any:
        return finite_array("action", self._agent.act(observation), (self._scenario.n_users,)).clip(-1, 1)


class _SchedulerInFull(_Adapter):
    def __init__(self, agent: Agent, scenario: Scenario) -> None:
        super().__init__(agent, scenario)
        self._precoders, self._format = BestPrecoders(scenario), observation_format(scenario)

    def reset(self, seed: int | None = None) -> None:
        self._precoders.reset(seed)
        super().reset(seed)

    def act(self, observation: Floats32) -> Floats32:
        plan = self._precoders.plan(self._format.decode(observation))
        return pack_action(self._priorities(self._format.with_rates(observation, plan.rate_bps)), *plan[:2])


class _PickerInSchedule(_Adapter):
    def act(self, observation: Floats32) -> Floats32:
        picks = Picks(observation, self._scenario.n_users)
        while picks.admits(self._agent.act(picks.observation())):
            pass
        return picks.priorities()


class _SchedulerInPick(_Adapter):
    def act(self, observation: Floats32) -> Any:
        rows = np.reshape(observation, (self._scenario.n_users, -1))
        admitted, allowed = rows[:, -PICK_COLUMNS:].T > 0
        if not admitted.any():
            self._wishes = self._priorities(rows[:, :-PICK_COLUMNS].ravel())
        return np.argmax(np.append(np.where(allowed & (self._wishes > NOT_THIS_SLOT), self._wishes, -3), -2))


def adapted(factory: Factory, written_for: str, env: Env) -> Agent:
    """An agent for `env`, from a factory of agents for the id `written_for`. It sees what it would see there."""
    playing, scenario = env_id_of(env), scenario_of(env)
    if playing == written_for:
        return factory(env)
    if written_for == FULL:
        raise InputError(f"this agent chooses its own precoders, so it needs {FULL}, not {playing}")
    require_plain(env, f"an agent for {written_for}")
    if playing == FULL and written_for == PICK:
        return adapted(lambda inner: adapted(factory, PICK, inner), SCHEDULE, env)
    agent = factory(gym.make(written_for, scenario=scenario))
    if wrappers := altering_wrappers(getattr(agent, "plays_in", None)):
        raise InputError(
            f"the agent needs the wrapper {wrappers[0]}, which cannot be applied from inside another environment; "
            f"score it as vlc_agents.Policy(model, env_id={written_for!r}, wrap=...)"
        )
    adapters: dict[str, Any] = {FULL: _SchedulerInFull, SCHEDULE: _PickerInSchedule, PICK: _SchedulerInPick}
    return adapters[playing](agent, scenario)


def with_best_precoders(factory: Factory, env: Env) -> Agent:
    """An agent for `env` from a factory of agents for SecureVLCSchedule-v0. It sees what it would see there."""
    return adapted(factory, SCHEDULE, env)
