"""What MATPOWER's columns become. Expected values are worked out by hand."""

import contextlib
import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose
from scipy.io import savemat

from gridmarket.errors import InputError
from gridmarket.formats import limits
from gridmarket.formats.matpower import read_matpower

DCLINE = "mpc.dcline = [1 30 1 0 0 0 0 1 1 {} {} 0 0 0 0 {} {}];"


def rows(frame, *columns):
    return frame[list(columns)].to_numpy().tolist()


def noted(case, text):
    return any(text in note for note in case.notes)


def one_generator(low, high, cost):
    return {
        "baseMVA": 100,
        "bus": np.array([[1, 3, 5, 0, 0, 0, 1, 1, 0, 230, 1, 1, 1]]),
        "gen": np.array([[1, 0, 0, 0, 0, 1, 100, 1, high, low]]),
        "branch": np.zeros((0, 13)),
        "gencost": np.array([cost]),
    }


def test_network(edited):
    case = edited(
        "mpc.baseMVA = 50; mpc.bus(2, GS) = 5; mpc.bus(1, VA) = 7;"
        "mpc.branch(2, [TAP SHIFT BR_STATUS]) = [0.95 3 0]; mpc.branch(3, RATE_A) = 1e10;"
    )
    assert rows(case.buses, "bus", "zone", "reference") == [
        ["1", "1", True],
        ["2", "1", False],
        ["30", "2", False],
    ]
    assert_allclose(case.buses.angle_deg, [7, nan, nan])
    assert rows(case.loads, "bus", "demand_mw") == [["2", 95], ["30", 60]]
    assert rows(case.branches, "branch", "x_pu", "r_pu", "tap", "shift_deg", "limit_mw") == [
        ["1", 0.2, 0.02, 1, 0, 80],
        ["2", 0.4, 0.04, 0.95, 3, inf],
        ["3", 0.6, 0.06, 1, 0, inf],
    ]
    assert list(case.branches.in_service) == [True, False, True]


def test_zones(edited):
    assert list(edited("", zones="zone").buses.zone) == ["1", "1", "1"]
    one_area = "mpc.bus(:, BUS_AREA) = 4; mpc.bus(:, ZONE) = [7 8 8];"
    assert list(edited(one_area).buses.zone) == ["7", "8", "8"]
    assert list(edited(one_area, zones="area").buses.zone) == ["4", "4", "4"]


def test_isolated_bus_takes_its_equipment_along(edited):
    case = edited("mpc.bus(3, BUS_TYPE) = NONE;" + DCLINE.format(0, 9, 0, 0))
    assert list(case.branches.in_service) == [True, False, False]
    assert (list(case.loads.bus), list(case.orders.participant)) == (["2"], ["gen:1"])
    assert case.links.empty
    assert all(noted(case, text) for text in ("60 MW", "gen:2", "dcline:1", "service: 2, 3"))


@pytest.mark.parametrize(
    ("given", "matpower", "series"),
    [
        ("0 0", [-inf, inf], [-60, 60]),
        ("-360 360", [-inf, inf], [-60, 60]),
        ("0 30", [0, 30], [0, 30]),
        ("-361 0", [-inf, 0], [-60, 0]),
        ("-89 90", [-89, 90], [-89, 60]),
    ],
)
def test_angle_limits(given, matpower, series, edited):
    for model, expected in (("matpower", matpower), ("series", series)):
        case = edited(f"mpc.branch(1, [ANGMIN ANGMAX]) = [{given}];", branch_model=model)
        assert rows(case.branches, "min_angle_deg", "max_angle_deg")[0] == expected
        assert case.settings.branch_model == model


def test_version_1_has_no_angle_limits_and_says_so(edited):
    case = edited("mpc.version = '1'; mpc.branch(1, ANGMAX) = 30;")
    assert case.branches.max_angle_deg[0] == inf
    assert noted(case, "version 1")


@pytest.mark.parametrize(
    ("rates", "expected", "warns"),
    [("90 99", 99, False), ("90 0", 90, False), ("90 1", 90, True), ("1 1", nan, True)],
)
def test_emergency_limit(rates, expected, warns, edited):
    case = edited(f"mpc.branch(1, [RATE_B RATE_C]) = [{rates}];")
    assert_allclose(case.branches.emergency_limit_mw, [expected, nan, nan])
    assert noted(case, "below RATE_A") == warns


def test_interfaces(edited):
    case = edited("mpc.if.map = [7 1; 7 -2; 8 3; 8 3]; mpc.if.lims = [7 -10 20];")
    assert rows(case.interfaces, "interface", "branch", "weight", "min_mw", "max_mw") == [
        ["interface:7", "1", 1, -10, 20],
        ["interface:7", "2", -1, -10, 20],
        ["interface:8", "3", 2, -inf, inf],
    ]
    assert noted(case, "no limit: 8")


