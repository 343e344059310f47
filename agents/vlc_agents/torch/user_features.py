"""`UserFeatures`: the features and choices of `SecureVLCFeatures-v0`, as a wrapper over `SecureVLC-v0`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vlc_agents.interface import FULL
from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats, Floats32
from vlc_env.envs.splitter import with_rivals
from vlc_env.errors import finite_array, require_within
from vlc_env.features.batch import FeatureBatch
from vlc_env.features.layout import CHOICE_LIMIT, PROGRESS, choices_in, feature_names
from vlc_env.sb3 import PerUserVecEnv
from vlc_env.simulation.shaping import charge_for_leaks, shape_rewards


class FeatureBox(Box):
    """A saved model keeps its observation space, and this one says that the model acts through `UserFeatures`."""

    user_features = True


class UserFeatures(VecEnvWrapper):
    """Gives a `PerUserVecEnv` of `SecureVLC-v0` the rows of `SecureVLCFeatures-v0`. New code can use that id instead.

    Args:
        venv: A `PerUserVecEnv` of `SecureVLC-v0`.
        solidarity: The share of its rivals' rewards that a user gets beside its own, from 0 to 1. At 0, every
            user learns to ask for every slot.
        pricing: Whether the environment's rewards are shaped, as `reward="shaped"` shapes the `"esr"` reward. Rewards
            that are shaped already are left as they are.
    """

    def __init__(self, venv: PerUserVecEnv, solidarity: float = 1.0, pricing: bool = True) -> None:
        if not isinstance(venv, PerUserVecEnv):
            raise InputError(f"venv: must be a PerUserVecEnv, not {type(venv).__name__}; other wrappers go around this")
        if (env_id := venv.get_attr("env_id", 0)[0]) != FULL:
            raise InputError(
                f"venv: must have the rows of {FULL}, whose gains the features are made from, not {env_id}"
            )
        if venv.rival_share:
            raise InputError(
                "rival_share: UserFeatures adds the rivals' share itself; leave it out, and set solidarity"
            )
        require_within("solidarity", finite_array("solidarity", solidarity, ()), 0, 1)
        self._users = venv.scenario.n_users
        self._solidarity = solidarity
        self._pricing = pricing
        self._returns = np.zeros(venv.num_envs)
        self._received_bps, self._leaked_bps = np.zeros(
            (2, venv.num_envs // self._users)
        )  # each room's, over its slots
        self._batches: list[tuple[list[int], FeatureBatch]] = []
        forms_cells = venv.scenario.cell_formation == "agent"
        self.feature_names = feature_names(forms_cells)
        self.choice_names = choices_in(venv.scenario)
        self._width = len(self.feature_names)
        self._choices = len(self.choice_names)
        low, high = np.full((2, self._width), [[-np.inf], [np.inf]], np.float32)
        shares = [PROGRESS.time, PROGRESS.near_end, PROGRESS.unblocked]
        low[shares] = 0
        high[shares] = 1
        super().__init__(venv, FeatureBox(low, high), Box(-CHOICE_LIMIT, CHOICE_LIMIT, (self._choices,), np.float32))

    def reset(self) -> Floats32:
        rows = self.venv.reset()
        self._returns[:] = self._received_bps[:] = self._leaked_bps[:] = 0
        self._group_rooms()
        return self._features_of(rows)

    def step_async(self, actions: Floats32) -> None:
        if np.size(actions) != self.num_envs * self._choices:
            raise InputError(f"action must have shape {(self.num_envs, self._choices)}, not {np.shape(actions)}")
        choices = np.reshape(actions, (-1, self._users * self._choices))
        rows = np.empty((len(choices), self._users * self.venv.action_space.shape[0]), np.float32)  # type: ignore[index]
        for rooms, batch in self._batches:
            rows[rooms] = batch.actions_for(choices[rooms])
        self.venv.step_async(rows)

    def step_wait(self) -> VecEnvStepReturn:
        rows, own, dones, infos = self.venv.step_wait()
        rewards = own.reshape(-1, self._users).astype(np.float64)
        rates_bps = np.reshape([info["secrecy_rate_bps"] for info in infos], rewards.shape)
        for rooms, batch in self._batches:
            paid = rewards[rooms]
            if self._pricing:
                shape_rewards(batch, rates_bps[rooms], paid)
                if batch.scenario.margins_db is not None:
                    self._price_leaks(batch.scenario, rooms, infos, paid)
                paid = np.where(self._already_shaped[rooms, None], rewards[rooms], paid)
            rewards[rooms] = with_rivals(paid, batch.conflicts, self._solidarity)
        self._returns += rewards.ravel()
        if dones.any():
            last = np.array([info.get("terminal_observation", row) for info, row in zip(infos, rows, strict=True)])
            for entry, features in zip(np.flatnonzero(dones), self._features_of(last)[dones], strict=True):
                infos[entry]["terminal_observation"] = features
                infos[entry]["episode"]["r"] = self._returns.item(entry)
            ended = dones[:: self._users]
            self._returns[dones] = self._received_bps[ended] = self._leaked_bps[ended] = 0
            self._group_rooms()
        return self._features_of(rows), rewards.astype(np.float32).ravel(), dones, infos

    def _price_leaks(self, scenario: Scenario, rooms: list[int], infos: list[Any], rewards: Floats) -> None:
        by_room = [infos[room * self._users : (room + 1) * self._users] for room in rooms]
        sent_bps, secret_bps, leaked = (
            np.array([[info[key] for info in own] for own in by_room])
            for key in ("sent_bps", "secrecy_rate_bps", "leaked")
        )
        self._received_bps[rooms] += np.where(leaked, sent_bps, secret_bps).sum(axis=1)
        self._leaked_bps[rooms] += sent_bps.sum(axis=1, where=leaked)
        totals = self._received_bps[rooms], self._leaked_bps[rooms]
        charge_for_leaks(scenario.leak_limit, scenario.bandwidth_hz, *totals, sent_bps, leaked, rewards)

    def _group_rooms(self) -> None:
        """Rooms may have been given scenarios of their own."""
        groups: dict[Scenario, list[int]] = {}
        first_users = range(0, self.num_envs, self._users)
        self._already_shaped = np.array(
            [each.reward == "shaped" for each in self.venv.get_attr("settings", first_users)]
        )
        for room, scenario in enumerate(self.venv.get_attr("scenario", first_users)):
            groups.setdefault(scenario, []).append(room)
        if groups != {batch.scenario: rooms for rooms, batch in self._batches}:
            self._batches = [(rooms, FeatureBatch(scenario, len(rooms))) for scenario, rooms in groups.items()]

    def _features_of(self, rows: Any) -> Floats32:
        observations = rows.reshape(self.num_envs // self._users, -1)
        features = np.empty((len(observations), self._users, self._width), np.float32)
        for rooms, batch in self._batches:
            features[rooms] = batch.describe(observations[rooms])
        return features.reshape(self.num_envs, -1)
