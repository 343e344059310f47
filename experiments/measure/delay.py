"""The manual's picture of the delays' tails, against the promise."""

import numpy as np

from sizes import IMAGES, size
from vlc_env.physics.delay import promised_tail
from vlc_experiments import record
from vlc_experiments.style import house_style, log_scale, look, new_figure


def picture() -> None:
    """The users whose promise `planner` breaks if only the ESR counts, in the first episode in which it breaks any."""
    seeds = range(size(100, 1))
    seed = next((seed for seed in seeds if not record("planner", seed=seed, guarantee="esr").delay_kept.all()), 0)
    shown = {
        "The paper's agent": (record("lyapunov", seed=seed), look("lyapunov")["color"]),
        "planner, scored on the ESR alone": (record("planner", seed=seed, guarantee="esr"), "#d55e00"),
        "planner, held to the promise": (record("planner", seed=seed), look("planner")["color"]),
    }
    unheld, _ = shown["planner, scored on the ESR alone"]
    scenario = unheld.scenario
    promised = promised_tail(scenario.episode_slots, scenario.user_qos_exponents, scenario.user_bandwidths_bps)
    bounds = np.arange(1, scenario.episode_slots)
    users = np.flatnonzero(~unheld.delay_kept)
    with house_style():
        figure, panels = new_figure(1, len(users), size=(2.5, 3.2), sharey=True)
        for axes, user in zip(panels, users, strict=True):
            for name, (episode, colour) in shown.items():
                label = f"{name} (mean ESR {episode.scores['mean_esr_bps'] / 1e6:.1f} Mbit/s)"
                axes.plot(bounds, episode.delay_tail[:, user], color=colour, label=label)
            axes.plot(bounds, promised[:, user], ":", color="#555555", label="The promise: a tail must stay below this")
            log_scale(axes, "y")
            axes.set(title=f"User {user}", xlim=(0, 120), ylim=(0.005, 1.1))
            axes.set(xlabel="Delay bound d (slots)", ylabel="Share of bits later than d")
            axes.label_outer()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
        figure.savefig(IMAGES / "promise.png", dpi=130)
    print(f"The picture is of seed {seed}")


if __name__ == "__main__":
    picture()
