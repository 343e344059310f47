import ast
import importlib
import inspect
import re
import shutil
import sys
from pathlib import Path

import networkx
import pytest

from support import ROOT, python

LAYERS = [
    "episode",
    "bound",
    "benchmark",
    "suite",
    "report",
    "evaluation",
    "recording",
    "training",
    "reproduction",
    "cli",
]
FORBIDDEN = {
    "vlc_env": ("vlc_agents", "vlc_experiments"),
    "agents": ("vlc_experiments",),
    **{
        f"vlc_env/{part}": ("gymnasium", "vlc_env.envs", "vlc_env.spaces")
        for part in ("config", "physics", "dynamics", "simulation")
    },
    "vlc_env/physics/": ("vlc_env.dynamics", "vlc_env.simulation"),
    **{
        f"experiments/vlc_experiments/{part}": tuple(f"vlc_experiments.{above}" for above in LAYERS[index + 1 :])
        for index, part in enumerate(LAYERS[:-1])
        if part not in ("evaluation", "recording")
    },
    "vlc_env/spaces": ("vlc_env.simulation.slot", "vlc_env.simulation.accounting", "vlc_env.envs"),
}
RELEASED = {
    "vlc_env": (
        "InputError Observation Scenario Slot best_precoder channel_gains decode_observation load_scenario pack_action "
        "random_scenario secrecy_rate"
    ),
    "vlc_env.sb3": "PerUserVecEnv SecureVLCVecEnv",
    "vlc_agents.torch": "GraphPPOPolicy GraphSACPolicy secrecy_rate",
    "vlc_agents": "Agent Policy from_sb3 make pso_precoder with_best_precoders",
    "vlc_experiments": "Episode esr_bound evaluate load_results plot_curves record replay",
    "vlc_experiments.sb3": "ScoreCallback",
    "vlc_env.wrappers": "PerUser UniformInfo",
    "vlc_env.multi_agent": "parallel_env",
}


@pytest.mark.parametrize(("folder", "forbidden"), FORBIDDEN.items())
def test_imports_run_one_way(folder, forbidden):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert imported and [name for name in imported if name.startswith(forbidden)] == []


@pytest.mark.parametrize(("package", "names"), RELEASED.items())
def test_the_public_names_are_the_promised_ones(package, names):
    assert importlib.import_module(package).__all__ == names.split()


def source_files():
    packages = ROOT / "vlc_env", ROOT / "agents/vlc_agents", ROOT / "experiments/vlc_experiments"
    paths = ((package, path) for package in packages for path in package.rglob("*.py"))
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for package, path in paths
    }


def test_no_files_import_each_other_in_a_circle_even_inside_functions_or_for_types():
    files, graph = source_files(), networkx.DiGraph()
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                whole = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                graph.add_edge(module, whole if whole in files else whole.rpartition(".")[0])
    assert len(graph) > len(files) / 2 and list(networkx.simple_cycles(graph.subgraph(files))) == []
    assert len(list((ROOT / "agents/vlc_agents").glob("*.py"))) <= 8


@pytest.mark.parametrize(("package", "names"), RELEASED.items())
def test_each_public_function_and_class_documents_its_arguments(package, names):
    for name in set(names.split()) - {"InputError", "Agent", "Scenario", "Episode"}:
        public = getattr(importlib.import_module(package), name)
        arguments = inspect.signature(public).parameters.keys() - {"args", "kwargs", "observation_space", "_sources"}
        assert [each for each in arguments if not re.search(rf"\b{each}: ", public.__doc__)] == [], name


def test_help_loads_no_numerical_library_and_list_no_heavy_one():
    code = "import sys; from vlc_experiments.cli.commands import app; app({}, standalone_mode=False)"
    code += "; print(sorted({} & sys.modules.keys()))"
    assert python(code.format(["--help"], {"numpy", "pydantic"})).endswith("[]")
    assert python(code.format(["list"], {"numba", "scipy", "matplotlib"})).endswith("[]")


def test_the_shipped_policies_play_without_torch():
    code = """
import sys, vlc_experiments
sys.modules["torch"] = None
board = vlc_experiments.evaluate(["ppo-reward", "cell-learner", "ppo-full"], "cells", 1, episode_slots=3)
print(sum(row["mean_esr_bps"] > 0 for row in board.rows))
"""
    assert python(code) == "3"


def test_the_manuals_example_of_an_effect_works(scratch, monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text()
    shutil.copytree(ROOT / "vlc_env", "vlc_env", ignore=shutil.ignore_patterns("__pycache__"))
    (path, source), (check,) = (
        re.findall(r"```py\n# (\S+)\n(.*?)```", page, re.S)[0],
        re.findall(r"```py\n(import gym.*?)```", page, re.S),
    )
    Path(path).write_text(source)
    for path, above, added in re.findall(r"^--- (\S+)\n (.*)\n\+(.*)", page, re.M):
        assert Path(path).read_text().count(above + "\n") == 1
        Path(path).write_text(Path(path).read_text().replace(above + "\n", f"{above}\n{added}\n"))
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    dark, sunny = map(float, python(check).split())
    # The only user's factor is 1 + its signal over the noise, and the example adds as much noise again.
    assert 4 ** (sunny / 2e7) - 1 == pytest.approx((4 ** (dark / 2e7) - 1) / 2)


def test_scoring_enters_few_files_before_its_first_step():
    from vlc_experiments import evaluate

    entered = set()

    def note(frame, event, _):
        if frame.f_code.co_name == "step":
            sys.setprofile(None)
        elif "vlc_experiments" in frame.f_code.co_filename:
            entered.add(frame.f_code.co_filename)

    sys.setprofile(note)
    evaluate(["mr"], episode_slots=1)
    assert 5 < len(entered) <= 13, sorted(entered)
