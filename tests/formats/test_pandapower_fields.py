"""Every table and column of a pandapower net is used, idle, refused or named."""

import copy
import inspect
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.network_structure import get_structure_dict

import gridmarket as gm
from gridmarket.formats.pandapower.fields import FIELDS, is_known_table, treatment
from gridmarket.formats.pandapower.net import Elements

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

MAKERS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
NOT_COLUMNS = {"net", "index", "kwargs", "geodata", "coords", "check"}


def pandapowers_columns(kind):
    """From its empty tables, its create functions and its schemas."""
    columns = set(get_structure_dict()[kind])
    columns |= set(inspect.signature(getattr(pp, f"create_{MAKERS.get(kind, kind)}")).parameters)
    for schema in Path(pp.__file__).parent.glob(f"network_schema/{kind}.py"):
        inputs = schema.read_text(encoding="utf-8").split(f"res_{kind}")[0]
        columns |= set(re.findall(r'"(\w+)": pa\.Column', inputs))
    return columns - NOT_COLUMNS


@cache
def _corridor():
    net = pp.create_empty_network(add_stdtypes=False)
    a, b = pp.create_buses(net, 2, 100)
    pp.create_line_from_parameters(net, a, b, 10, 0, 0.4, 0, 3**-0.5, max_loading_percent=100)
    pp.create_load(net, b, 170, controllable=False)
    pp.create_poly_cost(net, pp.create_ext_grid(net, a, min_p_mw=0, max_p_mw=300), "ext_grid", 10)
    gen = pp.create_gen(net, b, 0, min_p_mw=0, max_p_mw=300, controllable=True)
    pp.create_poly_cost(net, gen, "gen", 50)
    return net


@pytest.fixture
def net():
    """170 MW of load, fed at 10 over a line of 100 MW, or locally at 50. It costs 4,500."""
    return copy.deepcopy(_corridor())


def add_one_of_each(net):
    c, d, e = pp.create_buses(net, 3, [20, 10, 100])
    pp.create_transformer_from_parameters(net, 1, c, 40, 100, 20, 0.3, 12, 20, 0.1, tap2_pos=0)
    pp.create_transformer3w_from_parameters(
        net, 1, c, d, 100, 20, 10, 63, 40, 25, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1
    )
    pp.create_impedance(net, 0, 1, 0.01, 0.5, 30)
    pp.create_switch(net, 1, e, "b")
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=5)
    pp.create_pwl_cost(net, pp.create_sgen(net, c, 1), "sgen", [[0, 1, 5]])
    pp.create_storage(net, c, 1, 10)
    pp.create_motor(net, d, 1, 0.9)
    pp.create_shunt(net, d, 1, 0.1)
    pp.create_ward(net, d, 1, 1, 1, 1)
    pp.create_xward(net, d, 1, 1, 1, 1, 0.1, 1, 1)


def said(case, code):
    return " ".join(warning for warning in case.warnings if warning.code == code)


def test_every_table_of_pandapower_is_known():
    tables = [name for name, table in get_structure_dict().items() if isinstance(table, dict)]
    assert len(tables) > 30
    assert [name for name in tables if not is_known_table(name)] == []


@pytest.mark.parametrize("kind", FIELDS)
def test_every_column_of_pandapower_is_used_or_idle(kind):
    assert [c for c in pandapowers_columns(kind) if treatment(kind, c) == "unknown"] == []


def test_every_column_said_to_be_used_is_read(net, monkeypatch):
    add_one_of_each(net)
    net.shunt[["step_dependency_table", "id_characteristic_table"]] = True, 0
    net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": [0], "step": [1]})
    read, cells = set(), Elements.cells
    monkeypatch.setattr(Elements, "cells", lambda e, c: read.add((e.kind, c)) or cells(e, c))
    gm.load(net)
    used = {(k, c) for k in FIELDS for c in pandapowers_columns(k) if treatment(k, c) == "used"}
    assert used - read == set()


def test_no_idle_number_moves_pandapowers_own_dc_flow(net):
    add_one_of_each(net)
    pp.rundcpp(net)
    before = net.res_bus["va_degree"].copy()
    for kind in FIELDS:
        for column in net[kind].select_dtypes(float):
            if treatment(kind, column) == "idle":
                net[kind][column] = net[kind][column].fillna(0) + 0.01
    pp.rundcpp(net)
    np.testing.assert_allclose(net.res_bus["va_degree"], before, atol=1e-9)


@pytest.mark.parametrize("saved", [False, True])
def test_additions_are_named_and_refused_from_a_newer_version(net, tmp_path, saved):
    def load():
        pp.to_json(net, str(tmp_path / "net.json"))
        return gm.load(tmp_path / "net.json" if saved else net)

    assert not load().warnings
    net.gen["ramp_mw"], net.gen["empty"] = 5.0, None
    net["heat_pump"], net["no_rows"] = pd.DataFrame({"bus": [1]}), pd.DataFrame()
    case = load()
    assert said(case, "unknown-field").endswith(": gen.ramp_mw.")
    assert said(case, "unknown-table").endswith(": heat_pump.")
    net.version = "3.9.0"
    with pytest.raises(gm.InputError, match=r"heat_pump, gen.ramp_mw cannot be read.*3\.9\.0"):
        load()


