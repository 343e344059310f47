"""The subcommands. Each imports what it needs when it runs, so that help and mistakes are answered at once."""

import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Benchmark, train and look at agents for secure, delay-guaranteed visible-light scheduling.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_SUITE_AGENTS = "generalist,lyapunov-tuned,mlwdf,lyapunov,pf-an,pf,mr-an,mr"
_AGENT_FORMS = "built-in names, run folders, model.zip files or module:factory"
ScenarioOption = Annotated[str, typer.Option(help="A scenario's name, or a TOML file.")]
SetOption = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable.")]
SeedOption = Annotated[
    int | None, typer.Option(min=0, max=2**62, help="Episode i uses seed + i.", show_default="500000")
]
OneSeedOption = Annotated[int, typer.Option(min=0, max=2**62, help="The episode's seed.")]
AgentOption = Annotated[str, typer.Option(help=f"One of the {_AGENT_FORMS}.")]
AgentsOption = Annotated[
    str | None,
    typer.Option(
        help=f"Comma-separated {_AGENT_FORMS}. NAME=runs/ppo-* makes one method of all that match, and "
        "NAME=runs/{task}-* gives each task its own.",
        show_default="the built-in ones that suit",
    ),
]
JobsOption = Annotated[
    int | None, typer.Option(min=1, max=256, help="Local processes.", show_default="up to 4 on long runs")
]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")]
WaitOption = Annotated[float, typer.Option(min=0, metavar="SECONDS", help="How long the cluster may have no worker.")]
OutOption = Annotated[Path | None, typer.Option(help="The result folder.", show_default="under results/")]
MetricOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME=MODULE:FUNCTION", help="Add a column, from a function of an episode.")
]
WandbOption = Annotated[bool, typer.Option("--wandb", help="Log to Weights & Biases.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"secure-vlc {version('secure-vlc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _built_in_agents(scenarios: list[Any]) -> str:
    """All that can play every one of the scenarios, and are not another's twin in all of them."""
    from vlc_agents.registry import AGENTS

    forms_cells = all(scenario.cell_formation == "agent" for scenario in scenarios)
    late = any(scenario.report_delay_slots for scenario in scenarios)
    return ",".join(
        name
        for name, each in AGENTS.items()
        if (forms_cells or not each.forms_cells) and (late or not each.for_late_reports)
    )


def _repeated(flag: str, items: list[str] | None) -> list[str]:
    return [word for item in items or () for word in (flag, item)]


@app.command()
def bench(
    scenario: ScenarioOption = "paper",
    set_: SetOption = None,
    agents: AgentsOption = None,
    episodes: Annotated[int, typer.Option(min=1, help="Episodes for each agent.")] = 100,
    seed: SeedOption = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="Run a grid over this key; repeatable.")
    ] = None,
    bound: Annotated[bool, typer.Option("--bound", help="Add each agent's share of the upper bound.")] = False,
    metric: MetricOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    wait: WaitOption = 30,
    out: OutOption = None,
    wandb: WandbOption = False,
) -> None:
    """Rank agents on one scenario. A stopped run resumes, but plays your own code's episodes again."""
    from vlc_experiments.benchmark.entrants import methods_of
    from vlc_experiments.benchmark.points import grid_of, name_for
    from vlc_experiments.benchmark.runner import Engine
    from vlc_experiments.benchmark.study import DEFAULT_SEED, new_study
    from vlc_experiments.cli.arguments import parse_metrics, parse_settings, parse_sweep
    from vlc_experiments.cli.runs import run_and_show, with_trial_values

    given = parse_settings(set_)
    keys = with_trial_values(given, wandb)
    grid = grid_of({name_for(scenario): scenario}, keys, parse_sweep(sweep))
    listed = _built_in_agents([point.scenario for point in grid.points]) if agents is None else agents
    seed = DEFAULT_SEED if seed is None else seed
    study = new_study(grid, methods_of(listed, [grid.name]), episodes, seed, bound, metrics=parse_metrics(metric))
    words = ["bench", "--scenario", scenario]
    if bound:
        words.append("--bound")
    settings = [*(set_ or ()), *(f"{key}={value}" for key, value in keys.items() if key not in given)]
    words += _repeated("--set", settings) + _repeated("--sweep", sweep)
    run_and_show(study, words, listed, out, Engine(jobs, scheduler, wait), wandb)


@app.command()
def suite(
    version: Annotated[str, typer.Argument(help="v3, or an earlier one: v1 or v2.")] = "v3",
    agents: AgentsOption = None,
    episodes: Annotated[int | None, typer.Option(min=1, help="For each task.", show_default="the suite's own")] = None,
    seed: SeedOption = None,
    metric: MetricOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    wait: WaitOption = 30,
    out: OutOption = None,
    wandb: WandbOption = False,
) -> None:
    """Score agents on every task. A stopped run resumes, but plays your own code's episodes again."""
    from vlc_env import InputError, Scenario
    from vlc_env.errors import unknown_name
    from vlc_experiments.benchmark.runner import Engine
    from vlc_experiments.cli.arguments import parse_metrics
    from vlc_experiments.cli.runs import run_and_show, with_trial_values
    from vlc_experiments.suite.definition import VERSIONS, suite_study

    if f"suite-{version}" not in VERSIONS:
        raise unknown_name("version of the suite", version, ("v1", "v2", "v3"))
    if trial := with_trial_values({}, wandb):
        raise InputError(
            f"{next(iter(trial))}: is set by the wandb sweep, but the suite is frozen; sweep securevlc bench instead"
        )
    number = VERSIONS[f"suite-{version}"]
    listed = (_SUITE_AGENTS if number == 3 else _built_in_agents([Scenario()])) if agents is None else agents
    study = suite_study(listed, number, episodes, seed, parse_metrics(metric))
    run_and_show(study, ["suite", version], listed, out, Engine(jobs, scheduler, wait), wandb)


@app.command()
def train(
    recipe: Annotated[str, typer.Argument(help="A shipped recipe's name, or a TOML file.")] = "ppo-full",
    set_: SetOption = None,
    seed: Annotated[int | None, typer.Option(help="The training seed.", show_default="the recipe's")] = None,
    out: Annotated[Path | None, typer.Option(help="The run folder.", show_default="runs/RECIPE-SEED")] = None,
    wandb: WandbOption = False,
) -> None:
    """Train an agent from a recipe. The same command resumes a stopped run."""
    from vlc_env import Scenario
    from vlc_env.errors import InputError, install_advice
    from vlc_env.values import digest
    from vlc_experiments.cli.arguments import parse_settings
    from vlc_experiments.cli.runs import resumable, with_trial_values
    from vlc_experiments.progress import progress_bars
    from vlc_experiments.scenario_text import scenario_arguments, write_scenario
    from vlc_experiments.tracking import trial_values
    from vlc_experiments.training.recipe import Recipe, load_recipe

    loaded = load_recipe(
        recipe, **with_trial_values(parse_settings(set_) | ({} if seed is None else {"seed": seed}), wandb)
    )
    if find_spec("stable_baselines3") is None:
        raise InputError(install_advice("training", "rl"))
    from vlc_experiments.training import trainer

    def describe(row: dict[str, Any]) -> str:
        score = f"guaranteed ESR {row['guaranteed_esr_bps'] / 1e6:.1f} Mbit/s, mean {row['mean_esr_bps'] / 1e6:.1f}"
        return f"{row['steps']:,} steps: {score}, {row['guarantees_met']:.1%} of guarantees met"

    name = f"{Path(recipe).stem}-{loaded.seed}"
    if wandb and (trial := trial_values()):  # each trial of a sweep needs a folder of its own
        name += f"-{digest(repr(sorted(trial.items())).encode())[:8]}"
    folder = out or Path("runs") / name
    with resumable(folder), progress_bars() as stage:
        curves = trainer.train(loaded, folder, stage, lambda row: print(f"\r{describe(row)}", flush=True), wandb)
    print(f"Kept the best on the validation seeds, from {describe(trainer.best_row(curves))}")
    words = ["securevlc", "bench", "--agents", f"{folder},lyapunov,lyapunov-tuned"]
    if loaded.tasks:
        words += ["--scenario", loaded.tasks[0]] if loaded.tasks[0] != "paper" else []
    elif isinstance(loaded, Recipe) and loaded.scenario != Scenario():
        words += scenario_arguments(loaded.scenario) or ["--scenario", str(write_scenario(folder, loaded.scenario))]
    print(f"Score it with: {shlex.join(words)}")


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, typer.Argument(help="Experiments, by name or number.", show_default="all")
    ] = None,
    layouts: Annotated[int, typer.Option(min=2, max=2_000, help="Layouts to average over.")] = 100,
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Local processes.")] = 2,
    out: Annotated[Path, typer.Option(help="The folder for figures and data.")] = Path("figures"),
    agents: Annotated[
        str | None, typer.Option(help=f"Comma-separated {_AGENT_FORMS}, to add to the figures that compare methods.")
    ] = None,
) -> None:
    """Run the paper's experiments, and write each as PNG, PDF and CSV."""
    from vlc_experiments.progress import progress_bars
    from vlc_experiments.reproduction.catalogue import choose
    from vlc_experiments.reproduction.experiment import Budget, own_agents, run_experiment

    chosen = choose(names)
    claims = []
    budget = Budget(layouts, jobs, None if agents is None else own_agents(agents, chosen))
    with progress_bars() as stage:
        advance = stage("Experiments", len(chosen))
        for name in chosen:
            claims += run_experiment(name, budget, out)
            advance(1)
    for claim in claims:
        print(f"{claim.verdict:>3}  {claim.statement}: {claim.measured}")
    print(f"\nFigures, data and verdicts are in {out}")


