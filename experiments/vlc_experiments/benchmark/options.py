"""A built-in agent with options, given as `partial(vlc_agents.make, "mr-an", alpha=0.5)` or as `mr-an(alpha=0.5)`."""

import ast
import functools
import re
from typing import Any

import vlc_agents
from vlc_agents.registry import AGENTS, checked_options
from vlc_env import InputError
from vlc_env.plugins import name_of


def split_at_commas(text: str) -> list[str]:
    """Split a list at its commas, except for those inside brackets."""
    parts: list[str] = []
    for piece in text.split(","):
        if parts and len(re.findall(r"[\[(]", parts[-1])) > len(re.findall(r"[\])]", parts[-1])):
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def options_in(agent: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and the checked options, if this stands for a built-in agent."""
    options: Any
    if type(agent) is functools.partial and agent.func is vlc_agents.make and len(agent.args) == 1:
        name, options = agent.args[0], agent.keywords
    elif isinstance(agent, str) and (written := re.fullmatch(r"([\w-]+)(?:\((.*)\))?", agent)):
        name, options = written[1], written[2] or ""
    else:
        return None
    if not isinstance(name, str) or name not in AGENTS:
        return None
    return name, checked_options(name, _parsed(options) if isinstance(options, str) else options)


def _parsed(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in filter(str.strip, split_at_commas(text)):
        option, equals, value = (part.strip() for part in item.partition("="))
        if not equals or option in options:
            raise InputError(f"agents: give each option once, as in mr-an(alpha=0.5); not {text!r}")
        try:
            options[option] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            options[option] = value
    return options


def has_own_function(options: dict[str, Any]) -> bool:
    precoder = options.get("precoder", "")
    return callable(precoder) or ":" in precoder


def source_of(name: str, options: dict[str, Any]) -> str:
    """As `--agents` takes it."""
    shown = (f"{option}={name_of(value) if callable(value) else value}" for option, value in options.items())
    return f"{name}({', '.join(shown)})" if options else name
