"""Where the gain over the paper's agent comes from."""

from vlc_agents import Agent
from vlc_agents.interface import Env, scenario_of
from vlc_agents.model_based.lyapunov import Lyapunov
from vlc_agents.model_based.precoders import BestPrecoders
from vlc_experiments.benchmark.ranking import leaderboard
from vlc_experiments.reproduction.experiment import Budget, Output
from vlc_experiments.style import look, new_figure

_STEPS = {
    "lyapunov": "lyapunov",
    f"{__name__}:greedy_with_solver": "+ best precoder",
    "lyapunov-exact": "+ exact schedule (lyapunov-exact)",
    "lyapunov-tuned": "+ a V for each user (lyapunov-tuned)",
    "planner": "The true objective (planner)",
}


def greedy_with_solver(env: Env) -> Agent:
    return Lyapunov(scenario_of(env), BestPrecoders(scenario_of(env)))


def ablation(budget: Budget) -> Output:
    figure, panels = new_figure(1, 2, size=(4.0, 2.4), sharey=True)
    data = []
    table = [{"Step": step} for step in _STEPS.values()]
    for axes, (base, share) in zip(panels, (("paper", 1.0), ("dense", 0.4)), strict=True):
        for row in leaderboard(budget.play(list(_STEPS), share=share, base=base, guarantee="statistical")):
            place = list(_STEPS).index(row["agent"])
            ratio = row["guaranteed_ratio"]
            low = row["guaranteed_ratio_low"]
            high = row["guaranteed_ratio_high"]
            axes.errorbar(ratio, place, xerr=[[max(ratio - low, 0)], [max(high - ratio, 0)]], **look(row["agent"]))
            data.append({"step": _STEPS[row["agent"]]} | row)
            table[place][f"{base}: score over lyapunov's [95%]"] = f"{ratio:.2f} [{low:.2f}, {high:.2f}]"
            table[place][f"{base}: guarantees met"] = f"{row['guarantees_met']:.1%}"
        axes.set(title=base, xlabel="Guaranteed ESR over lyapunov's (ratio)")
    panels[0].set_yticks(range(len(_STEPS)), list(_STEPS.values()))
    panels[0].invert_yaxis()
    return Output(figure, data, [], table)