@pytest.mark.parametrize(
    ("low", "high", "step", "unit_min_mw"),
    [
        (20, 80, ["sell", 0, 80, 10, 0.2], 20),
        (-20, inf, ["sell", -20, inf, 10, 0.2], 0),
        (-20, -5, ["buy", 5, 20, 10, -0.2], 0),
        (-20, 0, ["buy", 0, 20, 10, -0.2], 0),
    ],
)
def test_polynomial(low, high, step, unit_min_mw):
    case = read_matpower(one_generator(low, high, [2, 0, 0, 4, 0, 0.1, 10, 7, 999]))
    assert rows(case.orders, "side", "min_mw", "quantity_mw", "price", "price_slope") == [step]
    assert rows(case.units, "min_mw", "no_load_cost_per_h") == [[unit_min_mw, 7]]


@settings(max_examples=100)
@given(
    mw=st.lists(st.integers(-50, 50), min_size=2, max_size=5, unique=True).map(sorted),
    prices=st.lists(st.integers(-20, 90), min_size=4, max_size=4).map(sorted),
    outputs=st.lists(st.integers(-70, 70) | st.just(0), min_size=3, max_size=3).map(sorted),
)
def test_piecewise_steps_cost_the_maximum_of_the_segment_lines(mw, prices, outputs):
    prices, (low, output, high) = np.array(prices[: len(mw) - 1]), outputs
    cost = 33 + np.r_[0, np.cumsum(prices * np.diff(mw))]
    case = read_matpower(one_generator(low, high, [1, 0, 0, len(mw), *np.c_[mw, cost].ravel()]))
    steps = case.orders.sort_values("price")
    buys = steps.side.iloc[0] == "buy"
    least, most = (-steps.quantity_mw, -steps.min_mw) if buys else (steps.min_mw, steps.quantity_mw)
    assert (least.sum() + case.units.min_mw.sum(), most.sum()) == (low, high)
    filled = np.minimum((most - least).cumsum(), output - least.sum())
    accepted = least + np.diff(filled, prepend=0)
    total = accepted @ steps.price + case.units.no_load_cost_per_h.sum()
    assert total == pytest.approx(max(cost[:-1] + prices * (output - np.array(mw[:-1]))))


def test_rounding_is_not_taken_for_a_concave_cost():
    case = read_matpower(one_generator(0, 20, [1, 0, 0, 3, 0, 0, 10, 100, 20, 199.9993]))
    assert list(case.orders.price) == [10, 10]


def test_cost_rows_that_play_no_part(edited):
    case = edited(
        "mpc.gen(1, GEN_STATUS) = 0; mpc.gencost(1, MODEL) = 9;"
        "mpc.gencost = [mpc.gencost; 5 * mpc.gencost];"
    )
    assert rows(case.orders, "participant", "price") == [["gen:2", 30]]
    free = edited("mpc.gencost = [];")
    assert not free.settings.has_costs
    assert list(free.orders.price) == [0, 0]


def test_dc_line_limits_apply_at_the_to_end_when_negative(edited):
    case = edited(DCLINE.format(-40, 50, 2, 0.05) + "mpc.dclinecost = [2 0 0 3 0.1 4 6];")
    columns = ("min_mw", "max_mw", "loss_mw", "loss_fraction", "price", "price_slope", "cost_per_h")
    assert_allclose(rows(case.links, *columns), [[-38 / 0.95, 50, 2, 0.05, 4, 0.2, 6]])
    assert rows(case.links, "link", "from_bus", "to_bus") == [["dcline:1", "1", "30"]]
    assert noted(case, "gain")


def test_dc_line_with_a_piecewise_cost(edited):
    case = edited(DCLINE.format(5, 50, 2, 0) + "mpc.dclinecost = [1 0 0 3 0 1 10 21 20 71];")
    assert rows(case.links, "link", "min_mw", "max_mw", "price", "loss_mw", "cost_per_h") == [
        ["dcline:1:1", 5, 10, 2, 2, 1],
        ["dcline:1:2", 0, 40, 5, 0, 0],
    ]


