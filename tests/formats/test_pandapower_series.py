"""A net's time series. pandapower's controllers, power flow and OPF give the expected values."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import gridmarket as gm
from tests.formats.sample import assert_same_case
from tests.formats.test_pandapower import _substation, assert_flows_equal, to_excel

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

STEPS = pd.date_range("2030-01-01", periods=4, freq="15min")


@pytest.fixture
def net():
    return copy.deepcopy(_substation())


def control(net, kind, column, index, *profiles, steps=None, **more):
    frame = pd.DataFrame(dict(zip("abc", profiles, strict=False)), steps)
    names = list(frame) if len(profiles) > 1 else "a"
    ConstControl(net, kind, column, index, names, DFData(frame), **more)


def with_series(net, steps=None):
    pp.create_line_from_parameters(
        net, 10, 7, 50, 0.05, 0.4, 9, 0.1, max_loading_percent=100, in_service=False
    )
    pp.create_switch(net, 20, 3, "l")
    pp.create_sgen(net, 8, 0, min_p_mw=0, max_p_mw=1, controllable=True)
    pp.create_poly_cost(net, 1, "sgen", 3)
    for *target, more in (
        ("load", "p_mw", 1, [9.0, 25, 12, 0], {"order": 5}),
        ("load", "p_mw", net.load.index[:2], [30, 25, 35, 20], [1, 1, 1, 1], {"scale_factor": 2}),
        ("load", "scaling", np.array([0, 2]), [1, 1.1, 0.9, 1.3], {}),
        ("load", "in_service", 2, [True, False, False, True], {"scale_factor": 3}),
        ("load", "q_mvar", 0, [1, 2, 3, 4], {}),
        ("sgen", "p_mw", 0, [4, -3, 0, 12], {}),
        ("sgen", "max_p_mw", 1, [0.5, 7, 3, 9], {}),
        ("gen", "min_p_mw", 0, [0, 0, 33, 0], {}),
        ("poly_cost", "cp1_eur_per_mw", 1, [45, 50, 61, 38], {}),
        ("line", "max_loading_percent", 0, [100, 60, 90, 70], {}),
        ("line", "max_i_ka", 4, [0.1, 0.2, 0.3, 0.4], {}),
        ("line", "in_service", 4, [False, True, True, False], {}),
        ("switch", "closed", 1, [True, True, False, True], {}),
        ("trafo3w", "max_loading_percent", 0, [100, 99, 98, 97], {}),
    ):
        control(net, *target, steps=steps, **more)
    return net


def at_step(net, step):
    net = copy.deepcopy(net)
    for controller in net.controller.sort_values("order", kind="stable")["object"]:
        controller.time_step(net, step)
    return net


def test_each_step_costs_and_flows_as_in_pandapower(net):
    result, cost = gm.clear(with_series(net)), 0
    assert result.case.periods == (0, 1, 2, 3) and result.case.notes == ()
    for step in result.case.periods:
        expected = at_step(net, step)
        pp.rundcopp(expected, PDIPM_COMPTOL=1e-10, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-9)
        cost += expected.res_cost
        flows = result.flows[result.flows["period"] == step]
        pp.rundcpp(written := result.to_pandapower(net, step))
        for reference in (expected, written):
            assert_flows_equal(type("Step", (), {"flows": flows}), reference, atol=1e-4)
    assert result.summary["cost"] == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_file_keeps_its_series_and_timestamps(net, tmp_path, name):
    live = gm.load(with_series(net, STEPS))
    (pp.to_json if name == "net.json" else to_excel)(net, str(tmp_path / name))
    assert (live.periods, live.period_hours) == (tuple(STEPS), 0.25)
    assert_same_case(gm.load(tmp_path / name).replace(name=live.name), live)


def test_a_piecewise_cost_follows_its_limit(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    net.line["max_loading_percent"] = np.nan
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 500, 20]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 5], [10, 90, 15]])
    control(net, "gen", "max_p_mw", 0, [4, 30])
    # The load is 86 MW, net of the fixed sgen.
    assert gm.clear(net).summary["cost"] == pytest.approx(4 * 5 + 82 * 20 + 50 + 300 + 56 * 20)


def test_what_is_not_followed_is_named(net):
    control(net, "trafo3w", "tap_pos", 0, [1, 2])
    control(net, "gen", "p_mw", 0, [1, 2])
    case = gm.load(net)
    told = {note.code: note for note in case.notes}
    assert "controller:0 (trafo3w.tap_pos)" in told["controllers-not-run"]
    assert "gen:0" in told["set-point-unused"] and case.periods == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "steps", "words"),
    [
        (("p_mw", 1, [1, np.nan]), None, ", column a, time step 1: p_mw cannot be nan"),
        (("p_mw", 1, [1, "x"]), None, ": its profiles must be numbers"),
        (("in_service", 1, [1, 0.5]), None, ".*in_service cannot be 0.5"),
        (("p_mw", 9, [1, 2]), None, ": there is no load 9"),
        (("p_mw", [0, 1, 2], [1, 2], [1, 2]), None, ": it has 2 profiles for 3 elements"),
        (("p_mw", 1, [1, 2]), [1, 2], ": its time steps are not those of the others"),
    ],
)
def test_a_bad_series_is_refused(net, arguments, steps, words):
    control(net, "load", "p_mw", 0, [50, 60])
    control(net, "load", *arguments, steps=steps)
    with pytest.raises(gm.InputError, match=f"controller 1{words}"):
        gm.load(net)
