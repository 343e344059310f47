"""Joins simulation, spaces and reward. Every environment is a thin face on this."""

import copy
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from vlc_env.arrays import Floats32
from vlc_env.envs.settings import Settings
from vlc_env.errors import InputError
from vlc_env.simulation.guarantees import charge_missed_guarantees
from vlc_env.simulation.precoding import add_solution_arrays, supply_precoders
from vlc_env.simulation.rewards import pay_esr
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.slot import open_slot, play_slot
from vlc_env.spaces.action import PRECODER, ActionBox, read_actions
from vlc_env.spaces.observation import observation_format
from vlc_env.spaces.writers import (
    add_template_arrays,
    fill_template,
    name_candidates,
    write_observations,
    write_queues,
    write_rates,
)

NOT_FINITE = "action must be finite, but holds NaN or infinity"


def spaces_of(settings: Settings, schedule_only: bool) -> tuple[Any, ActionBox]:
    """One room's observation space and action space."""
    form = observation_format(settings.scenario)
    if schedule_only and form.candidate_columns:
        raise InputError(
            'cell_formation: "agent" needs SecureVLC-v0, since the schedule and pick ids supply precoders for '
            'threshold cells; use that id, or set cell_formation to "threshold"'
        )
    columns = 1 if schedule_only else PRECODER + form.cell_aps + form.candidate_columns
    return Box(*form.bounds(schedule_only), dtype=np.float32), ActionBox((form.n_users * columns,))


class Core:
    """Rooms that take flat actions and write flat observations."""

    def __init__(self, settings: Settings, count: int, schedule_only: bool) -> None:
        self.settings, self.rooms, self._schedule_only = settings, Rooms(settings.scenario, count), schedule_only
        add_template_arrays(self.rooms, observation_format(settings.scenario), schedule_only)
        if schedule_only:
            add_solution_arrays(self.rooms)
        self._on_delay, self._traffic = settings.scenario.guarantee == "delay", settings.scenario.traffic != "none"

    def part(self, start: int, stop: int) -> Self:
        """Some of the rooms, on the same memory."""
        part = copy.copy(self)
        part.rooms = self.rooms.part(start, stop)
        return part

    def play(self, actions: Floats32) -> None:
        rooms, settings = self.rooms, self.settings
        if not read_actions(rooms, actions):
            raise InputError(NOT_FINITE)
        play_slot(rooms)
        if settings.reward == "esr":
            pay_esr(rooms, settings.guarantee_weight)
        if settings.cost == "guarantee":
            charge_missed_guarantees(rooms)
        elif settings.user_rewards:
            np.maximum(rooms.shared["need"] - rooms.service, 0, out=rooms.user_cost)

    def observe(self, out: Floats32, any_started: bool) -> Floats32:
        """Write what the rooms show of their coming slot."""
        rooms = self.rooms
        if any_started or rooms.channels_change:
            open_slot(rooms)
            fill_template(rooms)
            if rooms.agent_cells:
                name_candidates(rooms, observation_format(rooms.scenario))
        write_observations(rooms, out)
        if self._schedule_only:
            supply_precoders(rooms)
            write_rates(rooms, out)
        if self._on_delay:
            write_queues(rooms, out)
        return out

    def info(self, which: int | slice) -> dict[str, Any]:
        """Fresh arrays that describe the slot just played, in one room or in several."""
        rooms = self.rooms
        info = {
            "scheduled": rooms.scheduled[which].copy(),
            "unblocked": rooms.unblocked[which].copy(),
            "secrecy_rate_bps": rooms.rate_bps[which].copy(),
            "queue": rooms.queue[which].copy(),
            "esr_bps": rooms.esr_bps[which].copy(),
            "cost": rooms.cost[which] if which == 0 else rooms.cost[which].copy(),
        }
        if self._traffic:
            info["backlog_bits"] = rooms.backlog_bits[which].copy()
            info["delay_violation"] = rooms.delay_violation[which].copy()
        if rooms.agent_cells:
            info["ap_user"] = rooms.ap_user[which].copy()
        if self.settings.user_rewards:
            info["user_reward"], info["user_cost"] = rooms.user_reward[which].copy(), rooms.user_cost[which].copy()
        return info
