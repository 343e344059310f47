"""Builds a `Scenario` from a name, a TOML file or another scenario, with overrides on top."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.scenario import EFFECTIVE_BANDWIDTH_RANGE_BPS, QOS_EXPONENT_RANGE, Scenario
from vlc_env.config.tables import Skipped, read_numbers
from vlc_env.config.text import read_toml
from vlc_env.config.unused import without_effect
from vlc_env.errors import InputError, from_validation, unknown_name
from vlc_env.values import plain, same

ScenarioSource = Scenario | str | os.PathLike[str] | Mapping[str, Any]
FORMAT_VERSION = 1

_NAMED = Path(__file__).parent / "named"
_XY = {"x_m": ("x",), "y_m": ("y",)}
_TABLE_COLUMNS: dict[str, dict[str, tuple[str, ...]]] = {
    "aps_csv": {**_XY, "z_m": ("z", "height", "height_m")},
    "users_csv": {
        **_XY,
        "qos_exponent": ("theta",),
        "effective_bandwidth_bps": ("effective_bandwidth", "effective_bandwidth_bit_s", "bandwidth_bps", "be_bps"),
    },
}
SCENARIO_KEYS = (*Scenario.model_fields, *_TABLE_COLUMNS)
_TABLE_POSITIONS = {"aps_csv": "ap_positions_m", "users_csv": "user_positions_m"}
_USER_RANGES = {"qos_exponent": QOS_EXPONENT_RANGE, "effective_bandwidth_bps": EFFECTIVE_BANDWIDTH_RANGE_BPS}
# Setting a key on the left drops the inherited key on the right, which would contradict or hide it.
_REPLACES = {"user_positions_m": "n_users", "ap_grid": "ap_positions_m"}


def first_lines(folder: Path) -> dict[str, str]:
    """The name of each TOML file in a folder, and the comment on its first line."""
    return {path.stem: path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in sorted(folder.glob("*.toml"))}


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
    layers = _layers(scenario)
    try:
        loaded, given = _built([*layers, _Layer(overrides)])
    except InputError as error:
        if layers[-1].file and _fails_alike(layers, error):
            raise InputError(f"{layers[-1].file}: {error}") from None
        raise
    for key, value in given.items():
        for warning in without_effect(loaded, key, value):
            warnings.warn(warning, stacklevel=2)
    return loaded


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
    if scenario in named:
        values = read_toml(_NAMED / f"{scenario}.toml", FORMAT_VERSION)
        return [*(_layers(values.pop("base")) if "base" in values else ()), _Layer(values, is_users=False)]
    if not (path := Path(scenario)).exists() and not path.suffix:
        raise unknown_name("scenario", str(scenario), named)
    values = read_toml(path, FORMAT_VERSION)
    if (base := values.pop("base", "paper")) not in list(named):
        raise InputError(f"{path}: {unknown_name('base scenario', base, named)}")
    return [*_layers(base), _Layer(values, path)]


def _fails_alike(layers: list[_Layer], error: InputError) -> bool:
    try:
        _built(layers)
    except InputError as own:
        return str(own) == str(error)
    return False


def _built(layers: list[_Layer]) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and what the user gave for it: keys, and the columns that were skipped in each CSV file."""
    values: dict[str, Any] = {}
    given: dict[str, Any] = {}
    for layer in layers:
        keys, skipped = _own_keys(layer, values)
        dropped = {old for new, old in _REPLACES.items() if keys.get(new) is not None}
        if layer.is_users:
            given |= {key: value for key, value in keys.items() if not same(plain(value), plain(values.get(key)))}
        values = {key: value for key, value in values.items() if key not in dropped} | keys
        given |= skipped
    return _validate(values), given


def _own_keys(layer: _Layer, inherited: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Skipped]]:
    """A layer's keys, with paths that start from its file's folder, and with its CSV files of APs and users read."""
    values, folder = layer.values, layer.file.parent if layer.file else Path()
    for key in values.keys() - SCENARIO_KEYS:
        raise unknown_name("scenario key", key, SCENARIO_KEYS)
    keys, skipped = {key: value for key, value in values.items() if key not in _TABLE_COLUMNS}, {}
    for key in values.keys() & MATRIX_KEYS:
        if isinstance(values[key], str | os.PathLike):
            keys[key] = folder / str(values[key]).replace("\\", "/")
    for key in values.keys() & _TABLE_COLUMNS.keys():
        if (inherited | keys).get("optical_gains") is not None:
            raise InputError(f"{key}: needs the room's geometry, which optical_gains replaces; leave it out")
        if not isinstance(values[key], str | os.PathLike):
            raise InputError(f"{key}: must be the path of a CSV file, not {values[key]!r}")
        shell = {name: value for name, value in (inherited | keys).items() if name in ("room_m", "receiver_height_m")}
        table, skipped[key] = _read_table(key, folder / str(values[key]).replace("\\", "/"), _validate(shell))
        for clash in table.keys() & keys.keys():
            raise InputError(f"{clash}: is set both directly and in {key}; remove one")
        keys |= table
    return keys, skipped


def _validate(values: dict[str, Any]) -> Scenario:
    try:
        return Scenario(**values)
    except ValidationError as error:
        raise from_validation(error) from None


def _read_table(key: str, path: Path, room: Scenario) -> tuple[dict[str, Any], Skipped]:
    """The scenario keys that a CSV file of APs or users gives, and its other columns of numbers."""
    rows, skipped = read_numbers(path, _TABLE_COLUMNS[key], required=list(_XY), large=["effective_bandwidth_bps"])
    values: dict[str, list[Any]] = {}
    for number, row in rows.items():
        position = tuple(row.pop(axis) for axis in ("x_m", "y_m", "z_m") if axis in row)
        if problem := room.misplaced(position):
            raise InputError(f"{path}, row {number}: the {'AP' if key == 'aps_csv' else 'user'} {problem}")
        values.setdefault(_TABLE_POSITIONS[key], []).append(position)
        for column, value in row.items():
            low, high = _USER_RANGES[column]
            if not low <= value <= high:
                raise InputError(f"{path}, row {number}: {column} {value:g} is outside [{low:g}, {high:g}]")
            values.setdefault(column, []).append(value)
    return values, skipped
