"""A slot, in the paper's order. Each line is a step on the state in `Rooms`; those from `effects` are optional."""

from vlc_env.simulation.accounting import settle
from vlc_env.simulation.cells import form_cells, link_cells
from vlc_env.simulation.effects.bounces import add_later_bounces
from vlc_env.simulation.effects.estimation import estimate_channels
from vlc_env.simulation.effects.hidden import overhear_unseen
from vlc_env.simulation.effects.interference import interfere
from vlc_env.simulation.effects.traffic import serve_queues
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.sharing import share_aps
from vlc_env.simulation.transmission import admit, overhear


def open_slot(rooms: Rooms) -> None:
    """Work out the channels of the coming slot, where they are new. Doing it twice changes nothing."""
    form_cells(rooms)
    add_later_bounces(rooms)
    link_cells(rooms)
    estimate_channels(rooms)


def play_slot(rooms: Rooms) -> None:
    """Play the decision in `priority`, `alpha`, `precoders` and any `claims`."""
    if rooms.agent_cells:
        share_aps(rooms)
    else:
        admit(rooms)
    interfere(rooms)
    overhear(rooms)
    overhear_unseen(rooms)
    settle(rooms)
    serve_queues(rooms)
