"""Trains a recipe into a run folder, in intervals that each end with a validation and a checkpoint."""

import pickle
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vlc_agents.learned.policy import POLICY_FILE
from vlc_env import InputError, load_scenario
from vlc_env.config.loading import named_scenarios
from vlc_env.config.scenario import users_functions
from vlc_env.plugins import name_of, resolve
from vlc_env.values import digest
from vlc_experiments.benchmark.identity import file_digest, package_versions
from vlc_experiments.benchmark.isolation import one_thread
from vlc_experiments.files import (
    Row,
    claimed,
    differences,
    read_versioned_json,
    replacing,
    write_csv,
    write_json,
)
from vlc_experiments.progress import Stage
from vlc_experiments.scenario_text import scenario_json
from vlc_experiments.tracking import tracking
from vlc_experiments.training.generalist.trainer import GeneralistRun
from vlc_experiments.training.recipe import FORMAT_VERSION, GeneralistRecipe, Recipe, stored_recipe
from vlc_experiments.training.run import TrainingRun, best_row
from vlc_experiments.training.sb3_run import Sb3Run

RECIPE_FILE, CURVES_FILE = "recipe.json", "curves.csv"


def train(
    recipe: Recipe | GeneralistRecipe, folder: Path, stage: Stage, report: Callable[[Row], None], wandb: bool = False
) -> list[Row]:
    """Train, or carry on from the folder's checkpoint. Returns the validation curve."""
    kind: Any = Sb3Run if isinstance(recipe, Recipe) else GeneralistRun
    ours = (kind.checkpoint_file, CURVES_FILE, POLICY_FILE, "run.json")
    # These networks are too small to gain from more threads, and results would depend on their number.
    with claimed(folder, RECIPE_FILE, ours), one_thread():
        header = _checked_header(recipe, folder)
        run = _opened(kind, recipe, folder)
        if not (folder / RECIPE_FILE).exists():
            write_json(folder / RECIPE_FILE, header)
        _publish(run, folder)
        with tracking(wandb, "train", folder, recipe.settings(), x_axis="steps") as tracker:
            run.log = tracker.log
            tracker.curve(run.curves)
            while not run.finished:
                row = run.next_interval(stage)
                _publish(run, folder)
                tracker.curve(run.curves)
                report(row)
            tracker.table("leaderboard", [{"agent": folder.name, **best_row(run.curves)}, *run.references()])
            tracker.files("model", [folder / name for name in (POLICY_FILE, RECIPE_FILE, CURVES_FILE)])
    return run.curves


def _checked_header(recipe: Recipe | GeneralistRecipe, folder: Path) -> Row:
    """The folder's `recipe.json`, or an error if it holds another run."""
    models: dict[str, str] = {}
    if isinstance(recipe, Recipe):
        named = [each for scenario in recipe.scenarios for each in users_functions(scenario).items()]
        for key, given in [*named, ("reward", recipe.reward)]:
            if ":" in (name := name_of(given)) and "<" not in name:
                resolve(key, name, {})  # imports it
                models[name] = file_digest(name)
        files = {task: load_scenario(task) for task in recipe.tasks if task not in named_scenarios()}
        models |= {task: digest(scenario_json(scenario).encode()) for task, scenario in files.items()}
    if (folder / RECIPE_FILE).exists():
        stored = read_versioned_json(folder / RECIPE_FILE, FORMAT_VERSION)
        mismatch = differences(stored_recipe(stored["recipe"]).settings(), recipe.settings())
        changed = [
            name for name, digest in stored.get("model_digests", {}).items() if models.get(name, digest) != digest
        ]
        if changed and not mismatch:
            mismatch = f"{changed[0]} has changed"
        if mismatch:
            raise InputError(f"{folder}: holds a different run ({mismatch}); choose another --out")
    header = {"format_version": FORMAT_VERSION, "recipe": recipe.model_dump(mode="json"), "model_digests": models}
    return header | {"versions": package_versions("stable-baselines3", "torch")}


def _opened(kind: Any, recipe: Any, folder: Path) -> TrainingRun:
    checkpoint = folder / kind.checkpoint_file
    advice = f"delete it to train afresh, after copying any {POLICY_FILE} that you want to keep"
    if checkpoint.exists() and not zipfile.is_zipfile(checkpoint):
        raise InputError(f"{checkpoint}: is damaged; {advice}")
    try:
        return kind(recipe, folder)
    except (zipfile.BadZipFile, pickle.UnpicklingError, EOFError) as error:
        raise InputError(f"{checkpoint}: is damaged ({error}); {advice}") from None


def _publish(run: TrainingRun, folder: Path) -> None:
    """The checkpoint holds the curve and the best actor too, so these files can always be made again."""
    for path, policy in run.policies().items():
        (folder / path).parent.mkdir(exist_ok=True)
        with replacing(folder / path) as file:
            policy.write(file)
    if run.curves:
        write_csv(folder / CURVES_FILE, run.curves)
