"""MATPOWER cases: `.m` and `.mat` files, and dicts such as PYPOWER's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridmarket.case import Case
from gridmarket.case.settings import BRANCH_MODELS
from gridmarket.errors import one_of
from gridmarket.formats.matpower import network
from gridmarket.formats.matpower.change_table import ChangeTable
from gridmarket.formats.matpower.generators import read_dc_lines, read_generators, with_technologies
from gridmarket.formats.matpower.mat_file import read_mat
from gridmarket.formats.matpower.reserves import read_reserves
from gridmarket.formats.matpower.scenarios import read_scenarios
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
    change_table: Path | None = None,
) -> Case:
    """The case of MATPOWER's DC optimal power flow, with DC lines, interfaces and reserves on.

    `commit` lets units switch off, and reads their start-up costs and ramps. `zones` names the
    bus column that holds the zones, "area" or "zone". None takes the areas, unless there is one
    area and several zones. Each label of `change_table` becomes a period.
    """
    one_of("branch_model", branch_model, BRANCH_MODELS)
    if zones is not None:
        one_of("zones", zones, ("area", "zone"))
    guessed: list[str] = []
    mpc = open_struct(source, guessed)
    name = "case" if isinstance(source, Mapping) else Path(source).stem
    with np.errstate(over="ignore"):  # the tables refuse what overflows
        buses = network.read_buses(mpc, branch_model, zones)
        parts: dict[str, Any]
        if change_table is None:
            parts = {
                "branches": network.read_branches(mpc, branch_model),
                "loads": network.read_loads(mpc),
                **read_generators(mpc, commit),
            }
        else:
            parts = read_scenarios(mpc, ChangeTable(change_table), branch_model, commit=commit)
        parts |= {
            "buses": buses,
            "interfaces": network.read_interfaces(mpc),
            "links": read_dc_lines(mpc),
            "units": with_technologies(mpc, parts["orders"], parts["units"]),
            **read_reserves(mpc, parts["orders"]),
        }
    if guessed and not "".join(buses["name"]).isascii():  # elsewhere it touches only comments
        mpc.notes += guessed
    notes = dict.fromkeys(mpc.notes)
    parts |= {"name": name, "currency": "USD", "branch_model": branch_model}
    return Case(notes=notes, **parts)
