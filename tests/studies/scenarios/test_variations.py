import numpy as np
import pandas as pd
import pytest

import gridmarket as gm

# Scenario, its cells, then cost and the prices west and east, worked by hand.
BY_HAND = [
    ("base", {}, 90 * 20 + 20 * 50, 20, 50),
    ("mild", {"load_scale": 0.5}, 30 * 20, 20, 20),
    ("cold east", {"load_scale": 1.5, "zone": "east"}, 1800 + 3000 + 20 * 70, 20, 70),
    ("line out", {"outage": "a"}, 40 * 20 + 3000 + 10 * 70, 20, 70),
    ("wind out", {"outage": "wind"}, 140 * 20 + 1000, 20, 50),
    ("derated", {"branch": "b", "limit_mw": 40}, 70 * 20 + 40 * 50, 20, 50),
    ("dear coal", {"participant": "coal", "price": 30}, 90 * 30 + 1000, 30, 50),
    ("dear gas", {"participant": "gas", "price_scale": 2}, 1800 + 2000, 20, 100),
    ("small gas", {"participant": "gas", "capacity_mw": 25}, 1800 + 15 * 50 + 5 * 70, 20, 70),
    ("calm", {"participant": "wind", "availability": 0.1}, 130 * 20 + 1000, 20, 50),
    ("gale", {"participant": "wind", "availability_scale": 3}, 40 * 20 + 1000, 20, 50),
    ("half coal", {"participant": "coal", "availability": 0.25}, 1000 + 3000, 70, 70),
]


def test_each_variation_and_the_summaries_match_a_hand_calculation(corridor, tmp_path):
    rows = [{"scenario": name, **cells} for name, cells, *_ in BY_HAND]
    rows.insert(2, {"scenario": "blackout", "load_scale": 3})
    pd.DataFrame(rows).to_csv(tmp_path / "table.csv", index=False)
    result = gm.scenarios(corridor, table=tmp_path / "table.csv")
    table = result.scenarios.set_index("scenario")
    assert table.loc["blackout", "status"] == "infeasible"
    assert np.isnan(table.loc["blackout", "cost"]) and table.loc["blackout", "message"]
    assert any("blackout" in text for text in result.warnings)
    assert list(table["cost"].dropna()) == pytest.approx([row[2] for row in BY_HAND])
    assert list(result.prices["price"]) == pytest.approx([p for row in BY_HAND for p in row[3:]])
    east = result.bus_prices.set_index("bus").loc["e"]
    assert list(east[["scenarios", "min", "p50", "p95", "max"]]) == pytest.approx(
        [12, 20, 50, 83.5, 100]
    )
    assert set(result.binding["scenario"]) == {n for n, *_, west, east in BY_HAND if west != east}
    result.write(tmp_path / "out")
    assert gm.open_result(tmp_path / "out").summary["infeasible"] == 1


def test_lines_count_scenarios_and_hours(corridor):
    day = gm.load(corridor.with_outage("b"), load_profile={"period": [1, 2], "scale": [0.5, 1]})
    result = gm.scenarios(day, table={"scenario": [1, 2, 3, 4], "load_scale": [1, 0.5, 0.2, 9]})
    line = result.lines.iloc[0]
    # East loads of (60, 120), (30, 60) and (12, 24) MW behind 50 MW; the fourth cannot be served.
    assert (line["branch"], line["scenarios_binding"]) == ("a", 2)
    assert line["share_of_scenarios"] == pytest.approx(2 / 3)
    assert line["share_of_hours"] == pytest.approx(3 / 6)
    assert line["mean_rent"] == pytest.approx(50 * (30 + 50 + 30) / 3)


