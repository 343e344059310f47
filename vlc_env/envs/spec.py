"""Keeps an environment's `spec` to values that JSON can hold."""

import os
from collections.abc import Mapping
from typing import Any

from vlc_env.config.gain_matrix import MATRIX_KEYS, load_gain_matrix
from vlc_env.config.scenario import Scenario
from vlc_env.plugins import FunctionName, name_of
from vlc_env.values import plain


class PlainSpec:
    _spec: Any = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None:
            spec.kwargs = _for_json("kwargs", spec.kwargs)
        self._spec = spec


def _for_json(key: str, value: Any) -> Any:
    """A function that has no name to import stays as it is, so the spec still makes the environment in this process."""
    if isinstance(value, Scenario | Mapping):
        return {name: _for_json(name, each) for name, each in dict(value).items()}
    if key in MATRIX_KEYS and not isinstance(value, str | os.PathLike | None):
        return load_gain_matrix(key, value).array.tolist()
    if callable(value) and "<" not in name_of(value):
        return FunctionName(name_of(value), value)
    return plain(value)
