"""Draws the manual's picture of the problem: the two users of its worked slot, from the side."""

from matplotlib.figure import Figure

from sizes import IMAGES
from vlc_experiments.style import house_style

LENGTH_M, HEIGHT_M, RECEIVER_M = 6, 2.5, 0.5
APS_M, USER_M, EAVESDROPPER_M = (2, 4), 2.8, 4.5
SERVED, OVERHEARD = "#0072B2", "#D55E00"

if __name__ == "__main__":
    with house_style():
        figure = Figure((6.4, 3.3), layout="constrained")
        axes = figure.subplots()
        axes.fill([*APS_M, USER_M], [HEIGHT_M, HEIGHT_M, RECEIVER_M], color=SERVED, alpha=0.08, linewidth=0)
        paths = [(ap_m, USER_M, SERVED, "-") for ap_m in APS_M] + [(APS_M[1], EAVESDROPPER_M, OVERHEARD, "--")]
        for ap_m, receiver_m, colour, line in paths:
            arrow = {"arrowstyle": "-|>", "color": colour, "linestyle": line, "linewidth": 1.6, "shrinkB": 8}
            axes.annotate("", (receiver_m, RECEIVER_M), (ap_m, HEIGHT_M), arrowprops=arrow)
        for index, ap_m in enumerate(APS_M):
            axes.plot(ap_m, HEIGHT_M, "v", color="#E69F00", markersize=14, clip_on=False, zorder=5)
            axes.text(ap_m, HEIGHT_M + 0.14, f"AP {index}", ha="center")
        for x_m, colour, name in ((USER_M, SERVED, "User 0, served"), (EAVESDROPPER_M, OVERHEARD, "User 1, waiting")):
            axes.plot(x_m, RECEIVER_M, "o", color=colour, markersize=11)
            axes.text(x_m, RECEIVER_M - 0.3, name, ha="center", color=colour)
        axes.text(2.93, 2.1, "User 0's cell", ha="center", color=SERVED)
        axes.text(2.25, 1.2, "Gains h: signal, and\njamming that cancels", ha="right", color=SERVED)
        axes.text(4.42, 1.2, "Gains e: signal\nand jamming", color=OVERHEARD)
        axes.axhline(HEIGHT_M, color="0.5", linewidth=1)
        axes.set(xlim=(0, LENGTH_M), ylim=(0, HEIGHT_M + 0.35), xlabel="x, m", ylabel="Height, m", aspect="equal")
        axes.grid(False)
        figure.savefig(IMAGES / "problem.png", dpi=130)