def test_load_scale_moves_bids_too():
    market = gm.Case(
        orders={
            "participant": ["plant", "town"],
            "bus": "x",
            "side": ["sell", "buy"],
            "quantity_mw": [500, 100],
            "price": [20, 100],
            "price_slope": [0, -1],
        }
    )
    result = gm.scenarios(market, table={"scenario": ["same", "double"], "load_scale": [1, 2]})
    assert list(result.scenarios["volume_mwh"]) == pytest.approx([80, 160])


def test_an_outage_never_shortens_the_horizon(corridor):
    day = corridor.replace(availability={"participant": "wind", "period": [1, 2], "factor": 0.5})
    result = gm.scenarios(day, table={"scenario": ["out"], "outage": ["wind"]})
    assert result.scenarios["cost"][0] == pytest.approx(2 * 3800)


def test_a_scenario_that_contradicts_the_case_is_recorded(corridor):
    case = corridor.replace(units={"participant": ["coal"], "min_mw": [30]})
    table = {"scenario": ["tiny", "fine"], "participant": "coal", "capacity_mw": [10, 150]}
    result = gm.scenarios(case, table=table)
    assert list(result.scenarios["status"]) == ["invalid", "optimal"]
    assert "min_mw" in result.warnings[0]
    with pytest.raises(gm.InputError, match=r"No scenario is valid.*min_mw"):
        gm.scenarios(case, table={**table, "capacity_mw": 10})


def test_nothing_cleared_gives_no_number(corridor):
    result = gm.scenarios(corridor, table={"scenario": ["x"], "load_scale": [9]})
    assert result.bus_prices["p50"].isna().all() and result.lines.empty
    assert np.isnan(result.summary["mean_cost"])


def test_draws_follow_their_distributions_and_replay(corridor, assert_same):
    from gridmarket.studies.scenarios.draws import Drawn

    plan = Drawn(corridor, 2000, 1, {"load_spread": 0.1, "outage_rate": 0.2}, [])
    rows = pd.DataFrame([row for k in range(2000) for row in plan.rows(k)])
    assert rows["load_scale"].mean() == pytest.approx(1, abs=0.01)
    assert rows["load_scale"].std() == pytest.approx(0.1, rel=0.05)
    assert rows["availability_scale"].std() == pytest.approx(0.2, rel=0.05)
    shares = rows["outage"].value_counts() / 2000
    assert dict(shares) == pytest.approx(
        dict.fromkeys(["a", "b", "wind", "coal", "gas"], 0.2), 0.15
    )
    drawn = gm.scenarios(corridor, count=8, seed=1, outage_rate=0.2)
    assert_same(drawn, gm.scenarios(corridor, table=drawn.variations))
    assert not drawn.scenarios.equals(gm.scenarios(corridor, count=8, outage_rate=0.2).scenarios)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"outage": "wnd"}, "row 1: there is no .* 'wnd'. Did you mean 'wind'"),
        ({"zone": "north", "load_scale": 1}, "row 1: there is no zone"),
        ({"zone": "east"}, "needs a load_scale"),
        ({"limit_mw": 5}, "limit_mw needs a branch"),
        ({"price": 5}, "price needs a participant"),
        ({"load_scale": -1}, "at least 0"),
        ({"participant": "wind", "availability": 40}, "at most 1"),
    ],
)
def test_a_bad_row_is_named(corridor, cells, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.scenarios(corridor, table={"scenario": ["x"], **cells})


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"count": 0}, "count must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 1.5}, "workers must be"),
        ({"load_spread": 10}, "between 0 and 1"),
        ({"load_spread": 0, "wind_spread": 0}, "would vary"),
        ({"table": {"scenario": ["x"]}, "count": 3}, "not to a table"),
        ({"workers": 2, "scheduler": "any"}, "not both"),
        ({"scheduler": 7}, "an address or a Dask client"),
        ({"contingencies": ["nowhere"]}, "nowhere"),
        ({"netwrok": "zonal"}, "Did you mean 'network'"),
    ],
)
def test_a_bad_keyword_is_refused(corridor, keywords, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.scenarios(corridor, **keywords)
