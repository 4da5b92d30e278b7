import json

import numpy as np
import pytest
from pytest import approx

import gridmarket as gm
from gridmarket.horizon.operator import MarketOperator
from gridmarket.studies.forecast.features import describe


def linear(demand_mw, name="case", **tables):
    """The price is 10 + demand / 10."""
    offer = {"participant": "S", "bus": "a", "side": "sell", "quantity_mw": 1000, "price": 10}
    loads = {"bus": "a", "demand_mw": list(demand_mw), "period": range(1, len(demand_mw) + 1)}
    return gm.Case(orders=offer | {"price_end": 110}, loads=loads, name=name, **tables)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.json"
    gm.forecast(linear([100, 500, 200, 400, 300]), save=path)
    return path


def test_features_by_hand():
    # The five offers of period 1 total 1,390 MW and cost 5,276,000 in all.
    row = describe(gm.load("iex_six_periods")).iloc[0]
    assert (row["capacity_mw"], row["offer_price"]) == approx((1390, 5_276_000 / 1390))
    assert (row["offer_p:35"], row["offer_p:40"], row["offer_p:95"]) == (2900, 3800, 6100)
    halved = linear([300], availability={"participant": "S", "factor": 0.5})
    assert describe(halved).loc[0, ["capacity_mw", "demand_ratio"]].tolist() == [500, 0.6]


def test_no_feature_sets_one_side_against_the_other():
    case = gm.load("iex_six_periods")
    before = describe(case)
    for side, own in (("buy", ("bid", "demand")), ("sell", ("offer", "capacity", "demand_ratio"))):
        orders = case.orders
        orders.loc[orders["side"] == side, ["price", "quantity_mw"]] *= 1.3
        moved = (describe(case.replace(orders=orders)) != before).any()
        assert moved.any() and all(name.startswith(own) for name in moved.index[moved])


def test_a_saved_model_predicts_without_solving_and_warns_outside_its_range(saved, monkeypatch):
    monkeypatch.setattr(
        MarketOperator, "clear", lambda *_, **__: pytest.fail("it cleared the market")
    )
    assert json.loads(saved.read_text())["format_version"] == 1
    with pytest.warns(gm.GridmarketWarning, match="outside the training range in period 2,"):
        table = gm.forecast(linear([250, 700]), model=saved).forecast
    assert list(table["price"]) == approx([35, 80], abs=0.01)
    assert list(table["in_range"]) == [True, False]


def test_leave_one_out_scores_and_naive_baseline():
    result = gm.forecast("iex_six_periods")
    prices, table = np.array([6400, 6700, 6100, 6500, 8500, 5900]), result.held_out
    assert list(table["price"]) == approx(prices)
    assert list(table["naive"]) == approx((prices.sum() - prices) / 5)
    error = abs(table["predicted"] - prices)
    assert result.summary["mae"] == approx(error.mean())
    assert result.summary["mape_percent"] == approx(100 * (error / prices).mean())
    assert result.summary["mae"] < result.summary["naive_mae"]


def test_a_held_out_day_is_predicted_as_if_it_had_never_been_seen():
    case = gm.load("iex_six_periods")
    days = [
        case.replace(
            orders=case.orders.assign(price=case.orders["price"] ** power), name=str(power)
        )
        for power in (0.98, 1.0, 1.01, 1.03)
    ]
    held_out = gm.forecast(days).held_out.query("case == '1.03'")
    unseen = gm.forecast(days[:3], predict=days[3]).forecast
    assert list(held_out["predicted"]) == approx(list(unseen["price"]))


def test_scenarios_beat_the_published_error():
    summary = gm.forecast("iex_six_periods", scenarios=40).summary
    assert summary["held_out"] == "scenarios" and summary["samples"] == 240
    assert summary["mape_percent"] < 2.47 < summary["naive_mape_percent"]


def test_scenarios_are_seeded_and_infeasible_ones_are_counted():
    runs = [gm.forecast(linear([980]), scenarios=12, seed=seed) for seed in (0, 0, 1)]
    assert runs[0].held_out.equals(runs[1].held_out)
    assert not runs[0].held_out.equals(runs[2].held_out)
    lost = 12 - runs[0].summary["samples"]
    assert lost and any(f"{lost} of 12 scenarios did not" in text for text in runs[0].warnings)


@pytest.mark.slow
def test_italian_days(dataset):
    days = [dataset(f"italy_2025-04-{day}") for day in ("01", "13", "17", "20", "28")]
    summary = gm.forecast(days, block_rule="welfare").summary
    assert summary["held_out"] == "cases" and summary["mae"] < summary["naive_mae"] / 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"kind": "clear"}, "not a forecast model"),
        ({"linear": [[1.0]]}, "'linear' is missing or damaged"),
        ({"intercept": [None]}, "'intercept'"),
        ({"buses": "a"}, "'buses'"),
        ({"buses": ["elsewhere"]}, "another market"),
    ],
)
def test_a_wrong_model_is_refused(saved, tmp_path, change, cause):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(gm.InputError, match=cause):
        gm.forecast(linear([250]), model=tmp_path / "m.json")


def test_bad_input(saved):
    before, case = saved.read_bytes(), linear([1, 2, 3, 4])
    for source, given, cause in (
        (case, {"save": saved}, "already exists"),
        (case, {"spread": 10}, "between 0 and 1"),
        (case, {"scenarios": 1}, "At least 2 scenarios"),
        (case, {"scenarios": 5, "model": saved}, "takes no scenarios"),
        (linear([1, 2]), {"scenarios": 0}, "at least 4 priced periods"),
        ([case, case], {}, "repeats an earlier case"),
        ([case, "three_bus"], {}, "differ in buses"),
    ):
        with pytest.raises(gm.InputError, match=cause):
            gm.forecast(source, **given)
    assert saved.read_bytes() == before
