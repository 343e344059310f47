"""The one check before playing: it sets each agent up where it will be played, before any file is written."""

import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vlc_agents.adapters import innermost
from vlc_agents.cautions import collected_cautions
from vlc_agents.interface import env_id_of, is_transparent, layers_of
from vlc_env import InputError, Scenario
from vlc_env.config.scenario import users_functions
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.plugins import resolve
from vlc_env.simulation.site import build_site
from vlc_experiments.benchmark.engines import new_processes
from vlc_experiments.benchmark.entrants import Entrant, Kind
from vlc_experiments.benchmark.identity import digests_of, learning_versions, module_of
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.pickling import CannotBeSent, packed_scenario, unpacked
from vlc_experiments.benchmark.play import Player, batch_size, set_up
from vlc_experiments.benchmark.worker import imported_from_disk


@dataclass
class Findings:
    """What the check learnt of the user's code."""

    digests: dict[str, str] = field(default_factory=dict)  # of each agent's file, and each `module:name`'s module
    modules: dict[str, str] = field(default_factory=dict)  # the digest of each that a worker has imported from disk
    played_in: dict[str, str] = field(default_factory=dict)  # each of the user's agents' environment and wrappers
    cautions: dict[str, list[str]] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)  # of the learning libraries that the user's agents loaded
    batch_sizes: dict[tuple[int, str], int] = field(default_factory=dict)  # by point and agent, for those that batch


class Plan(NamedTuple):
    """What is to be played."""

    scenarios: list[Scenario]
    seeds: range
    in_suite: bool  # where an agent may refuse some scenarios, and scores 0 in those
    with_signals: bool


def _named_functions(scenario: Scenario) -> list[str]:
    return [given for given in users_functions(scenario).values() if isinstance(given, str)]


def needs_new_process(entrant: Entrant | None, scenario: Scenario) -> bool:
    """Whether the agent or the scenario names a module that this process has not imported.

    An agent that lives in this process's memory is still played here, and the scenario's module is then imported here.
    """
    if entrant is not None and not entrant.is_reusable:
        return entrant.kind is Kind.OWN_MODULE
    return any(module_of(name) not in sys.modules for name in _named_functions(scenario))


def check_entrants(entrants: dict[str, Entrant], plan: Plan) -> Findings:
    """Raises `InputError` for an agent that cannot play a scenario; or in a suite, that can play none."""
    findings = Findings()
    here = {}
    away = {}
    for label, entrant in entrants.items():
        findings.digests |= entrant.digests_under(label)
        if entrant.stored:
            for scenario in plan.scenarios:
                entrant.stored.scores(scenario, plan.seeds[-1])
        elif any(needs_new_process(entrant, scenario) for scenario in plan.scenarios):
            away[label] = entrant
        else:
            here[label] = entrant
    if away:
        with new_processes(1) as pool, suppress(CannotBeSent):
            sent = list(map(packed_scenario, plan.scenarios))
            findings = pool.submit(_check_in_worker, findings, away, plan._replace(scenarios=[]), sent).result()
            away = {}
    if here or away:
        _check(findings, here | away, plan)
    _add_digests_of_functions(findings, plan.scenarios)
    return findings


def _add_digests_of_functions(findings: Findings, scenarios: list[Scenario]) -> None:
    for name in (name for each in scenarios for name in _named_functions(each) if module_of(name) in sys.modules):
        findings.digests |= digests_of(name, name)


def _check_in_worker(findings: Findings, entrants: dict[str, Entrant], plan: Plan, scenarios: list[bytes]) -> Findings:
    plan = plan._replace(scenarios=list(map(unpacked, scenarios)))
    _check(findings, entrants, plan)
    _add_digests_of_functions(findings, plan.scenarios)
    findings.modules = imported_from_disk()
    return findings


def _check(findings: Findings, entrants: dict[str, Entrant], plan: Plan) -> None:
    with isolated(0):
        for scenario in plan.scenarios:
            EpisodeSource(scenario).draw(np.random.default_rng(0), {})
            if scenario.channel is not None:
                build_site(scenario)
            if scenario.secrecy_rate is not None:
                resolve("secrecy_rate", scenario.secrecy_rate, {})
        for label, entrant in entrants.items():
            with collected_cautions() as cautions:
                player = _try_everywhere(findings, label, entrant, plan)
            if player and not entrant.built_in:
                findings.played_in[label] = _played_in(player)
                findings.cautions[label] = [*dict.fromkeys(cautions), *_trained_on(plan.seeds, player)]
            if entrant.kind is Kind.OWN_MODULE:
                findings.digests |= digests_of(label, str(entrant.source))
            if not entrant.is_reusable:
                findings.versions |= learning_versions()


def _try_everywhere(findings: Findings, label: str, entrant: Entrant, plan: Plan) -> Player | None:
    """Set the agent up in every scenario; or in a suite, an agent that plays no batches only until one accepts it."""
    player = None
    refusals = []
    for point, scenario in enumerate(plan.scenarios):
        try:
            player = set_up(entrant, scenario, label)
        except InputError as refusal:
            refusals.append(refusal)
            if not plan.in_suite or len(refusals) == len(plan.scenarios):
                raise
            continue
        except Exception:  # a fault in the agent's own code is reported with its seeds, like any other
            pass
        else:
            if player.is_batched:
                findings.batch_sizes[point, label] = batch_size(player, plan.with_signals)
                continue
        if plan.in_suite:
            break
    return player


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
