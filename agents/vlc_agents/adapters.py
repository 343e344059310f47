"""Lets an agent written for one of the three environments, or for threshold cells, play another."""

from typing import Any

import gymnasium as gym
import numpy as np

from vlc_agents.built_in import require_plain
from vlc_agents.interface import FULL, PICK, SCHEDULE, Agent, Env, Factory, env_id_of, scenario_of, seed_action_spaces
from vlc_agents.model_based.precoders import BestPrecoders
from vlc_env import InputError, pack_action
from vlc_env.arrays import Floats32
from vlc_env.errors import finite_array
from vlc_env.simulation.transmission import NOT_THIS_SLOT
from vlc_env.spaces.action import PRIORITY, admitted, as_action, schedule_priorities
from vlc_env.spaces.observation import CONFLICTS, PICK_COLUMNS, ObservationFormat, observation_format
from vlc_env.spaces.picks import Picks


class _Adapter:
    """`inner` is the environment that the agent was made for. It is never stepped."""

    def __init__(self, agent: Agent, inner: Env) -> None:
        self.agent, self._inner, self._scenario = agent, inner, scenario_of(inner)

    def reset(self, seed: int | None = None) -> None:
        seed_action_spaces(self._inner, seed)
        self.agent.reset(seed=seed)

    def _priorities(self, observation: Floats32) -> Any:
        return finite_array("action", self.agent.act(observation), (self._scenario.n_users,)).clip(-1, 1)


class _SchedulerInFull(_Adapter):
    def __init__(self, agent: Agent, inner: Env) -> None:
        super().__init__(agent, inner)
        self._precoders, self._format = BestPrecoders(self._scenario), observation_format(self._scenario)

    def reset(self, seed: int | None = None) -> None:
        self._precoders.reset(seed)
        super().reset(seed)

    def act(self, observation: Floats32) -> Floats32:
        plan = self._precoders.plan(self._format.decode(observation))
        return pack_action(self._priorities(self._format.with_rates(observation, plan.rate_bps)), *plan[:2])


class _PickerInSchedule(_Adapter):
    def act(self, observation: Floats32) -> Floats32:
        picks = Picks(observation, self._scenario.n_users)
        while picks.admits(self.agent.act(picks.observation())):
            pass
        return picks.priorities()


class _SchedulerInPick(_Adapter):
    def act(self, observation: Floats32) -> Any:
        rows = np.reshape(observation, (self._scenario.n_users, -1))
        admitted, allowed = rows[:, -PICK_COLUMNS:].T > 0
        if not admitted.any():
            self._wishes = self._priorities(rows[:, :-PICK_COLUMNS].ravel())
        return np.argmax(np.append(np.where(allowed & (self._wishes > NOT_THIS_SLOT), self._wishes, -3), -2))


class _WithThresholdCells(_Adapter):
    """Hides the candidates from an agent that does not form cells, and claims whole cells for the users it admits."""

    def __init__(self, agent: Agent, inner: Env, form: ObservationFormat) -> None:
        super().__init__(agent, inner)
        self._format = form

    def act(self, observation: Floats32) -> Floats32:
        users = self._scenario.n_users
        rows = np.delete(np.reshape(observation, (users, -1)), self._format.candidates, axis=1)
        action = as_action(self.agent.act(rows.ravel()), self._inner.action_space.shape).reshape(users, -1)  # type: ignore[arg-type]
        action = np.hstack([action, np.zeros((users, self._format.cell_aps), np.float32)])
        chosen = admitted(finite_array("action", action[:, PRIORITY]), rows[:, CONFLICTS : CONFLICTS + users] > 0)
        action[:, PRIORITY] = schedule_priorities(chosen)
        return action.ravel()


def adapted(factory: Factory, written_for: str, env: Env) -> Agent:
    """An agent for `env`, from a factory of agents for the id `written_for` and threshold cells.

    It sees what it would see there.
    """
    playing, scenario = env_id_of(env), scenario_of(env)
    if playing == written_for and scenario.cell_formation == "threshold":
        return factory(env)
    if written_for == FULL != playing:
        raise InputError(f"this agent chooses its own precoders, so it needs {FULL}, not {playing}")
    require_plain(env, f"an agent for {written_for} with threshold cells")
    if scenario.cell_formation == "agent":
        inner = gym.make(FULL, scenario=scenario, cell_formation="threshold")
        return _WithThresholdCells(adapted(factory, written_for, inner), inner, observation_format(scenario))
    if playing == FULL and written_for == PICK:
        return adapted(lambda inner: adapted(factory, PICK, inner), SCHEDULE, env)
    agent = factory(inner := gym.make(written_for, scenario=scenario))
    if getattr(agent, "plays_in", inner) is not inner:
        raise InputError(
            "the agent needs wrappers, which cannot be applied from inside another environment; "
            f"score it as vlc_agents.Policy(model, env_id={written_for!r}, wrap=...)"
        )
    adapters: dict[str, Any] = {FULL: _SchedulerInFull, SCHEDULE: _PickerInSchedule, PICK: _SchedulerInPick}
    return adapters[playing](agent, inner)


def forming_cells(factory: Factory, env: Env) -> Agent:
    """An agent that shares out the APs, or an error where the scenario does not let it."""
    if scenario_of(env).cell_formation != "agent":
        raise InputError(
            'this agent forms cells, so it needs cell_formation = "agent", as in the scenarios cells and crowd'
        )
    return factory(env)


def with_best_precoders(factory: Factory, env: Env) -> Agent:
    """An agent for `env` from a factory of agents for SecureVLCSchedule-v0. It sees what it would see there."""
    return adapted(factory, SCHEDULE, env)
