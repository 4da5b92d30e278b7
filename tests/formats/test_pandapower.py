"""pandapower's own power flow and OPF give the expected values."""

import copy
import json
import subprocess
import sys
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

import gridmarket as gm
from gridmarket.formats.pandapower import (
    is_pandapower_json,
    is_pandapower_workbook,
    read_pandapower,
    write_back,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

FLOW_COLUMNS = {
    "line": {"": ("p_from_mw", 1)},
    "trafo": {"": ("p_hv_mw", 1)},
    "impedance": {"": ("p_from_mw", 1)},
    "dcline": {"": ("p_from_mw", 1)},
    "trafo3w": {":hv": ("p_hv_mw", 1), ":mv": ("p_mv_mw", -1), ":lv": ("p_lv_mw", -1)},
}


def assert_flows_equal(result, net, atol=1e-6):
    expected = pd.Series(
        {
            f"{kind}:{index}{suffix}": sign * mw
            for kind, ends in FLOW_COLUMNS.items()
            for suffix, (column, sign) in ends.items()
            for index, mw in net[f"res_{kind}"][column].fillna(0).items()
        }
    )
    found = result.flows.set_index("branch")["flow_mw"].reindex(expected.index).fillna(0)
    assert expected.abs().max() > 100 * atol
    np.testing.assert_allclose(found, expected, atol=atol, rtol=0)


def assert_power_flow(net):
    """With everything but the slacks fixed and nothing limited, clearing is a power flow."""
    net.gen["controllable"] = net.sgen["controllable"] = net.load["controllable"] = False
    net.poly_cost = net.poly_cost.iloc[:0]
    net.pwl_cost = net.pwl_cost.iloc[:0]
    for kind in ("ext_grid", "gen", "dcline"):
        net[kind]["min_p_mw"] = net[kind]["max_p_mw"] = np.nan
    case = read_pandapower(net)
    result = gm.clear(case.replace(branches=case.branches.assign(limit_mw=np.inf)))
    pp.rundcpp(net)
    assert_flows_equal(result, net)


def assert_opf(net):
    result = gm.clear(read_pandapower(net))
    pp.rundcopp(net, PDIPM_COMPTOL=1e-10, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-9)
    assert -result.summary["welfare"] == pytest.approx(net.res_cost, rel=1e-6)
    prices = result.prices.set_index("bus")["price"][net.bus.index.astype(str)]
    np.testing.assert_allclose(prices, net.res_bus["lam_p"], atol=1e-4)
    return result


@cache
def _substation():
    net = pp.create_empty_network(sn_mva=1, name="substation")
    for index, kv in {10: 110, 3: 110, 7: 110, 8: 110, 20: 20, 21: 20, 30: 10}.items():
        pp.create_bus(net, kv, index=index, zone="01" if kv == 110 else "NA", geodata=(index, -2.5))
    for start, end, km, ka in ((10, 3, 30, 0.2), (3, 7, 20, 1), (10, 8, 40, 1)):
        pp.create_line_from_parameters(
            net, start, end, km, 0.05, 0.4, 9, ka, max_loading_percent=100
        )
    pp.create_switch(net, 7, 8, "b")
    pp.create_transformer3w_from_parameters(
        net, 3, 20, 30, 110, 20, 10, 63, 40, 25, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1,
        tap_side="hv", tap_pos=2, tap_neutral=0, tap_step_percent=1.5, tap_changer_type="Ratio",
        max_loading_percent=100,
    )  # fmt: skip
    pp.create_transformer_from_parameters(
        net, 7, 21, 40, 110, 21, 0.3, 12, 20, 0.1, max_loading_percent=100
    )
    pp.create_line_from_parameters(net, 20, 21, 2, 0.1, 0.3, 9, 1, max_loading_percent=100)
    pp.create_ext_grid(net, 10, min_p_mw=0, max_p_mw=500)
    pp.create_gen(net, 7, 10, min_p_mw=0, max_p_mw=90, controllable=True)
    pp.create_sgen(net, 21, 4, scaling=0.5, controllable=False)
    for bus, mw in ((3, 60), (20, 20), (30, 8)):
        pp.create_load(net, bus, mw, 1, controllable=False)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 0, "gen", 45)
    return net


