"""Joins simulation, spaces and reward. Every environment, single or batched, is a thin layer over one of these."""

import copy
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box

from vlc_env.arrays import Floats32
from vlc_env.config.scenario import Scenario
from vlc_env.envs.settings import Settings
from vlc_env.errors import InputError
from vlc_env.features.batch import FeatureBatch
from vlc_env.features.layout import CHOICE_LIMIT, choices_in, feature_bounds
from vlc_env.simulation.effects.committed import charge_leaks
from vlc_env.simulation.guarantees import charge_missed_guarantees
from vlc_env.simulation.own_functions import Which, call_on_slot
from vlc_env.simulation.precoding import add_solution_arrays, supply_precoders
from vlc_env.simulation.rewards import pay_esr
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.shaping import note_lag, price_leaks, shape_rewards
from vlc_env.simulation.slot import open_slot, play_slot
from vlc_env.spaces.action import NOT_FINITE, ActionBox, read_actions, read_margins
from vlc_env.spaces.columns import Kind
from vlc_env.spaces.observation import note_scenario, observation_format
from vlc_env.spaces.writers import (
    add_template_arrays,
    fill_template,
    write_observations,
    write_queues,
    write_rates,
    write_reports,
)

INTERRUPTED = "an error left the last step or reset half done: reset every environment before step()"
ALL = slice(None)


class Core:
    """`count` rooms of `SecureVLC-v0`, which take flat actions and write flat observations."""

    env_id: ClassVar[str] = "SecureVLC-v0"
    default_reward: ClassVar[str] = "dpp"
    kind: ClassVar[Kind] = "full"

    def __init__(self, settings: Settings, count: int) -> None:
        self.settings = settings
        self.rooms = Rooms(settings.scenario, count)
        form = observation_format(settings.scenario)
        add_template_arrays(self.rooms, form, self.kind)
        action_starts = form.action_rows[self.kind].starts._asdict()
        self.rooms.constants |= {f"{group}_start": start for group, start in action_starts.items()}
        self._reads_margins = settings.scenario.agent_chooses_margins
        self._reward_function = settings.reward_function()
        self._cost_function = settings.cost_function()
        self.has_own_reward_or_cost = self._reward_function is not None or self._cost_function is not None
        self._on_delay = settings.scenario.guarantee == "delay"
        self._traffic = settings.scenario.traffic != "none"

    @classmethod
    def spaces(cls, scenario: Scenario) -> tuple[Any, Any]:
        """One room's observation space and action space."""
        form = observation_format(scenario)
        observations = Box(*form.rows[cls.kind].bounds(form.n_users), dtype=np.float32)
        note_scenario(observations, scenario)
        return observations, ActionBox((form.n_users * form.action_rows[cls.kind].width,))

    def part(self, start: int, stop: int) -> Self:
        """Some of the rooms, on the same memory."""
        part = copy.copy(self)
        part.rooms = self.rooms.part(start, stop)
        return part

    def play(self, actions: Floats32, which: Which = ALL, is_recorded: bool = False) -> None:
        """Play a slot, and leave any built-in reward and cost. The last two arguments are those of `play_slot`."""
        rooms = self.rooms
        settings = self.settings
        if not read_actions(rooms, actions):
            raise InputError(NOT_FINITE)
        if self._reads_margins:
            read_margins(rooms, actions)
        if shaped := settings.reward == "shaped":
            note_lag(rooms)
        play_slot(rooms, which, is_recorded or self.has_own_reward_or_cost)
        if shaped or settings.reward == "esr":
            pay_esr(rooms, settings.weight_in_use)
        if shaped:
            shape_rewards(rooms, rooms.rate_bps, rooms.user_reward)
            if rooms.commits_rates:
                price_leaks(rooms)
            np.add.reduce(rooms.user_reward, axis=1, out=rooms.reward)
        if settings.cost == "guarantee":
            charge_missed_guarantees(rooms)
        elif rooms.commits_rates and settings.cost == "leak":
            charge_leaks(rooms)
        elif settings.user_rewards:
            np.maximum(rooms.constants["need"] - rooms.service, 0, out=rooms.user_cost)

    def apply_own_reward_and_cost(self, which: Which = ALL) -> None:
        """Call the user's functions. It must come before `observe`, which moves on to the next slot's channels."""
        rooms = self.rooms
        if self._reward_function is not None:
            rooms.user_reward[which] = call_on_slot("reward", self._reward_function, rooms, which)
            np.add.reduce(rooms.user_reward, axis=1, out=rooms.reward)
        if self._cost_function is not None:
            rooms.user_cost[which] = call_on_slot("cost", self._cost_function, rooms, which)
            rooms.user_cost.mean(axis=1, out=rooms.cost)

    def observe(self, out: Floats32, any_started: bool) -> Floats32:
        """Write what the rooms show of their coming slot."""
        rooms = self.rooms
        if any_started or rooms.channels_change:
            open_slot(rooms)
            fill_template(rooms)
            write_reports(rooms)
        write_observations(rooms, out)
        if self._on_delay:
            write_queues(rooms, out)
        return out

    def info(self, room: int | None = None) -> dict[str, Any]:
        """Fresh arrays that describe the slot just played, in one room or in all."""
        readers = self.rooms.info_readers.get(room)
        if readers is None:  # making the views anew would add 5% to one room's step
            readers = self.rooms.info_readers[room] = self._info_readers(ALL if room is None else room)
        return {key: read() for key, read in readers}

    def _info_readers(self, which: int | slice) -> list[tuple[str, Callable[[], Any]]]:
        rooms = self.rooms
        keys = ["scheduled", "unblocked", "secrecy_rate_bps", "queue", "esr_bps", "cost"]
        if self._traffic:
            keys += ["backlog_bits", "delay_violation"]
        if rooms.commits_rates:
            keys += ["sent_bps", "leaked", "undecoded"]
        if rooms.agent_cells:
            keys += ["ap_user"]
        if self.settings.user_rewards:
            keys += ["user_reward", "user_cost"]
        readers = {key: getattr(rooms, "rate_bps" if key == "secrecy_rate_bps" else key)[which].copy for key in keys}
        if which is not ALL:  # one room's cost is a number, and so no view
            readers["cost"] = functools.partial(rooms.cost.__getitem__, which)
        return list(readers.items())


