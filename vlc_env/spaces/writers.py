"""The kernels that write observations. `columns` defines their layout."""

import math
from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats, Floats32, Ints, Records, record
from vlc_env.jit import inline_kernel
from vlc_env.simulation.effects.traffic import allowance_bits
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import Flat, stage
from vlc_env.spaces.columns import FIXED, MAX_ENTRY, Kind
from vlc_env.spaces.observation import ObservationFormat
from vlc_env.vector_math import log

# An observed gain that has a direct path, and so rises to `gain` while its listener is unblocked.
_BEAM = record([("column", "u4"), ("listener", "u4"), ("gain", "f4")])


def add_template_arrays(rooms: Rooms, form: ObservationFormat, kind: Kind) -> None:
    """While channels stay the same, the template is the observation with everybody blocked, and beams add to it."""
    users = form.n_users
    row = form.rows[kind]
    has_beams = "gains" in row and not rooms.channels_change
    vars(rooms).update(
        template=rooms.new_array(users * row.width, dtype=np.float32),
        beams=rooms.new_array(users**2 * form.cell_aps if has_beams else 0, dtype=_BEAM),
        beam_count=rooms.new_array(dtype=int),
        scaled=rooms.new_array(2 * users * form.cell_aps, dtype=np.float32),  # working space: one cell's gains
        unscaled=rooms.new_array((1 + users) * form.cell_aps),  # the same
    )
    rooms.constants |= form.scales
    rooms.constants |= {"needs": form.needs, "starts": row.starts, "allowed_bits": allowance_bits(rooms.scenario)}


@inline_kernel
def _scaled(gain: float, log_peak_gain: float) -> float:
    return min(log(1 + gain) / log_peak_gain, MAX_ENTRY)


def fill_template(rooms: Rooms) -> None:
    """For the rooms whose channels are new."""
    _fill_template(rooms)
    if rooms.channels_change and rooms.constants["starts"].gains >= 0:
        _write_gains_of_one_slot(rooms)


