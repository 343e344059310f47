"""Whether meeting the ESR guarantee keeps real queues as short as the theory says."""

import numpy as np

from vlc_env.simulation.effects.traffic import promised_violation
from vlc_env.simulation.guarantees import guarantees_met
from vlc_experiments.reproduction.experiment import Budget, Claim, Output, listed
from vlc_experiments.style import log_scale, look, new_figure

_AGENTS = ("pf-an", "lyapunov", "esr")
_BOUNDS_SLOTS = [10, 40, 80, 120]
_BLOCKAGES: dict[str, dict] = {
    "independent blockage": {},
    "blockage lasting 0.2 s": {"blockage": "markov", "blockage_duration_s": 0.2},
    "blockage lasting 1 s": {"blockage": "markov", "blockage_duration_s": 1.0},
}
_FLOOR = 1e-5


def delay(budget: Budget) -> Output:
    figure, panels = new_figure(1, 3, size=(3.0, 3.3), sharey=True)
    data = []
    claims = []
    for axes, (name, blockage) in zip(panels, _BLOCKAGES.items(), strict=True):
        load = {"n_users": 10, "traffic": "constant", "episode_slots": 1_000, **blockage}
        results = budget.play(_AGENTS, (), 0.1, "dense", {"delay_bound_slots": _BOUNDS_SLOTS}, **load)
        theory = np.array([promised_violation(point.scenario)[0] for point in results.study.points])
        axes.plot(_BOUNDS_SLOTS, theory, "--", color="#666666")
        for agent in _AGENTS:
            met = guarantees_met(results.study.scenario, results.user_column(0, agent, "esr_bps"))
            late = np.array(
                [results.user_column(point, agent, "delay_violation")[met].mean() for point in range(len(theory))]
            )
            axes.plot(_BOUNDS_SLOTS, late.clip(_FLOOR), **look(agent))
            for bound, measured, promised in zip(_BOUNDS_SLOTS, late, theory, strict=True):
                data.append(
                    {
                        "blockage": name,
                        "agent": agent,
                        "delay_bound_slots": bound,
                        "measured": measured,
                        "theory": promised,
                    }
                )
            measured = f"late bits {listed(late, '.2%')}; theory {listed(theory, '.2%')}"
            claims.append(
                Claim(
                    f"Ours: {agent} keeps delay within the theory under {name}", measured, bool((late <= theory).all())
                )
            )
        axes.set(title=name.capitalize(), xlabel="Delay bound (slots of 10 ms)")
    log_scale(panels[0], "y")
    panels[0].set(ylabel=f"Late bits (share; 0 is drawn at {_FLOOR:g})")
    figure.legend(panels[0].lines, ["theory", *_AGENTS], loc="outside right upper")
    return Output(figure, data, claims)
