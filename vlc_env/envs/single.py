"""The single environments."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete

from vlc_env.arrays import Bools, Floats32
from vlc_env.config.loading import ScenarioSource
from vlc_env.envs.core import ALL, INTERRUPTED, FeatureCore, ScheduleCore
from vlc_env.envs.room import Room
from vlc_env.envs.settings import first_settings, step_limit_of_make
from vlc_env.simulation.guarantees import episode_scores
from vlc_env.simulation.rooms import Rooms
from vlc_env.spaces.action import as_action
from vlc_env.spaces.observation import note_scenario, observation_format
from vlc_env.spaces.picks import Picks

Step = tuple[Floats32, float, bool, bool, dict[str, Any]]


class SecureVLCEnv(Room):
    """Schedule users, split each cell's power between signal and jamming, and choose its precoder.

    With U users and cells of at most M APs:

    - observation, (U (8 + U + M + U M),): a row a user of 8 scalars, its conflicts, and its cell's
      gains at itself and at every other user. A guarantee on delay adds 3 columns for its queue.
      `decode_observation` gives physical units.
    - action, (U (2 + M),) in [-1, 1]: a row a user of priority, 2 alpha - 1 and precoder.
      With `cell_formation = "agent"`, each row of both has M more: the candidate APs, and the claims on them.
      With `margins_db = "agent"`, each row of the action ends with the two margins, over 64 dB.
    - reward: minus the drift-plus-penalty. `reward=` may instead be `"esr"`, `"shaped"` or a function.
    - ending: terminated, and also truncated, after `episode_slots` slots.

    Args:
        scenario: A name, a TOML path, a dict or a `Scenario`.
        render_mode: `"rgb_array"`, `"human"` or None.
        **keys: `reward`, `guarantee_weight`, `cost` and `user_rewards`; and scenario keys, to override.
    """

    def __init__(self, scenario: ScenarioSource = "paper", *, render_mode: str | None = None, **keys: Any) -> None:
        step_limit = None if isinstance(self, SecureVLCPickEnv) else step_limit_of_make(self)
        super().__init__(first_settings(self.core_class.default_reward, scenario, step_limit, keys), render_mode)
        self.observation_space, self.action_space = spaces = self.core_class.spaces(self.scenario)
        self._playing = self.core_class(self.next_settings, 1)
        self._observation_shape, self._action_shape = (space.shape for space in spaces)
        self.resets = 0
        self._slots_left = 0
        self.last_action = np.empty(0, np.float32)
        self.on_played: Callable[[Rooms], None] | None = None  # it is called before the next slot's channels are found
        self._why_no_step = "call reset() before step()"

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes the users' positions and all later randomness.
            options: May fix `positions_m`, (users, 2), and `unblocked`, (slots, users).

        Returns:
            The observation of the first slot, and an empty `info`.
        """
        core = self._playing
        if core.settings is not self.next_settings:
            core = self.core_class(self.next_settings, 1)
        fixed = core.rooms.episodes.check_options(options)
        rng = self.seed_stream(seed)
        self._slots_left = 0
        self._why_no_step = INTERRUPTED
        core.rooms.start(np.zeros(1, np.int64), [rng], [fixed])
        self._core = self._playing = core
        note_scenario(self.observation_space, core.settings.scenario)
        observation = core.observe(np.empty(self._observation_shape, np.float32), True)
        self.resets = self.resets + 1
        self._slots_left = core.settings.scenario.episode_slots
        self._why_no_step = "the episode is over: call reset() before step()"
        if self.unwrapped_step is not None:
            self.unwrapped_step.update(observation=observation.copy(), conflicts=core.rooms.conflicts[0].copy())
        if self.render_mode == "human":
            self.render()
        return observation, {}

    def step(self, action: Any) -> Step:
        """Play one slot.

        Args:
            action: A point of `action_space`. Finite values outside it are clipped.

        Returns:
            Gymnasium's five values. `info` has each user's rate and ESR in bit/s, and on the last step the score.
        """
        core = self._playing
        if not self._slots_left:
            raise ResetNeeded(self._why_no_step)
        self.last_action = as_action(action, self._action_shape)
        core.play(self.last_action, ALL, self.on_played is not None)
        self._slots_left -= 1
        try:
            if self.on_played is not None:
                self.on_played(core.rooms)
            if core.has_own_reward_or_cost:
                core.apply_own_reward_and_cost()
        finally:  # the slot stands even if such a function raises, so the episode can go on
            try:
                observation = core.observe(np.empty(self._observation_shape, np.float32), False)
            except BaseException:
                self._slots_left = 0
                self._why_no_step = INTERRUPTED
                raise
        info = core.info(0)
        is_over = not self._slots_left
        if is_over:
            info |= {key: values[0] for key, values in episode_scores(core.rooms).items()}
        if self.unwrapped_step is not None:
            played = {"observation": observation, "conflicts": core.rooms.conflicts[0], "action": self.last_action}
            self.unwrapped_step = copy.deepcopy(played | {"info": info})
        if self.render_mode == "human":
            self.render()
        return observation, core.rooms.reward.item(), is_over, is_over, info

    def observe(self) -> Floats32:
        """The observation of the coming slot, once more."""
        return self.core("observe()").observe(np.empty(self._observation_shape, np.float32), False)


