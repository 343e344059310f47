"""A scenario as text: JSON for stored files, TOML for people, and the arguments of a command."""

import json
from typing import Any

from vlc_env import Scenario, load_scenario
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.loading import FORMAT_VERSION, named_scenarios
from vlc_env.config.scenario import FUNCTION_KEYS

_MOST_GAINS_INLINE, _LONGEST_ARGUMENTS = 2_000, 300
_LONGEST_IN_WORDS = 48


def scenario_json(scenario: Scenario) -> str:
    return json.dumps(scenario.model_dump(mode="json"))


def large_matrices(scenario: Scenario) -> dict[str, str]:
    """The keys whose gains are too many to print, each with the name of the file that holds them instead."""
    matrices = {key: matrix for key in MATRIX_KEYS if (matrix := getattr(scenario, key))}
    return {key: f"gains-{each.digest}.npy" for key, each in matrices.items() if each.array.size > _MOST_GAINS_INLINE}


def _toml_value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)  # numbers, text, booleans and lists are written alike in both


def scenario_toml(scenario: Scenario) -> str:
    """A scenario file. TOML has no null, so a key that is not set is left out."""
    values = {"format_version": FORMAT_VERSION} | scenario.model_dump(mode="json") | large_matrices(scenario)
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in values.items() if value is not None)


def can_be_imported(name: str) -> bool:
    """Whether another process can find a function by this name."""
    return "<" not in name and not name.startswith("__main__:")


def names_its_functions(scenario: Scenario) -> bool:
    values = scenario.model_dump(mode="json", include=set(FUNCTION_KEYS)).values()
    return all(can_be_imported(name) for name in values if name)


def _nearest_named(scenario: Scenario) -> tuple[str, list[str]]:
    """The named scenario that differs in the fewest keys, and those keys as KEY=VALUE."""
    own = scenario.model_dump(mode="json")
    changes: dict[str, list[str]] = {}
    for name in named_scenarios():
        named = load_scenario(name).model_dump(mode="json")
        changes[name] = [f"{key}={_argument(value)}" for key, value in own.items() if value != named[key]]
    return min(changes.items(), key=lambda each: len(each[1]))


def _argument(value: Any) -> str:
    text = value if isinstance(value, str) else "none" if value is None else _toml_value(value)
    return text.replace(" ", "")


def scenario_arguments(scenario: Scenario) -> list[str] | None:
    """The shortest `--scenario` and `--set` that give it, or None if it takes a file."""
    if not scenario.has_floor_plan:
        return None
    name, changes = _nearest_named(scenario)
    words = ["--scenario", name, *(word for change in changes for word in ("--set", change))]
    return words if len(" ".join(words)) <= _LONGEST_ARGUMENTS else None


def scenario_words(scenario: Scenario) -> str:
    """Such as "paper, with n_users=12". Long values are cut short."""
    name, changes = _nearest_named(scenario)
    shown = [change if len(change) <= _LONGEST_IN_WORDS else f"{change[:_LONGEST_IN_WORDS]}…" for change in changes]
    return f"{name}, with {', '.join(shown)}" if shown else name