def test_a_load_on_a_dc_grid_is_refused(net):
    pp.create_load_dc(net, pp.create_bus_dc(net, 100), 5)
    with pytest.raises(gm.InputError, match="load_dc 0: DC grids"):
        gm.load(net)


def test_parallel_circuits_stay_one_branch(net):
    net.line["parallel"] = 2
    pp.create_transformer_from_parameters(
        net, 1, pp.create_bus(net, 20), 40, 100, 20, 0.3, 12, 0, 0, parallel=3
    )
    case = gm.load(net)
    assert list(case.branches["circuits"]) == [2, 3]
    assert gm.clear(case).flows.set_index("branch").at["line:0", "flow_mw"] == pytest.approx(170)


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_the_rating_after_an_outage(net, column):
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 3**-0.5, max_loading_percent=100)
    net.line[column] = 120.0
    assert gm.clear(net, contingencies="n-1").summary["cost"] == pytest.approx(120 * 10 + 50 * 50)


def add_battery(net, soc_percent, price=None, **more):
    limits = {"min_p_mw": -20, "max_p_mw": 20, "controllable": True} | more
    battery = pp.create_storage(net, 1, 0, 40, soc_percent=soc_percent, **limits)
    if price is not None:
        pp.create_poly_cost(net, battery, "storage", price)


@pytest.mark.parametrize("price", [None, 0, -30])
@pytest.mark.parametrize(
    ("soc_percent", "min_e_mwh", "hours", "sold_mw"),
    [(0, 0, 1, 0), (25, 0, 1, 10), (25, 4, 1, 6), (25, 4, 0.5, 12), (100, 0, 1, 20), (5, 4, 1, 0)],
)
def test_a_battery_sells_only_what_it_holds(net, price, soc_percent, min_e_mwh, hours, sold_mw):
    add_battery(net, soc_percent, price, min_e_mwh=min_e_mwh)
    dispatch = gm.clear(gm.load(net, period_hours=hours)).dispatch
    assert dispatch.query("participant == 'gen:0'")["quantity_mw"].sum() == pytest.approx(
        70 - sold_mw
    )


def test_a_battery_buys_only_what_it_has_room_for(net):
    add_battery(net, 90, -99)
    dispatch = gm.clear(net).dispatch.set_index("participant")["quantity_mw"]
    assert dispatch["storage:0"] == pytest.approx(4)


def test_a_level_is_tracked_over_a_profile_or_named(net):
    add_battery(net, 25)
    profile = {"period": [1, 2, 3], "scale": [1, 1, 1]}
    assert gm.clear(gm.load(net, load_profile=profile)).summary["cost"] == pytest.approx(13000)
    add_battery(net, 25, -30)
    add_battery(net, np.nan)
    pp.create_storage(net, 1, -5, 40, soc_percent=0, controllable=False)
    text = said(gm.load(net), "stored-energy-not-tracked")
    assert sorted(re.findall(r"storage:\d", text)) == ["storage:1", "storage:2", "storage:3"]


@pytest.mark.parametrize("kind", ["gen", "sgen"])
def test_a_negative_generator_is_a_buyer(net, kind):
    smelter = getattr(pp, f"create_{kind}")(net, 0, 0, min_p_mw=-30, max_p_mw=-2, controllable=True)
    pp.create_poly_cost(net, smelter, kind, 40, cp2_eur_per_mw2=1)
    result = gm.clear(net)
    row = result.dispatch.set_index("participant").loc[f"{kind}:{smelter}"]
    assert (row["side"], row["quantity_mw"]) == ("buy", pytest.approx(15))
    assert result.summary["volume_mwh"] == pytest.approx(185)
    assert result.to_pandapower(net)[kind].at[smelter, "p_mw"] == pytest.approx(-15)
    pp.rundcopp(net)
    assert -result.summary["welfare"] == pytest.approx(net.res_cost, rel=1e-5)


def test_a_fixed_negative_generator_buys_and_a_negative_load_sells(net):
    pp.create_sgen(net, 0, -7, controllable=False)
    load = pp.create_load(net, 1, 0, min_p_mw=-9, max_p_mw=0, controllable=True)
    pp.create_poly_cost(net, load, "load", -20)
    summary = gm.clear(net).summary
    assert summary["volume_mwh"] == pytest.approx(177)
    assert summary["cost"] == pytest.approx(107 * 10 + 9 * 20 + 61 * 50)


def test_a_dcline_keeps_to_its_minimum(net):
    pp.create_dcline(net, 1, 0, 1, 0, 0, 1, 1, max_p_mw=15)
    net.dcline["min_p_mw"] = 4.0
    assert gm.clear(net).summary["cost"] == pytest.approx(4500 + 4 * 40)


@pytest.mark.parametrize("none", [False, "False", 0, "None", "nan"])
def test_false_is_no_tap_changer(net, none):
    pp.create_transformer_from_parameters(
        net, 1, pp.create_bus(net, 20), 40, 100, 20, 0.3, 12, 0, 0,
        tap_side="hv", tap_pos=2, tap_neutral=0, tap_step_percent=5,
    )  # fmt: skip
    net.trafo["tap_changer_type"] = pd.Series([none], dtype=object)
    case = gm.load(net)
    assert list(case.branches["tap"]) == [1, 1]
    assert "trafo:0" in said(case, "tap-without-effect")