@stage
def _fill_template(
    slot: Ints,
    channels_change: bool,
    starts: Any,
    needs: Floats32,
    log_peak_gain: float,
    cell_size: Ints,
    conflicts: Bools,
    known_gains: Flat,
    template: Floats32,
    beams: Records,
    beam_count: Ints,
    scaled: Floats32,
) -> None:
    """With no room for beams, it leaves out the gains."""
    users = cell_size.shape[1]
    positions = scaled.shape[1] // (2 * cell_size.shape[1])
    for room in range(len(slot)):
        if slot[room] > 0 and not channels_change:
            continue
        blocked = template[room]
        count = 0
        for cell in range(users):
            row = cell * (len(blocked) // users)
            blocked[row + FIXED.cell_size] = cell_size[room, cell] / positions
            blocked[row + FIXED.qos] = needs[cell, 0]
            blocked[row + FIXED.demand] = needs[cell, 1]
            gains = known_gains[(room * users + cell) * scaled.shape[1] :]
            for index in range(scaled.shape[1] if beams.shape[1] else 0):  # a loop of its own, for vector instructions
                scaled[room, index] = _scaled(gains[index], log_peak_gain)
            for listener in range(users):
                blocked[row + FIXED.conflicts + listener] = conflicts[room, cell, listener]
                start = row + starts.gains + (0 if listener == cell else (1 + listener) * positions)
                for position in range(positions if beams.shape[1] else 0):
                    dark = scaled[room, 2 * listener * positions + position]
                    lit = scaled[room, (2 * listener + 1) * positions + position]
                    blocked[start + position] = dark
                    if lit > dark:
                        beam = beams[room, count]
                        count = count + 1
                        beam.column = start + position
                        beam.listener = listener
                        beam.gain = lit
        beam_count[room] = count


@stage
def _write_gains_of_one_slot(
    slot: Ints,
    starts: Any,
    log_peak_gain: float,
    reported_line_of_sight: Bools,
    known_gains: Floats,
    template: Floats32,
    unscaled: Floats,
) -> None:
    """Channels that last one slot need only that slot's blockage, and so no beams."""
    rooms, users, _, _, positions = known_gains.shape
    for room in range(rooms):
        unblocked = reported_line_of_sight[room, slot[room]]
        gains = unscaled[room]
        for cell in range(users):
            for listener in range(users):
                heard = known_gains[room, cell, listener, np.uint8(unblocked[listener])]
                for position in range(positions):
                    gains[(1 + listener) * positions + position] = heard[position]
            for position in range(positions):  # the cell's own user comes first, and has zeros among the listeners
                own = (1 + cell) * positions + position
                gains[position] = gains[own]
                gains[own] = 0.0
            columns = template[room, cell * (template.shape[1] // users) + starts.gains :]
            for index in range(len(gains)):
                columns[index] = _scaled(gains[index], log_peak_gain)


def write_reports(rooms: Rooms) -> None:
    """Add the candidates and the reported poses to the template, in the scenarios that have them."""
    starts = rooms.constants["starts"]
    if starts.candidates >= 0:
        _write_candidates(rooms)
    if starts.position >= 0:
        _write_poses(rooms)


@stage
def _write_candidates(serving: Ints, n_aps: int, template: Floats32, starts: Any) -> None:
    rooms, users, size = serving.shape
    for room in range(rooms):
        for user in range(users):
            columns = template[room, user * (template.shape[1] // users) + starts.candidates :]
            for position in range(size):
                columns[position] = (serving[room, user, position] + 1) / n_aps


@stage
def _write_poses(
    slot: Ints,
    report_delay_slots: int,
    room_m: tuple[float, float, float],
    positions_m: Floats,
    normals: Floats,
    template: Floats32,
    starts: Any,
) -> None:
    users = positions_m.shape[2]
    for room in range(len(slot)):
        reported = max(slot[room] - report_delay_slots, 0)
        for user in range(users):
            columns = template[room, user * (template.shape[1] // users) :]
            for axis in range(2):
                columns[starts.position + axis] = (
                    positions_m[room, reported % positions_m.shape[1], user, axis] / room_m[axis]
                )
            for axis in range(3):
                columns[starts.normal + axis] = normals[room, reported % normals.shape[1], user, axis]


@stage
def write_observations(
    slot: Ints,
    episode_slots: int,
    reported_line_of_sight: Bools,
    template: Floats32,
    beams: Records,
    beam_count: Ints,
    need: Floats,
    queue: Floats,
    esr_bps: Floats,
    served: Floats,
    peak_rate_bps: float,
    out: Floats32,
) -> None:
    """Write the template to the flat `out`, and the coming slot's changes over it."""
    size = template.shape[1]
    width = size // len(need)
    for room in range(len(slot)):
        observation = out[room * size :]
        blocked = template[room]
        unblocked = reported_line_of_sight[room, slot[room]]
        for column in range(size):
            observation[column] = blocked[column]
        for user in range(len(need)):
            row = observation[user * width :]
            whole_need = episode_slots * need[user]
            row[FIXED.time] = slot[room] / episode_slots
            row[FIXED.unblocked] = unblocked[user]
            row[FIXED.queue] = min(math.sqrt(queue[room, user] / whole_need), 1.0)
            row[FIXED.esr] = min(esr_bps[room, user] / peak_rate_bps, MAX_ENTRY)
            row[FIXED.progress] = served[room, user] / (served[room, user] + whole_need)
        for index in range(beam_count[room]):
            beam = beams[room, index]  # blockage only lowers a gain, so `max` selects without a branch
            observation[beam.column] = max(blocked[beam.column], beam.gain * np.float32(unblocked[beam.listener]))


@stage
def write_rates(offered_bps: Floats, peak_rate_bps: float, starts: Any, out: Floats32) -> None:
    rooms, users = offered_bps.shape
    width = len(out) // offered_bps.size
    for room in range(rooms):
        for user in range(users):
            out[(room * users + user) * width + starts.rate] = min(offered_bps[room, user] / peak_rate_bps, MAX_ENTRY)


@stage
def write_queues(
    backlog_bits: Floats,
    oldest_age_slots: Ints,
    late_bits: Floats,
    backlog_scale: Floats,
    age_scale: float,
    allowed_bits: Floats,
    starts: Any,
    out: Floats32,
) -> None:
    rooms, users = late_bits.shape
    width = len(out) // late_bits.size
    for room in range(rooms):
        for user in range(users):
            at = (room, user)
            row = out[(room * users + user) * width :]
            row[starts.backlog] = backlog_bits[at] / (backlog_bits[at] + backlog_scale[user])
            row[starts.age] = oldest_age_slots[at] / (oldest_age_slots[at] + age_scale)
            row[starts.allowance] = late_bits[at] / (late_bits[at] + allowed_bits[user])
