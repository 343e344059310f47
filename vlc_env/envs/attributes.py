"""Settings and scenario keys as attributes, on an environment and on every view of one."""

import difflib
from typing import Any

from vlc_env.envs.settings import SETTING_KEYS
from vlc_env.errors import unknown_name
from vlc_env.features import layout

_FEATURES_ID = "SecureVLCFeatures-v0"


class SettingAttributes:
    """Reading one gives the first room's, as its next episode will have it. Setting one calls `set_scenario`."""

    scenario: Any  # alone, it is that of the episode in play

    def first_rooms(self, name: str) -> Any:
        """The first room's `env_id`, `settings` or `next_settings`."""
        raise NotImplementedError

    def set_scenario(self, **keys: Any) -> None:
        raise NotImplementedError

    @property
    def feature_names(self) -> tuple[str, ...]:
        """On `SecureVLCFeatures-v0`, a name for each column of a user's row of the observation."""
        return layout.feature_names(self._features_scenario().cell_formation == "agent")

    @property
    def choice_names(self) -> tuple[str, ...]:
        """The same for the action."""
        return layout.choices_in(self._features_scenario())

    def _features_scenario(self) -> Any:
        if self.first_rooms("env_id") != _FEATURES_ID:
            raise AttributeError(f"only {_FEATURES_ID} has names for its columns")
        return self.scenario


def refuse_misspelt(owner: object, name: str) -> None:
    """A new attribute whose name is nearly a key's would have no effect."""
    is_new = not (name.startswith("_") or name in vars(owner) or hasattr(type(owner), name))
    if is_new and difflib.get_close_matches(name, (*SETTING_KEYS, "rival_share"), 1, cutoff=0.85):
        raise unknown_name("scenario key", name, SETTING_KEYS)


class View(SettingAttributes):
    """Rooms seen through another interface. One room has no such check, since it would slow every step."""

    def __setattr__(self, name: str, value: Any) -> None:
        refuse_misspelt(self, name)
        super().__setattr__(name, value)


def _attribute(key: str) -> property:
    def read(owner: SettingAttributes) -> Any:
        settings = owner.first_rooms("settings" if key == "scenario" else "next_settings")
        if key == "guarantee_weight":
            return settings.weight_in_use
        return getattr(settings if key in settings._fields else settings.scenario, key, None)

    return property(read, lambda owner, value: owner.set_scenario(**{key: value}))


for _key in SETTING_KEYS:
    setattr(SettingAttributes, _key, _attribute(_key))