@pytest.fixture
def net():
    """A congested 110 kV ring with a bus coupler, and both kinds of transformer down to 20 kV."""
    return copy.deepcopy(_substation())


def add_dcline(net, p_mw, loss_percent=0.0, loss_mw=0.0, ends=(10, 7)):
    return pp.create_dcline(net, *ends, p_mw, loss_percent, loss_mw, 1, 1, max_p_mw=15)


def to_excel(net, path):
    """The sheets of `pandapower.to_excel`, which itself needs xlsxwriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)


@pytest.mark.parametrize(
    "name",
    [
        "example_simple",
        "example_multivoltage",
        "create_cigre_network_hv",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
        "mv_oberrhein",
        "simple_mv_open_ring_net",
        "case24_ieee_rts",
        "case89pegase",
        "case300",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("case14", "case118", "case145", "GBnetwork", "iceland", "lv_schutterwald")
        ),
        *(pytest.param(f"case{n}", marks=pytest.mark.slow) for n in ("1888rte", "9241pegase")),
    ],
)
def test_flows_equal_rundcpp(name):
    assert_power_flow(getattr(pn, name)())


def _set(kind, index, **values):
    def change(net):
        for column, value in values.items():
            net[kind].at[index, column] = value

    return change


def _tap_table(net):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": [0, 1], "voltage_ratio": [1, 1.04], "angle_deg": [0, 2.0]}
    ).assign(vk_percent=[12, 14.0], vkr_percent=0.3)
    values = {"tap_side": "hv", "tap_pos": 1, "tap_neutral": 0, "tap_changer_type": "Tabular"}
    _set("trafo", 0, tap_dependency_table=True, id_characteristic_table=4, **values)(net)


def _passive_elements(net):
    pp.create_motor(net, 20, 3, 0.9, efficiency_percent=90, loading_percent=80, scaling=0.5)
    pp.create_shunt(net, 21, 1, p_mw=0.4, vn_kv=22, step=2, max_step=3)
    pp.create_ward(net, 3, 2, 0, 1, 0)
    pp.create_xward(net, 7, 3, 0, 1, 0, 1, 5, 1)
    pp.create_storage(net, 30, -2, 10, scaling=2)


CHANGES = {
    "open coupler": _set("switch", 0, closed=False),
    "coupler with impedance": _set("switch", 0, z_ohm=4.0),
    "parallel couplers": lambda net: pp.create_switch(net, 8, 7, "b"),
    "open line switch": lambda net: pp.create_switch(net, 7, 1, "l", closed=False),
    "open trafo switch": lambda net: pp.create_switch(net, 21, 0, "t", closed=False),
    "open hv winding": lambda net: pp.create_switch(net, 3, 0, "t3", closed=False),
    "open mv winding": lambda net: pp.create_switch(net, 20, 0, "t3", closed=False),
    "dead lv bus": _set("bus", 30, in_service=False),
    "dead hv bus": _set("bus", 3, in_service=False),
    "dead coupler bus": _set("bus", 8, in_service=False),
    "trafo out": _set("trafo", 0, in_service=False),
    "parallel": _set("trafo", 0, parallel=2, shift_degree=3.0),
    "tap at star": _set("trafo3w", 0, tap_at_star_point=True, tap_side="mv", tap_step_degree=20.0),
    "ideal shifter": _set("trafo3w", 0, tap_changer_type="Ideal"),
    "untyped tap": _set("trafo3w", 0, tap_changer_type=None),
    "tap table": _tap_table,
    "scaled gen": _set("gen", 0, scaling=3.0),
    "second slack": lambda net: pp.create_ext_grid(net, 8, va_degree=-1.5),
    "slack gen": _set("gen", 0, slack=True),
    "impedance": lambda net: pp.create_impedance(net, 10, 7, 0.01, 0.05, 40),
    "dcline": lambda net: add_dcline(net, 12, 3, 0.5),
    "reverse dcline": lambda net: add_dcline(net, -12, 3, 0.5),
    "passive elements": _passive_elements,
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_element_flows_as_in_rundcpp(net, change):
    CHANGES[change](net)
    assert_power_flow(net)


@pytest.mark.parametrize("name", ["case5", "case30", "case39", "case118"])
def test_cost_and_prices_equal_rundcopp(name):
    assert_opf(getattr(pn, name)())


def _piecewise(net):
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", [[-5, -2, 25], [-2, 4, 30], [4, 9, 40], [9, 10, 50]])
    net.gen["min_p_mw"] = 6.0


def _bidder(net):
    load = pp.create_load(net, 20, 1, min_p_mw=1, max_p_mw=30, controllable=True)
    pp.create_poly_cost(net, load, "load", -70, cp2_eur_per_mw2=-1.5, cp0_eur=11)
    net.poly_cost.loc[1, ["cp0_eur", "cp2_eur_per_mw2"]] = 100, 0.05


def _battery(net):
    pp.create_storage(net, 3, 0, 10, min_p_mw=-5, max_p_mw=5, controllable=True)
    pp.create_poly_cost(net, 0, "storage", -30)


def _fixed_with_costs(net):
    pp.create_poly_cost(net, pp.create_gen(net, 3, 5, controllable=False), "gen", 80, cp0_eur=7)
    pp.create_poly_cost(net, 0, "sgen", 90)
    net.sgen["min_p_mw"], net.sgen["max_p_mw"] = 0.0, 3.0


def _priced_dcline(p_mw, ends, price):
    return lambda net: pp.create_poly_cost(net, add_dcline(net, p_mw, ends=ends), "dcline", price)


MARKETS = {
    "plain": lambda net: None,
    "piecewise": _piecewise,
    "bidder": _bidder,
    "battery": _battery,
    "fixed with costs": _fixed_with_costs,
    "dcline": _priced_dcline(1, (10, 7), 2),
    "reverse dcline": _priced_dcline(-1, (7, 10), -2),
    "second slack": lambda net: pp.create_ext_grid(net, 20, va_degree=5, min_p_mw=0, max_p_mw=3),
    "trafo limit": _set("trafo3w", 0, max_loading_percent=40.0),
}


@pytest.mark.parametrize("market", MARKETS)
def test_each_cost_clears_as_in_rundcopp(net, market):
    MARKETS[market](net)
    result = assert_opf(net)
    assert np.ptp(result.prices["price"]) > 1


def test_a_bid_with_several_segments_is_taken_while_it_exceeds_the_price(net):
    # rundcopp gets this wrong. At bus 10 the price is 20, so the bids at 60 and 25 are taken.
    load = pp.create_load(net, 10, 0, min_p_mw=0, max_p_mw=30, controllable=True)
    pp.create_pwl_cost(net, load, "load", [[0, 5, -60], [5, 12, -25], [12, 30, -10]])
    result = gm.clear(read_pandapower(net))
    assert result.dispatch.set_index("participant")["quantity_mw"]["load:3"] == pytest.approx(12)
    assert result.summary["benefit"] == pytest.approx(5 * 60 + 7 * 25)


def test_labels_zones_and_coordinates(net):
    before = pp.to_json(net)
    case = read_pandapower(net)
    assert pp.to_json(net) == before
    buses = case.buses.set_index("bus")
    assert list(buses.index) == ["10", "3", "7", "8", "20", "21", "30", "trafo3w:0:star"]
    assert list(buses.loc["20", ["zone", "x", "y"]]) == ["NA", 20, -2.5]
    assert list(buses.index[buses["reference"]]) == ["10"]
    assert case.branches.set_index("branch").at["switch:0", "x_pu"] == 0
    assert case.warnings == ()


def test_an_island_with_no_slack_is_kept(net):
    bus = pp.create_bus(net, 20, index=99)
    pp.create_load(net, bus, 5)
    pp.create_poly_cost(net, pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=9), "gen", 77)
    case = read_pandapower(net)
    assert any("no slack" in note and "99" in note for note in case.notes)
    assert gm.clear(case).prices.set_index("bus")["price"]["99"] == pytest.approx(77)


def test_a_net_with_no_costs_gives_its_power_flow_and_no_prices():
    net = pn.example_simple()
    result = gm.clear(read_pandapower(net))
    pp.rundcpp(net)
    assert_flows_equal(result, net)
    assert result.prices["price"].isna().all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_gen(net, 3, 0, max_p_mw=5), "free: gen:1"),
        (CHANGES["untyped tap"], "tap_changer_type or tap_side: trafo3w:0"),
        (_set("trafo", 0, sn_mva=99.999), "no rating: trafo:0"),
        (CHANGES["dead lv bus"], "out of service: load:2"),
        (_set("line", 1, max_loading_percent=np.nan), "max_loading_percent: line:1"),
        (lambda net: add_dcline(net, 0), "towards from_bus: dcline:0"),
        (lambda net: pp.create_asymmetric_load(net, 3, 1), "asymmetric_load:0"),
        (lambda net: pp.control.ConstControl(net, "load", "p_mw", 0), "not run.*controller:0"),
    ],
)
def test_what_is_assumed_is_named(net, change, words):
    change(net)
    assert pd.Series(read_pandapower(net).notes).str.contains(words).any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_tcsc(net, 10, 7, 1, -10, 5, 140), "tcsc 0: DC grids"),
        (_set("load", 1, bus=404), "load 1: bus is 404, but there is no such bus"),
        (_set("load", 1, p_mw=np.nan), "load 1: p_mw is missing"),
        (_set("gen", 0, min_p_mw=99.0), "gen 0: min_p_mw is above"),
        (_set("trafo", 0, vkr_percent=13.0), "trafo 0: vkr_percent exceeds"),
        (_set("trafo", 0, tap_dependency_table=True), "trafo 0: trafo_characteristic_table"),
        (_set("poly_cost", 1, cp2_eur_per_mw2=-1.0), "gen 0: its cost is not convex"),
        (_set("poly_cost", 1, et="ext_grid"), "poly_cost 1: ext_grid:0 already has"),
        (lambda net: pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 5], [2, 3, 6]]), "pwl_cost 0"),
    ],
)
def test_what_cannot_be_represented_is_refused(net, change, words):
    change(net)
    with pytest.raises(gm.InputError, match=words):
        read_pandapower(net)


@pytest.mark.parametrize(("suffix", "save"), [("json", pp.to_json), ("xlsx", to_excel)])
def test_a_file_gives_the_case_of_its_net(net, tmp_path, suffix, save):
    for change in (_piecewise, _tap_table, _passive_elements, CHANGES["reverse dcline"]):
        change(net)
    net.pwl_cost.at[0, "points"] = [[np.float64(0), 5, 30], (5, 10, 40)]
    save(net, str(path := tmp_path / f"net.{suffix}"))
    saved, live = read_pandapower(path), read_pandapower(net)
    for table in ("buses", "branches", "links", "orders", "loads", "units"):
        pd.testing.assert_frame_equal(getattr(saved, table), getattr(live, table), rtol=1e-12)
    assert saved.notes == live.notes


def test_format_2_taps_act_without_a_type(net, tmp_path):
    expected = read_pandapower(net).branches
    net.trafo3w = net.trafo3w.drop(columns=["tap_changer_type", "tap_dependency_table"])
    net.version = net.format_version = "2.14.0"
    pp.to_json(net, str(tmp_path / "old.json"))
    pd.testing.assert_frame_equal(read_pandapower(tmp_path / "old.json").branches, expected)


def test_recognising_a_file_imports_no_pandapower(net):
    assert is_pandapower_json(json.loads(pp.to_json(net)))
    assert not is_pandapower_json({"bus": [[1, 3]], "baseMVA": 100})
    assert is_pandapower_workbook(to_dict_of_dfs(net))
    assert not is_pandapower_workbook(["buses", "orders"])
    code = "import sys, gridmarket.formats.pandapower; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_no_module_that_a_file_names_is_imported(net, tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    net.controller = pd.DataFrame({"object": [thing], "in_service": [True]})
    net.bus["name"] = json.dumps(thing)
    data = json.loads(pp.to_json(net))
    data["_object"]["extra"] = thing
    data["_module"] = data["_object"]["load"]["_module"] = "named_by_the_file"
    (tmp_path / "net.json").write_text(json.dumps(data))
    net.controller["recycle"] = [thing]
    to_excel(net, tmp_path / "net.xlsx")
    for name in ("net.json", "net.xlsx"):
        assert read_pandapower(tmp_path / name).loads["demand_mw"].sum() == 88
    assert "named_by_the_file" not in sys.modules


def test_no_other_file_and_no_pickle_is_opened(net, tmp_path):
    data = json.loads(pp.to_json(net))
    (tmp_path / "loads.json").write_text(data["_object"]["load"]["_object"])
    data["_object"]["load"]["_object"] = str(tmp_path / "loads.json")
    (tmp_path / "net.json").write_text(json.dumps(data))
    with pytest.raises(gm.InputError, match=r"table load.*no other file"):
        read_pandapower(tmp_path / "net.json")
    pp.to_pickle(net, str(tmp_path / "net.p"))
    with pytest.raises(gm.InputError, match="pickle"):
        read_pandapower(tmp_path / "net.p")


def _with_offers(case):
    orders = case.orders.query("participant != 'gen:0'")
    extra = {"participant": "new", "bus": "3", "side": "sell", "quantity_mw": 70, "price": 30}
    return case.replace(orders=pd.concat([orders, pd.DataFrame([extra])]))


@pytest.mark.parametrize(
    ("change", "edit"),
    [
        (_set("gen", 0, scaling=0.0), None),
        (_bidder, None),
        (_battery, None),
        (lambda net: add_dcline(net, 1, 3, 0.5), None),
        (lambda net: add_dcline(net, -1, 3, 0.5, ends=(7, 10)), None),
        (MARKETS["second slack"], None),
        (CHANGES["slack gen"], None),
        (_passive_elements, lambda case: case.with_load_scale(0.9)),
        (MARKETS["plain"], lambda case: case.with_outage("line:2")),
        (MARKETS["plain"], lambda case: case.with_outage("trafo3w:0:mv")),
        (lambda net: add_dcline(net, 1, 3, 0.5), lambda case: case.with_outage("dcline:0")),
        (MARKETS["plain"], _with_offers),
    ],
)
def test_a_written_net_reproduces_the_cleared_flows(net, change, edit):
    change(net)
    case, before = read_pandapower(net), pp.to_json(net)
    result = gm.clear(edit(case) if edit else case)
    written = result.to_pandapower(net)
    assert pp.to_json(net) == before
    assert written.res_bus.at[10, "lam_p"] == pytest.approx(20)
    pp.rundcpp(written)
    assert_flows_equal(result, written, atol=1e-5)
    pp.runpp(written, numba=False)
    assert written.converged


def test_writing_to_another_net_is_refused(net):
    result = gm.clear(read_pandapower(net))
    with pytest.raises(gm.InputError, match="not the net that was cleared"):
        write_back(pn.case5(), result.dispatch, result.flows, result.prices)


def test_storage_is_written_back(net):
    pp.create_storage(net, 3, 0, 10, soc_percent=30, min_p_mw=-5, max_p_mw=5, controllable=True)
    assert gm.clear(net).to_pandapower(net).storage.at[0, "p_mw"] == pytest.approx(-3)