@app.command()
def render(
    agent: AgentOption = "lyapunov",
    scenario: ScenarioOption = "paper",
    set_: SetOption = None,
    seed: OneSeedOption = 0,
    slots: Annotated[int | None, typer.Option(min=1, help="Stop after this many slots.", show_default="all")] = None,
    out: Annotated[Path, typer.Option(help="The GIF to write.")] = Path("episode.gif"),
) -> None:
    """Write a GIF of one episode."""
    from vlc_env import load_scenario
    from vlc_experiments.cli.arguments import parse_settings
    from vlc_experiments.report.animation import write_gif

    write_gif(out, load_scenario(scenario, **parse_settings(set_)), agent, seed, slots)
    print(f"Wrote {out}")


@app.command()
def replay(
    agents: Annotated[str, typer.Option(help=f"Up to four comma-separated {_AGENT_FORMS}.")] = "lyapunov,planner",
    scenario: ScenarioOption = "paper",
    set_: SetOption = None,
    seed: OneSeedOption = 0,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("replay.html"),
) -> None:
    """Write a page on which agents play one episode side by side. It needs no network."""
    from vlc_env import load_scenario
    from vlc_experiments import recording
    from vlc_experiments.cli.arguments import parse_settings

    recording.replay(agents, load_scenario(scenario, **parse_settings(set_)), seed, out)
    print(f"Wrote {out}")


