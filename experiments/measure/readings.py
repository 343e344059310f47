"""The manual's table of how other readings of the paper fit its Figure 2, which states no field of view."""

import numpy as np

from sizes import size
from vlc_experiments.reproduction.cell_level import PAPER_POINTS, rate_curves, shape_of
from vlc_experiments.reproduction.experiment import Budget

READINGS = {"Our readings": {}, "`fov_deg = 120`": {"fov_deg": 120}, "`array_gain = 400`": {"array_gain": 400}}


def main() -> None:
    paper = np.genfromtxt(PAPER_POINTS, delimiter=",", names=True)
    alphas = paper["alpha"]
    curves = {"The paper's Figure 2": {name: paper[name] for name in ("all_ones_bps", "mrt_bps")}}
    for name, overrides in READINGS.items():
        curves[name] = rate_curves(Budget(size(100, 1), jobs=1), alphas, **overrides)
    print("| Curve | Peak, Mbit/s | Best α | Peak over α = 1 | Drop from α = 0.99 to 1, Mbit/s |")
    print("|---|---|---|---|---|")
    for name, each in curves.items():
        shape = shape_of(alphas, each)
        figures = f"{shape.peak_mbps:.1f} | {shape.best_alpha:.2f} | {shape.gain_from_noise:.2f}"
        print(f"| {name} | {figures} | {shape.last_drop_mbps:.1f} |")


if __name__ == "__main__":
    main()
