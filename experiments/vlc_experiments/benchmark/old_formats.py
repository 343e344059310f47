"""Upgrades the result folders of earlier releases as they are read, so that no other file knows of them."""

import csv
import itertools
import json
import re
from collections.abc import Iterable
from pathlib import Path

from vlc_agents.model_based.lyapunov import nearest_task
from vlc_env import Scenario, load_scenario
from vlc_experiments.benchmark.points import point_label
from vlc_experiments.benchmark.study import TUNED_AGENT
from vlc_experiments.files import Row


def upgraded_header(folder: Path, header: Row) -> Row:
    """`run.json` with every key that today's has. It keeps its own `format_version`."""
    if header["format_version"] == 1:
        sources = {name: name for name in header["agents"]}
        header = header | {"points": _version_1_points(folder, header), "sources": sources}
    missing = {
        "methods": {name: [name] for name in header["agents"]},
        "asked": list(header.get("methods") or header["agents"]),
        "suite": None,
        "code": None,
        "metrics": [],
        "played_in": {},
        "cautions": {},
        "tuned_weights": [],
        "fixed_margins_db": [],
    }
    return missing | header


def upgraded_scores(scores: Row) -> Row:
    """Version 1 did not store an episode's guaranteed ESR. Before version 6, `delay_kept` is simply missing."""
    if "users" not in scores or "guaranteed_esr_bps" in scores:
        return scores
    return scores | {"guaranteed_esr_bps": scores["mean_esr_bps"] if scores["guarantees_met"] == 1 else 0.0}


def comparable(settings: Row) -> Row:
    """Before version 5, a callable object was stored under the bare name of its class."""
    return dict(json.loads(re.sub(r"<([\w.]+) object>", r"\1", json.dumps(settings))))


def has_own_ceilings(header: Row) -> bool:
    """Before version 3, the suite's scores on any episodes were divided by the official ones' ceilings."""
    return bool(header["format_version"] >= 3)


def has_outdated_weight(header: Row, scenarios: Iterable[Scenario]) -> bool:
    """Before version 4, `lyapunov-tuned` lost its task's V under any override."""
    if header["format_version"] >= 4 or TUNED_AGENT not in header["sources"].values():
        return False
    return any(each != load_scenario(nearest_task(each), penalty_weight=each.penalty_weight) for each in scenarios)


def has_diluted_leaks(header: Row, episodes: Iterable[Row]) -> bool:
    """Before version 6, the leaked share was of all bits sent, which is too low where some were not decoded."""
    return header["format_version"] < 6 and any(scores.get("undecoded_share") for scores in episodes)


def files_written(folder: Path, header: Row) -> list[str]:
    """Before version 6, a folder did not list the files that were made from its scores. Its report named the charts."""
    if header["format_version"] >= 6:
        return []
    report = folder / "report.html"
    page = report.read_text("utf-8", "replace") if report.exists() else ""
    boards = ("leaderboard", "suite") if header["suite"] else ("leaderboard",)
    return [
        *("report.html", "failures.txt", "episodes.csv", "users.csv"),
        *(["bounds.csv"] if header["bound"] or header["suite"] else []),
        *(f"{board}.{kind}" for board in boards for kind in ("csv", "md", "tex")),
        *re.findall(r'<span class="file">(figure-[a-z0-9-]+\.pdf)</span>', page),
    ]


def _version_1_points(folder: Path, header: Row) -> list[Row]:
    """Version 1 did not store what a swept CSV file held. The tables need only what users.csv has."""
    points = []
    users = []
    if (folder / "users.csv").exists() and "users_csv" in header["sweep"]:
        with (folder / "users.csv").open(encoding="utf-8") as file:
            users = list(csv.DictReader(file))
    for values in itertools.product(*header["sweep"].values()):
        swept = dict(zip(header["sweep"], values, strict=True))
        keys = {key: value for key, value in swept.items() if key != "aps_csv"}
        label = point_label(header["name"], swept)
        by_user = {row["user"]: row for row in users if row["scenario"].lstrip("'") == label}
        if own := list(by_user.values()):
            del keys["users_csv"]
            keys |= {name: [float(row[name]) for row in own] for name in ("qos_exponent", "effective_bandwidth_bps")}
            keys |= {"n_users": len(own), "user_positions_m": None}
        points.append(
            {"label": label, "swept": swept, "scenario": load_scenario(header["scenario"], **keys).model_dump()}
        )
    return points
