"""Writes this example's matrices with the built-in optics. Yours would come from a ray tracer or from measurements."""

from pathlib import Path

import numpy as np

import vlc_env

ward = vlc_env.load_scenario(room_m=(6, 6, 2.5), ap_grid=(3, 3), receiver_height_m=0.8)
spots_m = (np.indices((4, 4)).reshape(2, -1).T + 0.5) * 1.5
los, nlos = vlc_env.channel_gains(ward, spots_m)
for name, gains in (("gains.csv", los + nlos), ("blocked_gains.csv", nlos)):
    lines = [["spot", *(f"AP {ap}" for ap in range(ward.n_aps))]]
    lines += [[f"S{spot}", *(f"{gain:.4e}" for gain in row)] for spot, row in enumerate(gains / ward.electrical_gain)]
    Path(__file__).with_name(name).write_text("".join(",".join(line) + "\n" for line in lines))