@pytest.mark.parametrize(
    ("ramps", "per_hour"),
    [("1 8 15", 30), ("1 8 0", 48), ("1 0 0", 60), ("2 2 2", 120), ("0 0 0", inf)],
)
def test_commitment(ramps, per_hour, edited):
    more = f"mpc.gen(1, [PMIN RAMP_AGC:RAMP_30]) = [50 {ramps}]; mpc.gencost(:, 2:3) = [9 4; 9 4];"
    units = edited(more, commit=True).units
    assert rows(units, "participant", "committable", "startup_cost", "shutdown_cost") == [
        ["gen:1", True, 9, 4]
    ]
    assert rows(units, "ramp_up_mw_per_h", "ramp_down_mw_per_h") == [[per_hour] * 2]
    assert rows(units, "startup_limit_mw", "shutdown_limit_mw") == [[max(per_hour, 50)] * 2]
    plain = edited(more).units
    assert rows(plain, "committable", "startup_cost", "ramp_up_mw_per_h") == [[False, 0, inf]]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(2, BUS_I) = 1", r"bus, row 2 \(line 6\): bus 1 is listed twice"),
        ("mpc.bus(2, BUS_I) = 2.5", "not a whole number"),
        ("mpc.bus(2, BUS_TYPE) = 5", "must be 1 to 4"),
        ("mpc.gen(2, GEN_BUS) = 3", r"gen, row 2 \(line 11\): GEN_BUS is 3, but"),
        ("mpc.gen(2, PMIN) = 101", "gen:2 has no output between PMIN 101 and PMAX 100"),
        ("mpc.gen(:, PMIN) = []", "9 columns, but at least 10"),
        ("mpc.branch(3, RATE_A) = -1", r"row 3 \(line 16\): RATE_A is -1"),
        ("mpc.branch(3, [BR_X SHIFT]) = [0 5]", r"row 3 \(line 16\): .*no reactance"),
        ("mpc.gencost(2, 4:8) = [4 1 0 0 0]", r"gencost, row 2 \(line 20\): .*gen:2 is cubic"),
        ("mpc.gencost(2, 5) = -1", "gen:2 is not convex"),
        ("mpc.gencost(2, 1:10) = [1 0 0 3 0 0 5 50 9 70]", "gen:2 is not convex.* 5 .* at 5 MW"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 5 0 4 50]", "must rise"),
        ("mpc.gencost(2, 1:6) = [1 0 0 1 5 9]", "two different points"),
        ("mpc.gencost(2, NCOST) = 4", "needs 4 numbers"),
        ("mpc.gencost(2, :) = []", "1 rows, but 2 in gen"),
        ("mpc.A = [1 0]; mpc.u = 1", r"user constraints .*\(A\)"),
        ("mpc.if.map = [1 4]", "no row 4"),
        ("mpc.if.lims = [1 0 4]", "not in if.map"),
        ("mpc.baseMVA = 0", "baseMVA must be one positive number"),
        ("mpc.version = '3'", "version must be"),
    ],
)
def test_refusals(statement, message, edited):
    with pytest.raises(InputError, match=rf"small\.m.*{message}"):
        edited(statement)


def test_unread_fields_are_named(edited):
    case = edited("mpc.softlims.RATE_A.cost = 1; mpc.genCost = 1;")
    named = {note.code: note.split(": ")[-1] for note in case.notes}
    assert named == {"extension-off": "softlims.", "unknown-field": "genCost."}


def test_dict_is_left_as_it_was():
    ppc = one_generator(0.0, 9.0, [2.0, 0, 0, 2, 5, 0])
    before = copy.deepcopy(ppc)
    case = read_matpower(ppc, commit=True)
    assert ppc.keys() == before.keys()
    assert all(np.array_equal(ppc[key], before[key]) for key in ppc)
    ppc["gen"][0, 8] = 1
    assert case.orders.quantity_mw[0] == 9


@pytest.mark.parametrize("wrapper", ["mpc", "grid", None])
def test_mat_file_with_one_row_of_integers(wrapper, tmp_path):
    mpc = one_generator(0, 9, [2, 0, 0, 2, 5, 0]) | {"bus_name": np.array(["Hub"], dtype=object)}
    savemat(tmp_path / "a.mat", {wrapper: mpc} if wrapper else mpc, do_compression=True)
    case = read_matpower(tmp_path / "a.mat")
    assert rows(case.orders, "bus", "quantity_mw", "price") == [["1", 9, 5]]
    assert (case.buses.name[0], case.notes) == ("Hub", ())


def test_unreadable_mat_files(tmp_path, monkeypatch):
    path = tmp_path / "a.mat"
    savemat(path, {"x": np.zeros(9999)}, do_compression=True)
    whole = path.read_bytes()
    for data, cause in (
        (whole, "not a whole MATPOWER case"),
        (whole[:150], "cannot be read"),
        (b"", "cannot be read"),
        (whole[:124] + b"\x00\x02IM" + bytes(99), "-v7"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read_matpower(path)
    path.write_bytes(whole)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to over"):
        read_matpower(path)


@pytest.mark.filterwarnings("ignore")
def test_damaged_mat_file_never_crashes(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"mpc": one_generator(0, 9, [2, 0, 0, 2, 5, 0])})
    whole = path.read_bytes()
    for position in range(128, 400, 4):
        for damage in (b"\x0e\x00", b"\x63\x00", b"\x06\x08"):  # array, unknown type, complex
            path.write_bytes(whole[:position] + damage + whole[position + 2 :])
            with contextlib.suppress(InputError):
                assert len(read_matpower(path).buses) == 1
