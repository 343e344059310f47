"""Upgrades the result folders of earlier releases as they are read."""

import csv
import itertools
from pathlib import Path

from vlc_env import load_scenario
from vlc_env.config.scenario import stored_scenario
from vlc_experiments.benchmark.play import Failure, Key
from vlc_experiments.benchmark.points import point_label
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row, spreadsheet_cell

TABLE_FILES = (
    *("report.html", "failures.txt", "episodes.csv", "users.csv", "bounds.csv"),
    *(f"{name}.{kind}" for name in ("leaderboard", "suite") for kind in ("csv", "md", "tex")),
)


def upgraded_run(folder: Path, run: Row) -> Row:
    """`run.json` with every key that today's has. It keeps its own `format_version`."""
    if run["format_version"] == 1:
        run = run | {"points": _version_1_points(folder, run), "sources": {name: name for name in run["agents"]}}
    if run["format_version"] < 7:
        tunings = [f"V = {weight:g}, as on {task}" for task, weight in run.get("tuned_weights", ())]
        run = run | {"tunings": tunings, "metrics": dict.fromkeys(run.get("metrics", ()), "<unknown>")}
    if run.get("suite"):
        run = run | {"suite": {key: run["suite"][key] for key in ("version", "episodes", "seed")}}
    missing: Row = {"suite": None, "played_in": {}, "cautions": {}, "fixed_margins_db": []}
    return missing | {"methods": {name: [name] for name in run["agents"]}} | run


def upgraded_scores(scores: Row) -> Row:
    """Version 1 did not store an episode's guaranteed ESR. Before version 6, `delay_kept` is simply missing."""
    if "users" not in scores or "guaranteed_esr_bps" in scores:
        return scores
    return scores | {"guaranteed_esr_bps": scores["mean_esr_bps"] if scores["guarantees_met"] == 1 else 0.0}


def add_failed_tasks(folder: Path, results: Results) -> None:
    """Before version 7 the journal held no failures. The suite's table shows them, as tasks that scored 0."""
    study = results.study
    if results.header["format_version"] >= 7 or not (study.suite and (folder / "suite.csv").exists()):
        return
    with (folder / "suite.csv").open(encoding="utf-8") as file:
        rows = {row.get("agent"): row for row in csv.DictReader(file)}
    for (index, point), (method, runs) in itertools.product(enumerate(study.points), study.methods.items()):
        cell = rows.get(spreadsheet_cell(method), {}).get(point.label)
        if cell == "0.0" or (cell and len(runs) > 1 and (folder / "failures.txt").exists()):
            keys = (Key(index, run, seed) for run in runs for seed in study.seeds)
            failure = Failure("an earlier release did not store the cause", refused=True)
            results.failures |= {key: failure for key in keys if key not in results.scores}


def has_diluted_leaks(results: Results) -> bool:
    """Before version 6, the leaked share was of all bits sent, which is too low where some were not decoded."""
    return results.header["format_version"] < 6 and any(each.get("undecoded_share") for each in results.scores.values())


def move_unlisted_tables(folder: Path) -> None:
    """Before version 6, a folder did not list the tables that we wrote. They may have been edited, so they are kept."""
    tables = [folder / name for name in TABLE_FILES if (folder / name).exists()]
    if tables and (folder / "journal.jsonl").exists():
        kept = next(path for count in itertools.count(1) if not (path := folder / f"earlier-{count}").exists())
        kept.mkdir()
        for path in tables:
            path.rename(kept / path.name)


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
        scenario = load_scenario(stored_scenario(header["scenario"]), **keys)
        points.append({"label": label, "swept": swept, "scenario": scenario.model_dump()})
    return points
