"""The batched environments behind `gym.make_vec`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from vlc_env.arrays import Bools, Floats, Floats32
from vlc_env.config import limits
from vlc_env.config.loading import ScenarioSource
from vlc_env.envs.attributes import SettingAttributes
from vlc_env.envs.batch import Batch
from vlc_env.envs.core import INTERRUPTED, Core, FeatureCore, ScheduleCore
from vlc_env.envs.room import Room
from vlc_env.envs.settings import SETTING_KEYS, Settings, first_settings
from vlc_env.envs.spec import LiveSpec
from vlc_env.envs.threads import useful_threads
from vlc_env.errors import InputError, finite_array, unknown_name, whole_number
from vlc_env.simulation.rooms import Rooms
from vlc_env.spaces.action import NOT_FINITE, ActionBox, all_finite, as_action
from vlc_env.spaces.observation import note_scenario
from vlc_env.values import plain


class _BatchedRoom(Room):
    """Stands where `SyncVectorEnv.envs` has an environment."""

    def __init__(self, batch: "SecureVLCVectorEnv", settings: Settings) -> None:
        super().__init__(settings, batch.render_mode)
        self._batch = batch
        self.core_class = batch.core_class
        self.observation_space = batch.single_observation_space
        self.action_space = batch.single_action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = np.array([room is self for room in self._batch.envs])
        return self._batch.restart(mask, [seed] * len(mask), [options] * len(mask))[mask][0], {}

    def step(self, action: Any) -> Any:
        raise InputError("step: the rooms of a batch step together; call the batch's own step()")


class SecureVLCVectorEnv(SettingAttributes, LiveSpec, VectorEnv):
    """`num_envs` copies of `SecureVLCEnv` that behave as Gymnasium's `SyncVectorEnv` of them does.

    `threads` defaults to as many cores as a step is heavy enough to gain from. Results do not depend on it.
    """

    core_class: ClassVar[type[Core]] = Core

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "paper",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **keys: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.render_mode = render_mode
        modes = [mode.value for mode in AutoresetMode]
        if getattr(autoreset_mode, "value", autoreset_mode) not in modes:
            raise unknown_name("autoreset_mode", autoreset_mode, modes)
        self.metadata = {**Room.metadata, "autoreset_mode": AutoresetMode(autoreset_mode)}
        settings = first_settings(self.core_class.default_reward, scenario, max_episode_steps, keys)
        self.single_observation_space, self.single_action_space = spaces = self.core_class.spaces(settings.scenario)
        one = self.core_class(settings, 1).rooms
        threads = useful_threads(one, self.num_envs, self.core_class.kind != "full") if threads is None else threads
        # Observations on their way to the agent take about as much again.
        limits.require_at_most(f"bytes for num_envs={num_envs}", 2 * one.room_bytes * self.num_envs, limits.BATCH_BYTES)
        self._observation_shape, self._action_shape = ((self.num_envs, *space.shape) for space in spaces)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        unit_box = isinstance(self.single_action_space, ActionBox)
        self.action_space = ActionBox(self._action_shape) if unit_box else batch_space(spaces[1], self.num_envs)
        self._ended = np.zeros(self.num_envs, bool)
        self._ended_count = 0
        self.envs = [_BatchedRoom(self, settings) for _ in range(self.num_envs)]
        self._step_limit: Any = math.inf if max_episode_steps in (None, -1) else max_episode_steps
        self._batch = Batch(self.envs, whole_number("threads", threads, 1, limits.THREADS), self._step_limit)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Environment i gets seed + i, or the i-th of a list. `options["reset_mask"]` resets only some."""
        options = dict(options or {})
        count = self.num_envs
        seeds = plain(seed)
        mask = finite_array("options['reset_mask']", options.pop("reset_mask", np.ones(count)), (count,)) != 0
        if seeds is not None and not isinstance(seeds, Sequence):
            seeds = range(first := whole_number("seed", seeds, 0), first + count)
        if seeds is not None and len(seeds) != count:
            raise InputError(f"seed: has {len(seeds)} entries, but num_envs is {count}")
        return self.restart(mask, seeds or (), [options] * count if options else ()), {}

    def restart(self, mask: Bools, seeds: Sequence[Any] = (), options: Sequence[Any] = ()) -> Floats32:
        """`reset`, with options of its own for each environment."""
        if (self._batch.interrupted or not self._batch.started) and not mask.all():
            raise ResetNeeded("reset every environment before resetting some with reset_mask")
        self._batch.start(mask, seeds, options)
        note_scenario(self.single_observation_space, self.scenario)
        return self._advance(None, any_started=True)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        batch = self._batch
        mode = self.autoreset_mode
        self.require_ready()
        actions = as_action(actions, self._action_shape)
        if not all_finite(actions.ravel()):
            raise InputError(NOT_FINITE)
        # These restart in this step, and play nothing.
        resting = self._ended
        resting_count = self._ended_count
        playing = ~resting
        batch.interrupted = True
        if not (resting_count or batch.has_own_reward_or_cost):
            observations = self._advance(actions)
        else:
            if resting_count < self.num_envs:
                batch.advance(actions, None, playing=playing)
            try:
                batch.apply_own_rewards_and_costs(playing)
            finally:  # the slot stands even if such a function raises, so the episodes can go on
                batch.interrupted = False
                observations = self.restart(resting) if resting_count else self._advance(None)
        truncated = self._ended.copy()
        rewards = np.where(playing, batch.rewards(), 0.0) if resting_count else batch.rewards()
        any_ended = self._ended_count > 0
        terminated = batch.at_last_slot() if any_ended else np.zeros(self.num_envs, bool)
        if mode is AutoresetMode.SAME_STEP and any_ended:
            observations, info = self._restart_now(truncated, observations)
        elif any_ended or resting_count or batch.mixed:
            info = _masked(*batch.info(any_ended), playing)
        else:
            info, _ = batch.info(any_ended=False)
            info.update(zip(["_" + key for key in info], np.ones((len(info), self.num_envs), bool), strict=True))
        return observations, rewards, terminated, truncated, info

    def watch(self, on_played: Callable[[Rooms], None]) -> None:
        """Have each slot shown to a function, before the next one's channels are found. It needs `threads=1`."""
        self._batch.on_played = on_played

    def require_ready(self) -> None:
        """Raise `ResetNeeded` unless the batch can step."""
        if not self._batch.started:
            raise ResetNeeded("call reset() before step()")
        if self._batch.interrupted:
            raise ResetNeeded(INTERRUPTED)
        if self._ended_count and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("an episode is over and autoreset is disabled: reset it before step()")

    def _advance(self, actions: Floats32 | None, any_started: bool = False) -> Floats32:
        """Play any actions, and give the coming slot's observations."""
        batch = self._batch
        batch.interrupted = True
        batch.advance(actions, observations := np.empty(self._observation_shape, np.float32), any_started)
        batch.interrupted = False
        self._ended = batch.ended()
        self._ended_count = int(np.count_nonzero(self._ended))
        if self.render_mode == "human":
            self.render()
        return observations

    def _restart_now(self, ended: Bools, observations: Floats32) -> tuple[Floats32, dict[str, Any]]:
        final_observations = np.full(self.num_envs, None, dtype=object)
        for room in np.flatnonzero(ended):
            final_observations[room] = observations[room]
        info = _masked(*self._batch.info(True), ~ended) | {"final_obs": final_observations, "_final_obs": ended.copy()}
        info |= {"final_info": _masked(*self._batch.info(True), ended), "_final_info": ended.copy()}
        return self.restart(ended), info

    def conflicts(self) -> Bools:
        """Which users conflict in the coming slot, (rooms, users, users)."""
        return self._batch.conflicts()

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **kwargs: Any) -> None:
        for room in getattr(self, "envs", ()):
            room.close()

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each environment's attribute of that name, called if it is a method."""
        found = (getattr(room, name) for room in self.envs)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        if name in SETTING_KEYS:  # a function among these is a value, and is not to be called
            return tuple(getattr(room, name) for room in self.envs)
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """A list or a tuple has a value for each environment. Anything else is for all of them."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{name}: has {len(values)} values, but a list needs one for each of {self.num_envs} envs")
        if name in SETTING_KEYS:
            return self._change([{name: value} for value in values])
        for room, value in zip(self.envs, values, strict=True):
            room.set_wrapper_attr(name, value)

    def set_scenario(self, **keys: Any) -> None:
        """Change scenario keys in every environment, from its next reset on."""
        self._change([keys] * self.num_envs)

    def _change(self, changes: list[dict[str, Any]]) -> None:
        """All take effect, or none does. Rooms that are alike are checked once."""
        pairs = list(zip(self.envs, changes, strict=True))
        checked = {}
        identities = [(id(room.next_settings), *map(id, keys.values())) for room, keys in pairs]
        for identity, (room, keys) in zip(identities, pairs, strict=True):
            if identity not in checked:
                checked[identity] = room.checked_settings(**keys)
        for identity, room in zip(identities, self.envs, strict=True):
            room.next_settings = checked[identity]

    def first_rooms(self, name: str) -> Any:
        return getattr(self.envs[0], name)

    @property
    def next_settings(self) -> Settings:
        return self.envs[0].next_settings

    @property
    def longest_episode_steps(self) -> int:
        return int(min(super().longest_episode_steps, self._step_limit))

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self.metadata["autoreset_mode"]

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        return self.get_attr("np_random")

    @property
    def np_random_seed(self) -> Any:
        return self.get_attr("np_random_seed")


# skrl looks for Gymnasium's class among the direct bases only, so each of these names it again.
class SecureVLCScheduleVectorEnv(SecureVLCVectorEnv, VectorEnv):
    """`num_envs` copies of `SecureVLCScheduleEnv`."""

    core_class = ScheduleCore


class SecureVLCFeaturesVectorEnv(SecureVLCVectorEnv, VectorEnv):
    """`num_envs` copies of `SecureVLCFeaturesEnv`."""

    core_class = FeatureCore

    def raw_observation(self) -> Floats32:
        """What a batch of `SecureVLC-v0` would show now, (environments, observation)."""
        return np.stack(self.call("raw_observation"))


def _masked(info: dict[str, Any], present: dict[str, Bools], wanted: Bools) -> dict[str, Any]:
    """Gymnasium's form of a batched info: zeros where a room has none, and a `_key` mask beside each key."""
    masked = {}
    for key, values in info.items():
        mask = wanted & present[key] if key in present else wanted.copy()
        if count := np.count_nonzero(mask):
            if count < len(mask):
                values[~mask] = 0
            masked[key] = values
            masked["_" + key] = mask
    return masked
