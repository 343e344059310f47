"""The one check before playing: it sets each agent up where it will be played, before any file is written."""

from dataclasses import replace

import numpy as np

from vlc_agents.adapters import innermost
from vlc_agents.cautions import collected_cautions
from vlc_agents.interface import env_id_of, is_transparent, layers_of
from vlc_env import InputError
from vlc_env.config.scenario import users_functions
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.plugins import resolve
from vlc_env.simulation.site import build_site
from vlc_experiments.benchmark.entrants import Kind
from vlc_experiments.benchmark.identity import file_digest, is_imported, learning_versions
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.play import Player, Task, batch_size, set_up
from vlc_experiments.benchmark.study import Findings, Study
from vlc_experiments.benchmark.worker import imported_from_disk, new_processes


def checked_study(study: Study) -> Study:
    """The study with its `findings`; or an `InputError` if an agent cannot play a scenario, or in a suite any."""
    findings = Findings(digests={name: entrant.digest for name, entrant in study.entrants.items() if entrant.digest})
    here: list[Task] = []
    away: list[Task] = []
    for index, point in enumerate(study.points):
        for name in study.agents:
            task = Task(index, name, (), point.scenario, study.entrant_at(index, name), metrics=study.metrics)
            if task.entrant and task.entrant.stored:
                task.entrant.stored.scores(point.scenario, study.seeds[0])
                task.entrant.stored.scores(point.scenario, study.seeds[-1])
            else:
                (away if task.needs_new_process else here).append(task)
    if away:
        with new_processes(1) as pool:
            findings = pool.submit(_check, findings, away, study.seeds, bool(study.suite), True).result()
    return replace(study, findings=_check(findings, here, study.seeds, bool(study.suite), False))


def _check(findings: Findings, tasks: list[Task], seeds: range, in_suite: bool, in_worker: bool) -> Findings:
    with isolated(0):
        for scenario in {task.point: task.scenario for task in tasks}.values():
            EpisodeSource(scenario).draw(np.random.default_rng(0), {})
            if scenario.channel is not None:
                build_site(scenario)
            if scenario.secrecy_rate is not None:
                resolve("secrecy_rate", scenario.secrecy_rate, {})
            named = (given for given in users_functions(scenario).values() if isinstance(given, str))
            findings.digests |= {name: file_digest(name) for name in named if is_imported(name)}
        for agent in dict.fromkeys(task.agent for task in tasks):
            _check_agent(findings, [task for task in tasks if task.agent == agent], seeds, in_suite)
    if in_worker:
        findings.modules = imported_from_disk()
    return findings


def _check_agent(findings: Findings, tasks: list[Task], seeds: range, in_suite: bool) -> None:
    """In a suite, an agent may refuse some scenarios, and one that plays no batches is tried until one accepts it."""
    refusals = 0
    for task in tasks:
        name = str(task.agent)
        entrant = task.entrant
        assert entrant is not None
        try:
            with collected_cautions() as cautions:
                player = set_up(entrant, task.scenario, name)
        except InputError:
            refusals += 1
            if not in_suite or refusals == len(tasks):
                raise
            continue
        except Exception:  # a fault in the agent's own code is reported with its seeds, like any other
            continue
        if not entrant.built_in:
            findings.played_in[name] = _played_in(player)
            doubts = [*findings.cautions.get(name, ()), *cautions, *_trained_on(seeds, player)]
            findings.cautions[name] = list(dict.fromkeys(doubts))
        if entrant.kind is Kind.OWN_MODULE:
            findings.digests[name] = file_digest(entrant.source)
        if entrant.kind in (Kind.OWN_CODE, Kind.OWN_MODULE):
            findings.versions |= learning_versions()
        if player.is_batched:
            findings.batch_sizes[task.point, name] = batch_size(player)
        elif in_suite and entrant is tasks[-1].entrant:
            break


def _played_in(player: Player) -> str:
    """Such as "SecureVLC-v0 under FrameStackObservation, VecNormalize", with the wrappers from the innermost out."""
    inner_agent, inner_env = innermost(player.agent, player.env)
    names: list[str] = []
    for layer in reversed(layers_of(player.env)[:-1]):
        if hasattr(type(layer), "vec_wrapper_names"):
            names += layer.vec_wrapper_names()  # type: ignore[attr-defined]
        elif not is_transparent(layer):
            names.append(type(layer).__name__)
    if getattr(inner_agent, "normalizer", None) is not None:
        names.append("its own VecNormalize")
    stack = f" under {', '.join(names)}" if names else " with no wrapper"
    if getattr(inner_agent, "rows", 1) != 1:
        stack += ", one user at a time"
    if player.is_batched:
        stack += ", in batches"
    return env_id_of(inner_env) + stack


def _trained_on(seeds: range, player: Player) -> list[str]:
    inner_agent, _ = innermost(player.agent, player.env)
    shared = [seed for seed in getattr(inner_agent, "training_seeds", ()) if seed in seeds]
    if not shared:
        return []
    return [
        f"the model's seed shows that it was trained on {len(shared)} of the scored episodes, from seed {min(shared)}; "
        "train it with a seed far from those, such as seed=2_000_000_000"
    ]
