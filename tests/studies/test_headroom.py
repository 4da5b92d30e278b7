"""Headroom, confirmed by clearing just below and just above it."""

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.cli import main
from tests.support.cases import Dice, demand, line, make, sell
from tests.support.checks import near

STEP_MW = 0.02


def draw(seed, periods=2):
    """A meshed grid with series, outages, and by chance a link, a shifter and contingencies."""
    dice = Dice(2 * seed)
    slope = dice.choice([None, 0.05])

    def wide(names, low, high):
        columns = {name: [dice.number(low, high) for _ in range(periods)] for name in names}
        return {"period": range(1, periods + 1), **columns}

    orders = [
        sell(f"G{k}", dice.number(60, 140), dice.number(10, 60), bus, price_slope=slope)
        for k, bus in enumerate("aabcde")
    ]
    pairs = ("ab", "bc", "cd", "de", "ea", "bd", "ac")
    lines = [line(*ends, dice.number(0.05, 0.3), dice.number(40, 110)) for ends in pairs]
    lines[1]["circuits"] = dice.choice([1, 2])
    lines[2] |= {"shift_min_deg": -2, "shift_max_deg": 2} if dice.chance(0.3) else {}
    link = {"link": "dc", "from_bus": "a", "to_bus": "d", "min_mw": -15, "max_mw": 25}
    link |= dice.choice([{"two_way_loss_fraction": 0.03}, {"min_mw": 0, "price": 1}])
    case = make(
        orders=orders,
        branches=lines,
        links=[link] * dice.chance(0.5),
        outages={"name": ["b-d", "G3"], "start": 2, "end": 1 + periods // 2, "share": [0, 0.5]},
        series={
            "loads-demand_mw": wide("bcde", 20, 70),
            "availability-factor": wide(["G0"], 0.2, 1),
            "branches-limit_mw": wide(["a-b"], 50, 90),
        },
    )
    listed = dice.choice([None, "n-1", ["a-b", "G2", *case.links["link"]]])
    return case, {"contingencies": listed}


def with_more(case, row, mw):
    more = {"bus": row.bus, "demand_mw": mw * (1 if row.direction == "load" else -1), "flat": True}
    return case.with_changes({"loads": more})


def priced(result):
    """The limits that have a price and are full, each with its period."""
    rows = result.constraints.query("abs(abs(flow_mw) - abs(limit_mw)) < 1e-4")
    return set(rows[["period", "constraint", "outage", "direction"]].itertuples(index=False))


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n >= 4)) for n in range(60)]
)
def test_clearing_just_below_and_above_confirms_it(seed):
    case, options = draw(seed)
    before = priced(gm.clear(case, **options))
    for row in gm.headroom(case, buses="abcde"[seed % 5], **options).headroom.itertuples():
        gm.clear(with_more(case, row, row.until_infeasible_mw - STEP_MW), **options)
        above = with_more(case, row, row.until_infeasible_mw + STEP_MW)
        with pytest.raises(gm.InfeasibleError):
            gm.clear(above.with_periods([row.blocking_period]), **options)
        below = gm.clear(with_more(case, row, max(row.until_binding_mw - STEP_MW, 0)), **options)
        assert priced(below) <= before
        if row.until_binding_mw + STEP_MW < row.until_infeasible_mw:
            new = priced(gm.clear(with_more(case, row, row.until_binding_mw + STEP_MW), **options))
            assert (row.binding_period, row.binding_limit) in {key[:2] for key in new - before}


@pytest.fixture
def pocket():
    """A town behind 100 MW of line, with 30 MW of its own that are dear."""
    orders = [sell("far", 500, 10, "a"), sell("near", 30, 50, "b")]
    return make(
        orders=orders, branches=[line("a", "b", limit_mw=100)], loads=demand(40, 70, bus="b")
    )


def test_a_load_pocket_by_hand(pocket):
    result = gm.headroom(pocket)
    table = result.headroom.set_index(["bus", "direction"])
    assert list(table.loc["b", "load"]) == [
        pytest.approx(30, abs=2e-3),
        "a-b",
        "",
        2,
        60,
        "a-b",
        "",
        2,
    ]
    assert list(table.loc["a", "load"][["until_infeasible_mw", "blocking_limit"]]) == [
        460,
        "supply",
    ]
    assert list(table.loc["b", "generation"])[4:] == [40, "demand", "", 1]
    assert (
        "at most 60.0 MW of new load, since no redispatch helps once a-b is full in period 2"
        in result.summary["findings"][1]
    )


def test_no_load_is_shed_and_no_overload_made_worse_to_make_room(pocket):
    assert gm.headroom(pocket, buses="b", voll=900).headroom["until_infeasible_mw"][0] == near(60)
    result = gm.headroom(pocket.with_limit("a-b", 60), buses="b", limit_penalty=5)
    assert result.headroom["until_infeasible_mw"][0] == near(30)
    assert "headroom-beside-overloads" in result.summary["warning_codes"]


def test_a_unit_stays_off_and_reserve_stays_held(pocket):
    unit = {"participant": "near", "committable": True, "min_mw": 10, "no_load_cost_per_h": 5}
    off = gm.headroom(pocket.replace(units=unit), buses="b")
    assert off.headroom["until_infeasible_mw"][0] == near(30)
    assert "headroom-holds-schedule" in off.summary["warning_codes"]
    holding = pocket.replace(
        units={"participant": "near", "reserve_mw": 30}, reserves={"requirement_mw": 12}
    )
    assert gm.headroom(holding, buses="b").headroom["until_infeasible_mw"][0] == near(48)


def test_the_screen_finds_the_worst_of_many_periods():
    case, _ = draw(1, periods=60)
    screened, every = (gm.headroom(case, buses="c", every_period=flag) for flag in (False, True))
    assert screened.summary["periods_tried"] < 30 and every.summary["periods_tried"] == 60
    pd.testing.assert_frame_equal(screened.headroom, every.headroom, atol=2e-3)
    assert "periods-screened" in screened.summary["warning_codes"]


def test_an_unlimited_seller_leaves_unlimited_room():
    case = make(orders=[sell("grid", np.inf, 10)], loads=demand(5))
    result = gm.headroom(case, direction="load")
    assert result.summary["findings"] == ["Bus hub can take any amount of new load."]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"buses": ["z"]}, "no bus 'z'"),
        ({"network": "copper-plate"}, "nodal"),
        ({"buses": []}, "no bus"),
    ],
)
def test_bad_requests_are_refused(pocket, given, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.headroom(pocket, **given)


def test_the_command_shows_saves_and_shows_again(pocket, tmp_path, capsys):
    gm.save(pocket, tmp_path / "case")
    out, page = str(tmp_path / "out"), str(tmp_path / "page.html")
    assert (
        main(["headroom", str(tmp_path / "case"), "--buses", "b", "--out", out, "--report", page])
        == 0
    )
    shown = capsys.readouterr().out
    assert "MW of new load" in shown and "60.0" in shown
    assert main(["report", out]) == 0 and capsys.readouterr().out == shown
