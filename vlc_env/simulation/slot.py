"""A slot, in order. Each line is a step on `Rooms`, and an optional one does nothing unless its key is set."""

from vlc_env.simulation.accounting import settle
from vlc_env.simulation.cells import form_cells
from vlc_env.simulation.effects.committed import choose_codes, judge_codes
from vlc_env.simulation.effects.estimation import estimate_channels
from vlc_env.simulation.effects.hidden import overhear_unseen
from vlc_env.simulation.effects.interference import interfere
from vlc_env.simulation.effects.traffic import serve_queues
from vlc_env.simulation.gains import find_gains
from vlc_env.simulation.links import link_cells
from vlc_env.simulation.own_functions import Which, apply_own_rates
from vlc_env.simulation.promises import follow_promises
from vlc_env.simulation.reports import delay_reports, hear_own_jamming
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.shadows import cast_shadows
from vlc_env.simulation.sharing import share_aps
from vlc_env.simulation.transmission import admit, overhear


def open_slot(rooms: Rooms) -> None:
    """Work out the channels of the coming slot, where they are new. Doing it twice changes nothing."""
    find_gains(rooms)
    cast_shadows(rooms)
    delay_reports(rooms)
    form_cells(rooms)
    link_cells(rooms)
    estimate_channels(rooms)


def play_slot(rooms: Rooms, which: Which, is_recorded: bool) -> None:
    """Play the decision in `priority`, `alpha`, `precoders`, and any `claims` and `margins_db`.

    Args:
        rooms: All of them play.
        which: Those that a user's `secrecy_rate` is asked about.
        is_recorded: Whether a `Slot` may be made of it.
    """
    if rooms.agent_cells:
        share_aps(rooms)
    else:
        admit(rooms)
    hear_own_jamming(rooms)
    interfere(rooms)
    overhear(rooms, is_recorded or rooms.rates_are_given)
    if rooms.commits_rates:
        choose_codes(rooms)
    overhear_unseen(rooms)
    if rooms.commits_rates:
        judge_codes(rooms)
    elif rooms.rate_function is not None:
        apply_own_rates(rooms, rooms.rate_function, which)
    settle(rooms)
    serve_queues(rooms)
    if rooms.follows_promises:
        follow_promises(rooms)
