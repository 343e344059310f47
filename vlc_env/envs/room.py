"""What one room offers, whether it is a single environment or stands in a batch."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from vlc_env.arrays import Floats32
from vlc_env.config.loading import load_scenario
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.envs.attributes import SettingAttributes, refuse_misspelt
from vlc_env.envs.core import Core, FeatureCore
from vlc_env.envs.settings import Settings
from vlc_env.envs.spec import LiveSpec
from vlc_env.errors import InputError, finite_array, unknown_name, whole_number
from vlc_env.plugins import resolve
from vlc_env.simulation.network import Network, network_of
from vlc_env.simulation.site import build_site
from vlc_env.spaces.action import encode_action, schedule_priorities
from vlc_env.spaces.observation import observation_format

if TYPE_CHECKING:
    from vlc_env.drawing.viewer import Viewer

FRAMES_PER_SECOND = 10
RENDER_MODES = ["rgb_array", "human"]


class Room(SettingAttributes, LiveSpec, gym.Env[Floats32, Any]):
    """Each key of the scenario and of the settings is also an attribute. Setting one calls `set_scenario`."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    core_class: type[Core] = Core

    def __init__(self, settings: Settings, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown_name("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.next_settings = settings
        self._core: Core | None = None  # with `_index`, where the room is once it has been reset
        self._index = 0
        self._viewer: Viewer | None = None
        # Once it is a dict, copies of the latest `observation` and `conflicts`, and the last step's `action` and
        # `info`, which no wrapper can change.
        self.unwrapped_step: dict[str, Any] | None = None

    @property
    def env_id(self) -> str:
        return self.core_class.env_id

    @property
    def schedule_only(self) -> bool:
        return self.core_class.kind != "full"

    @property
    def settings(self) -> Settings:
        """Those of the episode in play, or of the first one."""
        return self._core.settings if self._core else self.next_settings

    def first_rooms(self, name: str) -> Any:
        return getattr(self, name)

    def set_scenario(self, **keys: Any) -> None:
        """Change the environment from its next reset on. The spaces must stay as they are.

        Args:
            **keys: Scenario keys, a whole `scenario`, or settings such as `reward`.
        """
        self.next_settings = self.checked_settings(**keys)

    def checked_settings(self, **keys: Any) -> Settings:
        old = self.next_settings
        new = self.next_settings.changed(**keys)
        self._require_same_spaces(", ".join(keys), old.scenario, new.scenario)
        build_site(new.scenario)
        if new.scenario.secrecy_rate is not None:
            resolve("secrecy_rate", new.scenario.secrecy_rate, {})
        EpisodeSource(new.scenario).draw(np.random.default_rng(0), {})  # a model's objections come now, not at a reset
        return new

    def _require_same_spaces(self, keys: str, old: Scenario, new: Scenario) -> None:
        spaces = self.core_class.spaces
        old_observations, old_actions = spaces(old)
        new_observations, new_actions = spaces(new)
        if old_observations != new_observations:
            advice = "make a new environment"
            largest = max(observation_format(old).cell_aps, observation_format(new).cell_aps)
            if spaces(load_scenario(old, max_cell_aps=largest)) == spaces(load_scenario(new, max_cell_aps=largest)):
                advice = f"fix the padding, by giving the environment and every scenario max_cell_aps={largest}"
            change = f"from {old_observations.shape} to {new_observations.shape}"
            raise InputError(f"{keys}: would change the observation space {change}; {advice}")
        if old_actions != new_actions:
            change = f"from {old_actions.shape} to {new_actions.shape}"
            raise InputError(f"{keys}: would change the action space {change}; make a new environment")

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        refuse_misspelt(self, name)
        return super().set_wrapper_attr(name, value, force=force)

    @property
    def network(self) -> Network:
        """Positions, gains, cells and conflicts for the coming slot. It is for analysis; agents may not use it."""
        rooms = self.core("network").rooms
        return network_of(rooms, self._index, int(rooms.slot[self._index]))

    def encode_action(
        self,
        scheduled: ArrayLike,
        alpha: ArrayLike | None = None,
        precoders: ArrayLike | None = None,
        cells: ArrayLike | None = None,
        margins_db: ArrayLike | None = None,
    ) -> Floats32:
        """The action for a decision in the coming slot, with precoders indexed by AP.

        Args:
            scheduled: Whom to serve, (users,). Where the environment supplies the precoders, only this is read.
            alpha: Each cell's power split, (users,), in [0, 1].
            precoders: Each cell's weight on each AP of the room, (users, APs), in [-1, 1].
            cells: With `cell_formation = "agent"`, exactly the APs to give each user, (users, APs). Without it, each
                gets its whole threshold cell, unless that conflicts with an earlier user's.
            margins_db: With `margins_db = "agent"`, each user's two margins, (users, 2).

        Returns:
            A flat float32 action.
        """
        if self.core_class is FeatureCore:
            raise InputError(f"encode_action: {self.env_id} takes rows of choices, not precoders; use SecureVLC-v0")
        if self.scenario.agent_chooses_margins and margins_db is None:
            raise InputError("margins_db: the agent chooses them in this scenario; give a pair for each user")
        if margins_db is not None and not self.scenario.agent_chooses_margins:
            raise InputError('margins_db: the scenario leaves them to the agent only with margins_db="agent"')
        if self.schedule_only and cells is None:
            chosen = finite_array("scheduled", scheduled, (self.scenario.n_users,)) != 0
            return schedule_priorities(chosen).astype(np.float32)
        rooms = self.core("encode_action()").rooms
        return encode_action(rooms, self._index, scheduled, alpha, precoders, cells, margins_db)

    def raw_observation(self) -> Floats32:
        """On `SecureVLCFeatures-v0`, what `SecureVLC-v0` would show now. `decode_observation` gives its parts."""
        core = self.core("raw_observation()")
        if not isinstance(core, FeatureCore):
            raise InputError(f"raw_observation: {self.env_id} has no features, so its own observation is the raw one")
        return core.raw_observation(self._index)

    def render(self) -> Any:
        """The room from above, beside each user's guarantee: an RGB array, or a window in `human` mode."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode")
            return None
        core = self.core("render()")
        window = self.render_mode == "human"
        if self._viewer is None or self._viewer.made_for != (self.scenario, window):
            from vlc_env.drawing.viewer import Viewer

            self.close()
            self._viewer = Viewer(self.scenario, FRAMES_PER_SECOND, window)
        slot = int(core.rooms.slot[self._index])
        # The picture shows the slot just played, so it needs that slot's geometry and not the next one's.
        network = network_of(core.rooms, self._index, max(slot - 1, 0))
        return self._viewer.draw(network, slot, core.info(self._index), ~core.rooms.promise_broken[self._index])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def seed_stream(self, seed: Any) -> np.random.Generator:
        """The generator of the room's episodes, started afresh if there is a seed."""
        if seed is not None:
            gym.Env.reset(self, seed=whole_number("seed", seed, 0))
        return self.np_random

    @property
    def started(self) -> bool:
        return self._core is not None

    def place(self, core: Core, index: int) -> None:
        self._core = core
        self._index = index

    def core(self, wanted_for: str) -> Core:
        if self._core is None:
            raise ResetNeeded(f"call reset() before {wanted_for}")
        return self._core

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}
