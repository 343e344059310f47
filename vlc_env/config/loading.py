"""Builds a `Scenario` from a name, a TOML file or another scenario, with overrides on top."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.scenario import EFFECTIVE_BANDWIDTH_RANGE_BPS, QOS_EXPONENT_RANGE, Scenario
from vlc_env.config.tables import read_numbers
from vlc_env.config.text import read_toml
from vlc_env.errors import InputError, from_validation, unknown_name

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
    if isinstance(scenario, Scenario):
        return _layer(dict(scenario), overrides, Path())
    if isinstance(scenario, Mapping):
        keys = {str(key): value for key, value in scenario.items()}
        base = keys.pop("base") if "base" in keys else keys.pop("scenario", "paper")
        return load_scenario(load_scenario(base, **keys), **overrides)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario must be a name, a path, a dict or a Scenario, not {type(scenario).__name__}")
    named = named_scenarios()
    path = _NAMED / f"{scenario}.toml" if scenario in named else Path(scenario)
    if not path.exists() and not path.suffix:
        raise unknown_name("scenario", str(scenario), named)
    values = read_toml(path, FORMAT_VERSION)
    try:
        base = values.pop("base", None)
        if base is not None and base not in list(named):
            raise unknown_name("base scenario", base, named)
        loaded = _layer(dict(load_scenario(base)) if base else {}, values, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return load_scenario(loaded, **overrides) if overrides else loaded


def _layer(inherited: dict[str, Any], values: dict[str, Any], folder: Path) -> Scenario:
    for key in values.keys() - SCENARIO_KEYS:
        raise unknown_name("scenario key", key, SCENARIO_KEYS)
    plain = {key: value for key, value in values.items() if key not in _TABLE_COLUMNS}
    for key in values.keys() & MATRIX_KEYS:
        if isinstance(values[key], str | os.PathLike):
            plain[key] = folder / str(values[key]).replace("\\", "/")
    for key in values.keys() & _TABLE_COLUMNS.keys():
        if (inherited | plain).get("optical_gains") is not None:
            raise InputError(f"{key}: needs the room's geometry, which optical_gains replaces; leave it out")
        if not isinstance(values[key], str | os.PathLike):
            raise InputError(f"{key}: must be the path of a CSV file, not {values[key]!r}")
        shell = {name: value for name, value in (inherited | plain).items() if name in ("room_m", "receiver_height_m")}
        table = _read_table(key, folder / str(values[key]).replace("\\", "/"), _validate(shell))
        for clash in table.keys() & plain.keys():
            raise InputError(f"{clash}: is set both directly and in {key}; remove one")
        plain |= table
    dropped = {old for new, old in _REPLACES.items() if plain.get(new) is not None}
    return _validate({key: value for key, value in inherited.items() if key not in dropped} | plain)


def _validate(values: dict[str, Any]) -> Scenario:
    try:
        return Scenario(**values)
    except ValidationError as error:
        raise from_validation(error) from None


def _read_table(key: str, path: Path, room: Scenario) -> dict[str, Any]:
    """The scenario keys that a CSV file of APs or users gives."""
    values: dict[str, list[Any]] = {}
    for number, row in read_numbers(
        path, _TABLE_COLUMNS[key], required=list(_XY), large=["effective_bandwidth_bps"]
    ).items():
        position = tuple(row.pop(axis) for axis in ("x_m", "y_m", "z_m") if axis in row)
        if problem := room.misplaced(position):
            raise InputError(f"{path}, row {number}: the {'AP' if key == 'aps_csv' else 'user'} {problem}")
        values.setdefault(_TABLE_POSITIONS[key], []).append(position)
        for column, value in row.items():
            low, high = _USER_RANGES[column]
            if not low <= value <= high:
                raise InputError(f"{path}, row {number}: {column} {value:g} is outside [{low:g}, {high:g}]")
            values.setdefault(column, []).append(value)
    return values
