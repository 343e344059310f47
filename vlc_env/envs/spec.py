"""An environment's `spec`, which makes it again as it now is, from values that JSON can hold."""

import copy
import functools
import os
from typing import Any

from vlc_env.config.gain_matrix import MATRIX_KEYS, load_gain_matrix
from vlc_env.config.loading import load_scenario, named_scenarios
from vlc_env.envs.settings import SETTING_KEYS, Settings
from vlc_env.plugins import FunctionName, name_of
from vlc_env.values import plain, same

_named = functools.cache(load_scenario)


class LiveSpec:
    """Its `spec` holds the settings of the next episode, and names no file, since a file may change."""

    next_settings: Any
    _spec: Any = None
    _spec_is_of: Settings | None = None

    @property
    def longest_episode_steps(self) -> int:
        return int(self.next_settings.scenario.episode_slots)

    @property
    def spec(self) -> Any:
        if self._spec is not None and self._spec_is_of is not self.next_settings:
            self._spec_is_of = self.next_settings
            others = {key: plain(value) for key, value in self._spec.kwargs.items() if key not in SETTING_KEYS}
            self._spec = copy.copy(self._spec)
            self._spec.kwargs = others | _keywords(self.next_settings, self._spec.kwargs.get("scenario"))
            self._spec.max_episode_steps = self.longest_episode_steps
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        self._spec = spec
        self._spec_is_of = None


def _keywords(settings: Settings, given: Any) -> dict[str, Any]:
    """The shipped scenario that was `given`, or else the paper's, and the keys that differ from it."""
    name = given if isinstance(given, str) and given in named_scenarios() else "paper"
    base = _named(name)
    keys = {key: value for key, value in settings.scenario if not same(value, getattr(base, key))}
    return {key: _for_json(key, value) for key, value in ({"scenario": name} | keys | settings.keywords()).items()}


def _for_json(key: str, value: Any) -> Any:
    """A function that has no name to import stays as it is, so the spec still makes the environment in this process."""
    if key in MATRIX_KEYS and not isinstance(value, str | os.PathLike | None):
        return load_gain_matrix(key, value).array.tolist()
    if callable(value) and "<" not in name_of(value):
        return FunctionName(name_of(value), value)
    return plain(value)
