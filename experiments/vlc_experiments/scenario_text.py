"""A scenario as text: JSON for stored files, TOML for people, and the arguments of a command."""

import functools
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import Scenario, load_scenario
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.loading import FORMAT_VERSION, SECOND_NAMES, named_scenarios
from vlc_env.config.scenario import FUNCTION_KEYS
from vlc_env.values import digest, same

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


def write_scenario(folder: Path, scenario: Scenario) -> Path:
    """As a file that loads, with any large matrices beside it."""
    for key, name in large_matrices(scenario).items():
        np.save(folder / name, getattr(scenario, key).array)
    path = folder / f"scenario-{digest(scenario_json(scenario).encode())[:8]}.toml"
    if not path.exists():
        path.write_text(scenario_toml(scenario), "utf-8")
    return path


def can_be_imported(name: str) -> bool:
    """Whether another process can find a function by this name."""
    return "<" not in name and not name.startswith("__main__:")


def names_its_functions(scenario: Scenario) -> bool:
    values = scenario.model_dump(mode="json", include=set(FUNCTION_KEYS)).values()
    return all(can_be_imported(name) for name in values if name)


@functools.cache
def _named() -> dict[str, Scenario]:
    return {name: load_scenario(name) for name in (*named_scenarios(), *SECOND_NAMES)}


def _changed_keys(scenario: Scenario, name: str) -> list[str]:
    return [key for key, value in scenario if not same(value, getattr(_named()[name], key))]


def _nearest_named(scenario: Scenario, name: str = "") -> tuple[str, dict[str, str]]:
    """The shipped scenario of that name, or else the one that differs in the fewest keys; and those, as KEY=VALUE."""
    if name not in _named():
        name = min(_named(), key=lambda each: len(_changed_keys(scenario, each)))
    keys = _changed_keys(scenario, name)
    values = scenario.model_dump(mode="json", include=set(keys) - set(MATRIX_KEYS))
    return name, {key: f"{key}={_argument(values.get(key, 'matrix'))}" for key in keys}


def _argument(value: Any) -> str:
    text = value if isinstance(value, str) else "none" if value is None else _toml_value(value)
    return text.replace(" ", "")


def scenario_arguments(scenario: Scenario) -> list[str] | None:
    """The shortest `--scenario` and `--set` that give it, or None if it takes a file."""
    if not scenario.has_floor_plan:
        return None
    name, changes = _nearest_named(scenario)
    words = ["--scenario", name, *(word for change in changes.values() for word in ("--set", change))]
    return words if len(" ".join(words)) <= _LONGEST_ARGUMENTS else None


def changes_in(scenario: Scenario, name: str = "") -> tuple[str, dict[str, str]]:
    """As `_nearest_named`, with long values cut short."""
    name, changes = _nearest_named(scenario, name)
    cut = {key: change[:_LONGEST_IN_WORDS] + "…" for key, change in changes.items() if len(change) > _LONGEST_IN_WORDS}
    return name, changes | cut


def scenario_words(scenario: Scenario, name: str = "", label: str = "", left_out: Collection[str] = ()) -> str:
    """Such as "paper, with n_users=12", or for a `name` that is not ours "ward (paper, with n_users=12)".

    `label` is printed in the name's place, and already shows the keys that are `left_out`.
    """
    base, changes = changes_in(scenario, name)
    shown = [change for key, change in changes.items() if key not in left_out]
    with_changes = f", with {', '.join(shown)}" if shown else ""
    if name in ("", base):
        return (label or base) + with_changes
    return f"{label or name} ({base}{with_changes})"