@app.command("map")
def map_(
    out: Annotated[Path, typer.Option(help="The PNG or PDF to write.")],
    agent: AgentOption = "lyapunov",
    scenario: ScenarioOption = "paper",
    set_: SetOption = None,
    seed: OneSeedOption = 0,
    slot: Annotated[int, typer.Option(min=1, help="Which slot of the episode, from 1.")] = 1,
) -> None:
    """Draw what a listener at each point of the floor would learn in one slot."""
    from vlc_env import load_scenario
    from vlc_experiments.cli.arguments import parse_settings
    from vlc_experiments.report.leak_map import write_map

    write_map(out, load_scenario(scenario, **parse_settings(set_)), agent, seed, slot)
    print(f"Wrote {out}")


@app.command("list")
def list_() -> None:
    """Show the scenarios, agents, training recipes and experiments."""
    from vlc_agents.registry import AGENTS
    from vlc_env.config.loading import named_scenarios
    from vlc_experiments.benchmark.stored_runs import stored_names
    from vlc_experiments.report.formats import as_text
    from vlc_experiments.reproduction.catalogue import EXPERIMENTS
    from vlc_experiments.training.recipe import named_recipes

    groups = {
        "Scenarios": named_scenarios(),
        "Agents": {name: entry.description for name, entry in AGENTS.items()},
        "Recipes": named_recipes(),
        "Stored runs": dict.fromkeys(
            stored_names(), "That recipe's seeds, on the benchmark's episodes of its scenario"
        ),
        "Experiments": {f"{number} {name}": entry[1] for number, (name, entry) in enumerate(EXPERIMENTS.items(), 1)},
    }
    for title, entries in groups.items():
        print(as_text([title, "Description"], entries.items(), shutil.get_terminal_size().columns))
