"""`UserFeatures`: shows each user features, takes its choices, and pays it for its rivals' rewards too."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vlc_agents.learned.user_choices import LIMIT, actions_of, choice_count
from vlc_agents.learned.user_view import Sight, feature_count, sight_of
from vlc_env import InputError, Scenario, decode_observation
from vlc_env.arrays import Floats, Floats32
from vlc_env.errors import finite_array, require_within
from vlc_env.physics.queues import services
from vlc_env.sb3 import PerUserVecEnv
from vlc_env.spaces.observation import observation_format

_PRICE, _GROWTH, _HIGHEST_PRICE, _SOFT_LIMIT = 2.0, 4, 60.0, 10.0  # a slot's service is worth about 5


def _priced(rewards: Floats32, rates_bps: Floats, sight: Sight, scenario: Scenario) -> Floats:
    """Each user's reward, and pay for the need that it covered, at a price that rises with its lag."""
    theta, needs_bps = scenario.user_qos_exponents, scenario.user_bandwidths_bps
    covered = (
        rates_bps / needs_bps
        if scenario.guarantee == "delay"
        else services(theta, rates_bps) / services(theta, needs_bps)
    )
    pay = np.minimum(_PRICE * sight.lag**_GROWTH, _HIGHEST_PRICE) * np.log1p(np.minimum(covered, sight.owed))
    # A large penalty grows only as a logarithm, or a user whom nothing can save would drown out all the others.
    return np.maximum(rewards, 0) + pay - _SOFT_LIMIT * np.log1p(np.maximum(-rewards, 0) / _SOFT_LIMIT)


class FeatureBox(Box):
    """A saved model keeps its observation space, and this one says that the model acts through `UserFeatures`."""

    user_features = True


class UserFeatures(VecEnvWrapper):
    """Gives a `PerUserVecEnv` of `SecureVLC-v0` spaces that are the same for any number of users and APs.

    Each user sees features of its own cell, its loudest eavesdroppers, its guarantee and its rivals. It chooses a
    priority, a power split and how much to shun each of those eavesdroppers, from which its precoder follows. Any
    algorithm for continuous actions trains on it with `"MlpPolicy"`, and `evaluate` takes the model as it is.

    The time left is a feature, so an episode's end is not bootstrapped.

    Args:
        venv: A `PerUserVecEnv`.
        solidarity: The share of its rivals' rewards that a user is paid beside its own, from 0 to 1. At 0, every
            user learns to ask for every slot.
        pricing: Whether each user has a multiplier on its guarantee, which rises as it falls behind, and large
            penalties are softened. Without it, users are paid the environment's own rewards.
    """

    def __init__(self, venv: PerUserVecEnv, solidarity: float = 1.0, pricing: bool = True) -> None:
        if not isinstance(venv, PerUserVecEnv):
            raise InputError(f"venv: must be a PerUserVecEnv, not {type(venv).__name__}; other wrappers go around this")
        self._users, self._solidarity, form = venv.users, solidarity, observation_format(venv.scenario)
        self._pricing = pricing
        require_within("solidarity", finite_array("solidarity", solidarity, ()), 0, 1)
        if venv.observation_space.shape != (form.width(schedule_only=False),):
            raise InputError("venv: must have the rows of SecureVLC-v0, whose gains the features are made from")
        forms_cells = form.candidate_columns > 0
        self._width = feature_count(forms_cells)
        low, high = np.full((2, self._width), [[-np.inf], [np.inf]], np.float32)
        low[:3], high[:3] = 0, 1  # a saved model whose last observations left these bounds had them normalised
        features = FeatureBox(low, high)
        super().__init__(venv, features, Box(-LIMIT, LIMIT, (choice_count(forms_cells),), np.float32))

    def reset(self) -> Floats32:
        rows = self.venv.reset()
        self._find_scenarios()
        return self._see(rows)

    def step_async(self, actions: Floats32) -> None:
        choices = np.reshape(actions, (-1, self._users, np.shape(actions)[-1]))
        rows = np.empty((len(choices), self._users * self.venv.action_space.shape[0]), np.float32)  # type: ignore[index]
        for rooms, sight in self._sights:
            rows[rooms] = actions_of(sight, choices[rooms])
        self.venv.step_async(rows)

    def step_wait(self) -> VecEnvStepReturn:
        rows, own, dones, infos = self.venv.step_wait()
        rewards = own.reshape(-1, self._users).copy()
        rates_bps = np.reshape([info["secrecy_rate_bps"] for info in infos], rewards.shape)
        for (rooms, sight), scenario in zip(self._sights, self._rooms, strict=True):
            shaped = _priced(rewards[rooms], rates_bps[rooms], sight, scenario) if self._pricing else rewards[rooms]
            rewards[rooms] = shaped + self._solidarity * np.einsum("rij,rj->ri", sight.conflicts, shaped)
        if dones.any():
            last = np.array([info.get("terminal_observation", row) for info, row in zip(infos, rows, strict=True)])
            for entry, features in zip(np.flatnonzero(dones), self._see(last)[dones], strict=True):
                cut_short = "mean_esr_bps" not in infos[entry]
                infos[entry] |= {"terminal_observation": features, "TimeLimit.truncated": cut_short}
            self._find_scenarios()
        return self._see(rows), rewards.ravel(), dones, infos

    def _find_scenarios(self) -> None:
        """Rooms may have been given scenarios of their own."""
        self._rooms: dict[Any, list[int]] = {}
        for room, scenario in enumerate(self.venv.get_attr("scenario", range(0, self.num_envs, self._users))):
            self._rooms.setdefault(scenario, []).append(room)

    def _see(self, rows: Any) -> Floats32:
        observations = rows.reshape(self.num_envs // self._users, -1)
        features = np.empty((len(observations), self._users, self._width), np.float32)
        self._sights: list[tuple[list[int], Sight]] = []
        for scenario, rooms in self._rooms.items():
            sight = sight_of(decode_observation(observations[rooms], scenario), scenario)
            self._sights.append((rooms, sight))
            features[rooms] = sight.features
        return features.reshape(self.num_envs, -1)
