"""Builds a `Scenario` from a name, a TOML file or another scenario, with overrides on top."""

import functools
import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.layouts import POSITION_KEYS, USER_HEIGHTS, has_headers, read_frame, read_layout
from vlc_env.config.scenario import Scenario
from vlc_env.config.tables import read_rows
from vlc_env.config.text import read_toml
from vlc_env.config.unused import without_effect
from vlc_env.errors import InputError, from_validation, require_known, unknown_name
from vlc_env.values import plain, same

ScenarioSource = Scenario | str | os.PathLike[str] | Mapping[str, Any]
FORMAT_VERSION = 1

_NAMED = Path(__file__).parent / "named"
SECOND_NAMES = {"paper-delay": "paper"}
SCENARIO_KEYS = (*Scenario.model_fields, *POSITION_KEYS)
# Setting a key on the left drops the inherited key on the right, which would contradict or hide it.
_REPLACES = {"user_positions_m": "n_users", "ap_grid": "ap_positions_m"}


def first_lines(folder: Path) -> dict[str, str]:
    """The name of each TOML file in a folder, and the comment on its first line."""
    return {path.stem: path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in sorted(folder.glob("*.toml"))}


@functools.cache
def named_scenarios() -> dict[str, str]:
    """Each shipped scenario's name and description."""
    return first_lines(_NAMED)


def load_scenario(scenario: ScenarioSource = "paper", /, **overrides: Any) -> Scenario:
    """Build a checked `Scenario`.

    Args:
        scenario: A shipped scenario's name, the path of a TOML file, a `Scenario`, or a dict of keys. A dict may name
            the scenario that it starts from, as `base` or as `scenario`.
        **overrides: Scenario keys, which replace that scenario's.

    Returns:
        The frozen scenario. It holds the contents of any CSV file or gain matrix, and needs those files no more.

    Raises:
        InputError: For an unknown key, a bad value or a damaged file.
    """
    loaded, idle = load_with_idle_keys(scenario, overrides)
    for _, message in idle:
        warnings.warn(message, stacklevel=2)
    return loaded


def load_with_idle_keys(
    scenario: ScenarioSource, *overrides: Mapping[str, Any]
) -> tuple[Scenario, list[tuple[str, str]]]:
    """The scenario under each of the overrides in turn; and each key that has no effect, with a warning."""
    layers = _layers(scenario)
    try:
        return _built([*layers, *(_Layer(dict(keys)) for keys in overrides)])
    except InputError as error:
        if layers[-1].file and _fails_alike(layers, error):
            raise InputError(f"{layers[-1].file}: {error}") from None
        raise


class _Layer(NamedTuple):
    """Keys that replace those of the layers before. Only all layers together need to be a valid scenario."""

    values: dict[str, Any]
    file: Path | None = None
    is_users: bool = True  # False for a shipped scenario or a `Scenario`, whose unused keys are no mistake


def _layers(scenario: ScenarioSource) -> list[_Layer]:
    if isinstance(scenario, Scenario):
        return [_Layer(dict(scenario), is_users=False)]
    if isinstance(scenario, Mapping):
        keys = {str(key): value for key, value in scenario.items()}
        base = keys.pop("base") if "base" in keys else keys.pop("scenario", "paper")
        return [*_layers(base), _Layer(keys)]
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario must be a name, a path, a dict or a Scenario, not {type(scenario).__name__}")
    named = named_scenarios()
    if scenario in SECOND_NAMES:
        return _layers(SECOND_NAMES[str(scenario)])
    if scenario in named:
        values = tomllib.loads((_NAMED / f"{scenario}.toml").read_text("utf-8"))
        del values["format_version"]
        return [*(_layers(values.pop("base")) if "base" in values else ()), _Layer(values, is_users=False)]
    if not (path := Path(scenario)).exists() and not path.suffix:
        raise unknown_name("scenario", str(scenario), named)
    values = read_toml(path, FORMAT_VERSION)
    if (base := values.pop("base", "paper")) not in [*named, *SECOND_NAMES]:
        raise InputError(f"{path}: {unknown_name('base scenario', base, named)}")
    return [*_layers(base), _Layer(values, path)]


def _fails_alike(layers: list[_Layer], error: InputError) -> bool:
    try:
        _built(layers)
    except InputError as own:
        return str(own) == str(error)
    return False


def _built(layers: list[_Layer]) -> tuple[Scenario, list[tuple[str, str]]]:
    """The scenario, and the warnings that are due, each with its key."""
    values: dict[str, Any] = {}
    given: dict[str, Any] = {}
    for layer in layers:
        keys = _own_keys(layer, values)
        dropped = {old for new, old in _REPLACES.items() if keys.get(new) is not None}
        if "user_positions_m" in keys:
            dropped.add(USER_HEIGHTS)
        if layer.is_users:
            given |= {key: value for key, value in keys.items() if not same(plain(value), plain(values.get(key)))}
        values = {key: value for key, value in values.items() if key not in dropped} | keys
    scenario = _validate(values)
    return scenario, [(key, message) for key in given for message in without_effect(scenario, key)]


def _own_keys(layer: _Layer, inherited: dict[str, Any]) -> dict[str, Any]:
    """A layer's keys, with paths that start from its file's folder, and with its tables of APs and users read."""
    values = layer.values
    folder = layer.file.parent if layer.file else Path()
    require_known("scenario key", values, SCENARIO_KEYS)
    frames = [key for key in POSITION_KEYS.values() if has_headers(values.get(key))]
    files = [key for key in POSITION_KEYS if key in values]
    keys = {key: value for key, value in values.items() if key not in frames + files}
    for key in values.keys() & MATRIX_KEYS:
        if isinstance(values[key], str | os.PathLike):
            keys[key] = folder / str(values[key]).replace("\\", "/")
    for key in frames + files:
        table = (
            read_frame(key, values[key]) if key in frames else _read_file(key, values[key], folder, inherited | keys)
        )
        if clashes := table.keys() & keys.keys():
            raise InputError(f"{clashes.pop()}: is set both directly and in {key}; remove one")
        keys |= table
    return keys


def _read_file(key: str, name: Any, folder: Path, others: dict[str, Any]) -> dict[str, Any]:
    if others.get("optical_gains") is not None:
        raise InputError(f"{key}: needs the room's geometry, which optical_gains replaces; leave it out")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"{key}: must be the path of a CSV file, not {name!r}")
    room = _validate({each: value for each, value in others.items() if each in ("room_m", "receiver_height_m")})
    path = folder / str(name).replace("\\", "/")
    return read_layout(POSITION_KEYS[key], path, *read_rows(path), room.misplaced)


def _validate(values: dict[str, Any]) -> Scenario:
    try:
        return Scenario(**values)
    except ValidationError as error:
        raise from_validation(error) from None
