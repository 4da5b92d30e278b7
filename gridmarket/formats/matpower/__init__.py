"""MATPOWER cases: `.m` and `.mat` files, and dicts such as PYPOWER's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridmarket.case import Case
from gridmarket.case.settings import BRANCH_MODELS
from gridmarket.errors import one_of
from gridmarket.formats.matpower import network
from gridmarket.formats.matpower.generators import read_dc_lines, read_generators
from gridmarket.formats.matpower.mat_file import read_mat
from gridmarket.formats.matpower.script import run_script
from gridmarket.formats.matpower.tables import Struct
from gridmarket.formats.text import read_text

__all__ = ["open_struct", "read_matpower"]


def open_struct(source: Path | Mapping[str, Any], guessed: list[str]) -> Struct:
    """The case's own tables. A guess at the file's encoding is added to `guessed`."""
    if isinstance(source, Mapping):
        inner = source.get("mpc")
        return Struct(inner if isinstance(inner, Mapping) else source, "MATPOWER dict")
    path = Path(source)
    is_mat = path.suffix.lower() == ".mat"
    fields = read_mat(path) if is_mat else run_script(read_text(path, guessed), str(path))
    return Struct(fields, str(path))


def read_matpower(
    source: Path | Mapping[str, Any],
    *,
    branch_model: str = "matpower",
    commit: bool = False,
    zones: str | None = None,
) -> Case:
    """The case that MATPOWER's DC optimal power flow solves, with DC lines and interfaces on.

    `commit` lets units switch off, and reads their start-up costs and ramps. `zones` names the
    bus column that holds the zones, "area" or "zone". None takes the areas, unless there is one
    area and several zones.
    """
    one_of("branch_model", branch_model, BRANCH_MODELS)
    if zones is not None:
        one_of("zones", zones, ("area", "zone"))
    guessed: list[str] = []
    mpc = open_struct(source, guessed)
    name = "case" if isinstance(source, Mapping) else Path(source).stem
    with np.errstate(over="ignore"):  # the tables refuse what overflows
        buses = network.read_buses(mpc, branch_model, zones)
        parts = {
            "buses": buses,
            "branches": network.read_branches(mpc, branch_model),
            "interfaces": network.read_interfaces(mpc),
            "loads": network.read_loads(mpc),
            "links": read_dc_lines(mpc),
            **read_generators(mpc, commit),
        }
    if guessed and not "".join(buses["name"]).isascii():  # elsewhere it touches only comments
        mpc.notes += guessed
    return Case(name=name, currency="USD", branch_model=branch_model, notes=mpc.notes, **parts)