class SecureVLCScheduleEnv(SecureVLCEnv):
    """Schedule users; every cell uses `best_precoder`.

    - observation, (U (9 + U),): a row a user of the same 8 scalars, its conflicts and its achievable rate.
    - action, (U,) in [-1, 1]: the priorities.
    - reward and ending: as in `SecureVLCEnv`.
    """

    core_class = ScheduleCore


class SecureVLCFeaturesEnv(SecureVLCEnv):
    """The episodes of `SecureVLC-v0`, in a form that stock algorithms learn from.

    With U users, whatever the number of APs:

    - observation, (53 U,): a row a user, of features of its guarantee, its cell, its four loudest eavesdroppers and
      the users that it conflicts with. `feature_names` names the columns.
    - action, (8 U,) in [-3, 3]: a row a user, of a priority, a power split, and the weights of a regularised
      zero-forcing precoder. `choice_names` names the columns.
      With `cell_formation = "agent"`, the rows have 95 and 14 columns: they add the candidate APs, and claims on them.
      With `margins_db = "agent"`, a row of the action ends with two more, for the margins.
    - reward: `"shaped"` by default, which is the gain in ESR with a price on falling behind one's guarantee.
    - ending: terminated, and also truncated, after `episode_slots` slots.
    """

    core_class = FeatureCore


class SecureVLCPickEnv(SecureVLCScheduleEnv):
    """Schedule users one at a time; every cell uses `best_precoder`.

    - observation, (U (11 + U),): the scheduling environment's rows, then "admitted" and "allowed".
    - action, `Discrete(U + 1)`: admit that user, or with U end the slot. A pick that is not allowed ends it too.
    - reward: 0 for admitting a user, and the slot's reward for ending it.
    - ending: as in `SecureVLCEnv`.
    """

    env_id = "SecureVLCPick-v0"

    def __init__(self, scenario: ScenarioSource = "paper", *, render_mode: str | None = None, **keys: Any) -> None:
        super().__init__(scenario, render_mode=render_mode, **keys)
        users = self.scenario.n_users
        self.observation_space = Box(*observation_format(self.scenario).rows["pick"].bounds(users))
        self.action_space = Discrete(users + 1)

    @property
    def longest_episode_steps(self) -> int:
        """A slot takes a step for each user that is admitted, and one to end it."""
        return super().longest_episode_steps * (self.next_settings.scenario.n_users + 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        self._format = observation_format(self.scenario)
        self._picks = Picks(observation, self._format)
        return self._picks.observation(), info

    def step(self, action: Any) -> Step:
        if not self._slots_left:
            raise ResetNeeded(self._why_no_step)
        if self._picks.admits(action):
            info: dict[str, Any] = {"cost": np.float64(0)}
            if self._playing.settings.user_rewards:
                info["user_reward"], info["user_cost"] = np.zeros((2, self.scenario.n_users))
            return self._picks.observation(), 0.0, False, False, info
        observation, *outcome = super().step(self._picks.priorities())
        self._picks = Picks(observation, self._format)
        return self._picks.observation(), *outcome  # type: ignore[return-value]

    def observe(self) -> Floats32:
        self.core("observe()")
        return self._picks.observation()

    def action_masks(self) -> Bools:
        """Which picks are allowed, (U + 1,). Ending the slot always is."""
        self.core("action_masks()")
        return self._picks.mask()
