"""`bounces`: the light that is reflected more than once. Cells are already formed, so it does not change them."""

from vlc_env.simulation.rooms import Rooms


def add_later_bounces(rooms: Rooms) -> None:
    if rooms.scenario.bounces != 1:
        stale, positions_m, normals = rooms.new_layouts()
        gains = rooms.nlos_gain[stale]
        rooms.site.add_later_bounces(positions_m, normals, gains.reshape(-1, rooms.scenario.n_aps))
        rooms.nlos_gain[stale] = gains
