"""Sets each agent up once, where it will be played, so that mistakes are found before any file is written."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vlc_agents.adapters import innermost
from vlc_agents.cautions import collected_cautions
from vlc_agents.interface import Agent, Env, env_id_of, is_transparent, layers_of
from vlc_env import InputError, Scenario
from vlc_env.config.scenario import users_functions
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.plugins import resolve
from vlc_env.simulation.site import build_site
from vlc_experiments.benchmark.engines import new_processes
from vlc_experiments.benchmark.identity import digests_of, module_of
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.loaded_agents import (
    CannotBeSent,
    LoadedAgent,
    packed_scenario,
    unpacked,
)
from vlc_experiments.benchmark.playing import set_up
from vlc_experiments.benchmark.stored_runs import StoredRun
from vlc_experiments.benchmark.worker import imported_from_disk
from vlc_experiments.files import learning_versions


@dataclass
class Findings:
    """What the check learnt of the user's code."""

    digests: dict[str, str] = field(default_factory=dict)  # of each agent's file, and each `module:name`'s module
    modules: dict[str, str] = field(default_factory=dict)  # the digest of each that a worker has imported from disk
    played_in: dict[str, str] = field(default_factory=dict)  # each of the user's agents' environment and wrappers
    cautions: dict[str, list[str]] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)  # of the learning libraries that the user's agents loaded


def _named_functions(scenario: Scenario) -> list[str]:
    return [given for given in users_functions(scenario).values() if isinstance(given, str)]


def needs_new_process(loaded: LoadedAgent | None, scenario: Scenario) -> bool:
    """Whether the agent or the scenario names a module that this process has not imported.

    An agent that lives in this process's memory is still played here, and the scenario's module is then imported here.
    """
    in_memory = loaded is not None and loaded.made is not None and not loaded.reusable
    unread = any(module_of(name) not in sys.modules for name in _named_functions(scenario))
    return bool(loaded and loaded.on_disk) or (unread and not in_memory)


def check_agents(
    loaded_agents: dict[str, LoadedAgent], scenarios: list[Scenario], seeds: range, in_suite: bool
) -> Findings:
    """Raises `InputError` for an agent that cannot play a scenario; or in a suite, that can play none."""
    findings = Findings({name: each for loaded in loaded_agents.values() for name, each in loaded.digests.items()})
    loaded_agents = {label: loaded for label, loaded in loaded_agents.items() if not isinstance(loaded.made, StoredRun)}
    away = {
        label: each for label, each in loaded_agents.items() if any(needs_new_process(each, one) for one in scenarios)
    }
    if away:
        with new_processes(1) as pool, suppress(CannotBeSent):
            sent = list(map(packed_scenario, scenarios))
            findings = pool.submit(_check_in_worker, findings, away, sent, seeds, in_suite).result()
            loaded_agents = {label: loaded for label, loaded in loaded_agents.items() if label not in away}
    if loaded_agents:
        _check(findings, loaded_agents, scenarios, seeds, in_suite)
    _add_digests_of_functions(findings, scenarios)
    return findings


def _add_digests_of_functions(findings: Findings, scenarios: list[Scenario]) -> None:
    for name in (name for each in scenarios for name in _named_functions(each) if module_of(name) in sys.modules):
        findings.digests |= digests_of(name, name)


def _check_in_worker(
    findings: Findings,
    loaded_agents: dict[str, LoadedAgent],
    sent: Sequence[Scenario | bytes],
    seeds: range,
    in_suite: bool,
) -> Findings:
    scenarios = [unpacked(each) if isinstance(each, bytes) else each for each in sent]
    _check(findings, loaded_agents, scenarios, seeds, in_suite)
    _add_digests_of_functions(findings, scenarios)
    findings.modules = imported_from_disk()
    return findings


def _check(
    findings: Findings, loaded_agents: dict[str, LoadedAgent], scenarios: list[Scenario], seeds: range, in_suite: bool
) -> None:
    with isolated(0):
        for scenario in scenarios:
            EpisodeSource(scenario).draw(np.random.default_rng(0), {})
            if scenario.channel is not None:
                build_site(scenario)
            if scenario.secrecy_rate is not None:
                resolve("secrecy_rate", scenario.secrecy_rate, {})
        for label, loaded in loaded_agents.items():
            with collected_cautions() as cautions:
                playing = _set_up_somewhere(label, loaded.factory(), scenarios, in_suite)
            if playing and not loaded.built_in:
                findings.played_in[label] = _played_in(*playing)
                findings.cautions[label] = [*dict.fromkeys(cautions), *_trained_on(seeds, *playing)]
            if loaded.on_disk:
                findings.digests |= digests_of(label, str(loaded.source))
            if not loaded.reusable:
                findings.versions |= learning_versions()


def _set_up_somewhere(name: str, factory: Any, scenarios: list[Scenario], in_suite: bool) -> tuple[Env, Agent] | None:
    """Set the agent up in every scenario; or in a suite, only until one accepts it."""
    playing = None
    for index, scenario in enumerate(scenarios, 1):
        try:
            _, env, agent = set_up(factory, scenario, name)
            playing = env, agent
        except InputError:
            if not in_suite or index == len(scenarios):
                raise
            continue
        except Exception:  # a fault in the agent's own code is reported with its seeds, like any other
            pass
        if in_suite:
            break
    return playing


def _played_in(env: Env, agent: Agent) -> str:
    """Such as "SecureVLC-v0 under FrameStackObservation, VecNormalize", with the wrappers from the innermost out."""
    inner_agent, inner_env = innermost(agent, env)
    names: list[str] = []
    for layer in reversed(layers_of(env)[:-1]):
        if hasattr(type(layer), "vec_wrapper_names"):
            names += layer.vec_wrapper_names()  # type: ignore[attr-defined]
        elif not is_transparent(layer):
            names.append(type(layer).__name__)
    if getattr(inner_agent, "normalizer", None) is not None:
        names.append("its own VecNormalize")
    stack = f" under {', '.join(names)}" if names else " with no wrapper"
    if getattr(inner_agent, "rows", 1) != 1:
        stack += ", one user at a time"
    return env_id_of(inner_env) + stack


def _trained_on(seeds: range, env: Env, agent: Agent) -> list[str]:
    inner_agent, _ = innermost(agent, env)
    shared = [seed for seed in getattr(inner_agent, "training_seeds", ()) if seed in seeds]
    if not shared:
        return []
    return [
        f"the model's seed shows that it was trained on {len(shared)} of the scored episodes, from seed {min(shared)}; "
        "train it with a seed far from those, such as seed=2_000_000_000"
    ]