class ScheduleCore(Core):
    """Rooms of `SecureVLCSchedule-v0`, in which the solver chooses the precoders."""

    env_id = "SecureVLCSchedule-v0"
    kind: ClassVar[Kind] = "schedule"

    def __init__(self, settings: Settings, count: int) -> None:
        super().__init__(settings, count)
        add_solution_arrays(self.rooms)

    @classmethod
    def spaces(cls, scenario: Scenario) -> tuple[Box, Box]:
        if scenario.cell_formation == "agent":
            raise InputError(
                'cell_formation: "agent" needs SecureVLC-v0, since the schedule and pick ids supply precoders for '
                'threshold cells; use that id, or set cell_formation to "threshold"'
            )
        if scenario.agent_chooses_margins:
            raise InputError(
                'margins_db: "agent" needs SecureVLC-v0 or SecureVLCFeatures-v0, since the schedule and pick ids only '
                "schedule; use one of those, or give fixed margins, such as margins_db=(0, 18)"
            )
        return super().spaces(scenario)

    def observe(self, out: Floats32, any_started: bool) -> Floats32:
        super().observe(out, any_started)
        supply_precoders(self.rooms)
        write_rates(self.rooms, out)
        return out


class FeatureCore(Core):
    """Rooms of `SecureVLCFeatures-v0`: those of `SecureVLC-v0`, seen and played through a `FeatureBatch`."""

    env_id, default_reward = "SecureVLCFeatures-v0", "shaped"

    def __init__(self, settings: Settings, count: int) -> None:
        super().__init__(settings, count)
        self._features = FeatureBatch(settings.scenario, count)
        self.rooms.room_bytes += self._features.room_bytes

    @classmethod
    def spaces(cls, scenario: Scenario) -> tuple[Box, Box]:
        users = scenario.n_users
        forms_cells = scenario.cell_formation == "agent"
        low, high = (np.tile(bound, users) for bound in feature_bounds(forms_cells))
        return Box(low, high), Box(-CHOICE_LIMIT, CHOICE_LIMIT, (users * len(choices_in(scenario)),))

    def part(self, start: int, stop: int) -> Self:
        part = super().part(start, stop)
        part._features = self._features.part(start, stop)
        return part

    def play(self, actions: Floats32, which: Which = ALL, is_recorded: bool = False) -> None:
        super().play(self._features.write_actions(actions).ravel(), which, is_recorded)

    def observe(self, out: Floats32, any_started: bool) -> Floats32:
        raw = self._features.own_rows
        super().observe(raw.ravel(), any_started)
        self._features.load_own_rows()
        self._features.describe_loaded(out)
        return out

    def raw_observation(self, room: int) -> Floats32:
        """The observation that a room's latest features were made from."""
        return self._features.own_rows[room].flatten()
