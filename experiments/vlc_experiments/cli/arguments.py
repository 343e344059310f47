"""Reads the KEY=VALUE arguments of `--set` and `--sweep`."""

import tomllib
from typing import Any

from vlc_env import InputError
from vlc_experiments.benchmark.entrants import split_at_commas

_WORDS = {"none": None, "true": True, "false": False}


def _value(text: str) -> Any:
    """A TOML value, a list without its brackets, or else the bare text."""
    for form in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {form}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    try:
        return float(text)  # TOML refuses .5
    except ValueError:
        return text


def _typed(key: str, text: str) -> Any:
    word = text.strip().lower()
    if word in _WORDS and key not in ("tilt", "traffic"):  # for these two, "none" is a choice
        return _WORDS[word]
    return _value(text.strip())


def _pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        key, equals, text = (part.strip() for part in item.partition("="))
        if not (key and equals and text):
            raise InputError(f"{flag} {item}: expected KEY=VALUE")
        if key in pairs:
            raise InputError(f"{flag}: {key} is given twice")
        pairs[key] = text
    return pairs


def parse_settings(items: list[str] | None) -> dict[str, Any]:
    return {key: _typed(key, text) for key, text in _pairs("--set", items).items()}


def parse_sweep(items: list[str] | None) -> dict[str, list[Any]]:
    sweep = {}
    for key, text in _pairs("--sweep", items).items():
        values = [_typed(key, part) for part in split_at_commas(text)]
        if any(value in values[:index] for index, value in enumerate(values)):
            raise InputError(f"--sweep: {key} lists a value twice")
        sweep[key] = values
    return sweep


def parse_metrics(items: list[str] | None) -> dict[str, str]:
    return _pairs("--metric", items)
