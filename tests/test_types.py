"""What mypy and an editor see of the package. `make lint` checks the scripts in `scripts/`."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import get_args, get_type_hints

import jedi
import pytest
from hatchling.builders.wheel import WheelBuilder

import gridmarket as gm
from gridmarket.case import TABLES
from gridmarket.case.keywords import CaseKeywords
from gridmarket.case.settings import BRANCH_MODELS, SETTING_KEYS
from gridmarket.clearing.limit_loop import FORMS
from gridmarket.clearing.optimum import PRICING_RULES
from gridmarket.horizon.options import PENALTY_RULES, ClearOptions, Options
from gridmarket.plugins.blocks import RULES
from gridmarket.plugins.builtin import NAMES
from gridmarket.studies.headroom.study import DIRECTIONS
from gridmarket.studies.redispatch import MOVABLE
from gridmarket.studies.sweep.study import VARY

ROOT = Path(__file__).parents[1]
SCRIPTS = ROOT / "tests/scripts"
OPTIONS = {field.name for field in fields(Options)}
FUNCTIONS = [name for name in gm.__all__ if inspect.isfunction(getattr(gm, name))]
WITH_OPTIONS = [
    name for name in FUNCTIONS if getattr(gm, name).__code__.co_flags & inspect.CO_VARKEYWORDS
]


def test_the_static_exports_are_the_lazy_ones():
    tree = ast.parse((ROOT / "gridmarket/__init__.py").read_text("utf-8"))
    (static,) = (node.body for node in tree.body if isinstance(node, ast.If))
    found = {alias.asname: node.module for node in static for alias in node.names}
    assert found == {name: f"gridmarket.{module}" for name, module in gm._PUBLIC.items()}


def test_the_typed_keywords_are_the_real_ones():
    assert get_type_hints(ClearOptions).keys() == OPTIONS
    assert get_type_hints(CaseKeywords).keys() == {*TABLES, *SETTING_KEYS, "series"}
    assert get_type_hints(gm.Case).keys() >= TABLES.keys()


def choices(hint):
    return {hint} if isinstance(hint, str) else set().union(*map(choices, get_args(hint)))


@pytest.mark.parametrize(
    ("owner", "name", "known"),
    [
        (ClearOptions, "pricing", PRICING_RULES),
        (ClearOptions, "block_rule", RULES),
        (ClearOptions, "form", FORMS),
        (ClearOptions, "penalty_rule", PENALTY_RULES),
        (ClearOptions, "without", NAMES),
        (CaseKeywords, "branch_model", BRANCH_MODELS),
        (gm.load, "branch_model", BRANCH_MODELS),
        (gm.compare, "movable", MOVABLE),
        (gm.redispatch, "movable", MOVABLE),
        (gm.sweep, "vary", VARY),
        (gm.headroom, "direction", DIRECTIONS),
    ],
)
def test_the_typed_choices_are_the_real_ones(owner, name, known):
    assert choices(get_type_hints(owner)[name]) == set(known)


def test_the_scripts_leave_out_no_public_name():
    right, wrong = ((SCRIPTS / f"{n}_script.py").read_text("utf-8") for n in ("right", "wrong"))
    assert set(re.findall(r"gm\.([A-Za-z]\w+)", right)) == set(gm.__all__)
    assert set(re.findall(r"gm\.(\w+)\(.*netwrok=", wrong)) == set(WITH_OPTIONS)


@pytest.mark.slow
def test_the_scripts_pass_strict_mypy_against_the_wheel(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "."],
        cwd=shutil.copytree(SCRIPTS, tmp_path / "scripts"),
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.fixture(scope="module")
def completions():
    """By name, what Jedi offers after a line's last dot or inside its last brackets."""
    lines = ["import gridmarket as gm", "case = gm.load('three_bus')"]
    lines += ["gm.x", "case.x", "gm.clear(case).x", "gm.Case()", "case.replace()"]
    lines += [f"gm.{name}(case, )" for name in WITH_OPTIONS]
    script = jedi.Script(
        "\n".join(lines), project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment()
    )
    return lambda line: {
        found.name: found for found in script.complete(lines.index(line) + 1, len(line) - 1)
    }


def test_names_complete_with_their_docstrings(completions):
    offered = completions("gm.x")
    assert offered.keys() >= set(gm.__all__)
    for name in FUNCTIONS:
        assert offered[name].docstring(raw=True) == inspect.getdoc(getattr(gm, name))
    assert completions("case.x").keys() >= {"with_limit", *TABLES}
    assert completions("gm.clear(case).x").keys() >= {"summary", "lookup"}


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_options_complete(completions, name):
    assert completions(f"gm.{name}(case, )").keys() >= {f"{option}=" for option in OPTIONS}


@pytest.mark.parametrize("call", ["gm.Case()", "case.replace()"])
def test_tables_and_settings_complete(completions, call):
    assert completions(call).keys() >= {f"{key}=" for key in (*TABLES, *SETTING_KEYS)}


@pytest.mark.parametrize(
    ("code", "keyword"),
    [("gm.clear(case, netw", "network="), ("gm.Case(ord", "orders="), ("case.replace(vo", "voll=")],
)
def test_keywords_complete_in_a_notebook(code, keyword):
    live = jedi.Interpreter(code, [{"gm": gm, "case": gm.load("three_bus")}])
    assert keyword in [found.name for found in live.complete()]
