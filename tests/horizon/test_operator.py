"""Options, reuse, streaming and saved results."""

import pickle

import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.horizon.operator import MarketOperator
from tests.support.cases import block_case, buy, commitment_case, make, network_case, sell
from tests.support.checks import assert_same, feasible, near

KINDS = {
    "profile": (network_case, {"periods": 4}, {}),
    "zonal": (network_case, {"periods": 2}, {"network": "zonal", "price_ranges": True}),
    "secure": (network_case, {"islands": False}, {"contingencies": "n-1", "limit_penalty": 300}),
    "units": (commitment_case, {"storage": True, "periods": 3}, {}),
    "blocks": (block_case, {"count": 3}, {}),
}


def sample(kind, seed):
    generator, keywords, options = KINDS[kind]
    return *feasible(generator, seed, options=options, **keywords), options


def assert_whole(copy, result):
    assert copy.kind == result.kind
    assert set(copy.tables) == set(result.tables)
    for key, value in result.summary.items():
        if isinstance(value, float):
            found = copy.summary[key]
            assert (float("nan") if found is None else found) == near(value), key
        else:
            assert copy.summary[key] == value, key
    for name, table in result.tables.items():
        found, expected = (
            own.astype(object).where(own.notna(), None) for own in (copy.tables[name], table)
        )
        assert list(found.columns) == list(expected.columns), name
        for label in expected:
            assert list(found[label]) == pytest.approx(list(expected[label]), abs=1e-7), (
                name,
                label,
            )


@pytest.mark.parametrize("seed", range(1))
@pytest.mark.parametrize("kind", KINDS)
def test_a_streamed_result_equals_one_in_memory(kind, seed, tmp_path):
    case, result, options = sample(kind, seed)
    assert_whole(gm.clear(case, stream=tmp_path / "out", **options), result)


@pytest.mark.parametrize("seed", range(1))
@pytest.mark.parametrize("name", ["out", "out.xlsx"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_written_result_opens_whole_and_clears_the_same(kind, name, seed, tmp_path):
    _, result, options = sample(kind, seed)
    result.write(tmp_path / name)
    opened = gm.open_result(tmp_path / name)
    assert_whole(opened, result)
    if name == "out":
        assert_same(gm.clear(opened.case, **options), result)


def test_a_result_survives_pickling():
    result = gm.clear("three_bus")
    assert_whole(pickle.loads(pickle.dumps(result)), result)


def test_an_infeasible_stream_leaves_no_folder(tmp_path):
    case = gm.load("pjm_five_bus", load_profile=pd.DataFrame({"period": [1, 2], "scale": [1, 9]}))
    with pytest.raises(gm.InfeasibleError, match="period 2"):
        gm.clear(case, stream=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(1))
@pytest.mark.parametrize("options", [{}, {"contingencies": "n-1", "limit_penalty": 300}])
def test_a_reused_engine_equals_a_fresh_one(options, seed):
    case, engine = (
        feasible(network_case, seed, islands=False, size=(5, 7))[0],
        MarketOperator(**options),
    )
    for variant in (
        case,
        case.with_load_scale(0.5),
        case.with_limit("L0", None).with_limit("L1", 10),
        case.with_load_scale(500),
        case.with_offer("G0", price=95),
        case.with_outage("L2"),
        case.replace(branches=case.branches.assign(shift_deg=0.0)[::-1]),
        network_case(seed + 1, islands=False),
        case,
    ):
        try:
            fresh = gm.clear(variant, **options)
        except gm.InfeasibleError:
            with pytest.raises(gm.InfeasibleError):
                engine.clear(variant)
        else:
            assert_same(engine.clear(variant), fresh)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"netwrok": "zonal"}, "Did you mean 'network'"),
        ({"network": "zonel"}, "Did you mean 'zonal'"),
        ({"load_profile": "year.csv"}, "give it to load"),
        ({"network": "copper-plate", "losses": True}, "applies to a nodal network"),
        ({"network": "zonal"}, "has no zones"),
        ({"losses": True}, "resistance"),
        ({"mip_gap": 5}, "between 0 and 1"),
        ({"mip_gap": float("nan")}, "between 0 and 1"),
        ({"time_limit": "soon"}, "must be a number"),
        ({"window": 1.5}, "whole number"),
        ({"lookahead": 2}, "needs a window"),
        ({"solver": "nonesuch"}, "(?i)nonesuch"),
        ({"reference": "99"}, "must be a bus"),
        ({"without": "ramps"}, "ramping"),
        ({"without": 3}, "without"),
        ({"voll": -1}, "above 0"),
        ({"progress": "yes"}, "progress"),
        ({"price_ranges": "no"}, "price_ranges"),
    ],
)
def test_bad_options_are_refused_by_name(options, words):
    with pytest.raises(gm.InputError, match=words):
        gm.clear("three_bus", **options)


def test_an_unbounded_market_names_who_is_unlimited():
    endless = float("inf")
    with pytest.raises(gm.InputError, match=r"unbounded.*G, D"):
        gm.clear(make(orders=[sell("G", endless, 10), buy("D", endless, 20)]))


def test_a_case_with_no_orders_says_so():
    with pytest.raises(gm.InputError, match="no orders"):
        gm.clear(make(loads=[{"bus": "a", "demand_mw": 5}]))


def test_a_missing_table_suggests_the_nearest():
    with pytest.raises(AttributeError, match="Did you mean 'prices'"):
        _ = gm.clear("auction").price


def test_a_lossy_link_that_runs_backwards_makes_no_power_in_silence():
    link = {"link": "cable", "from_bus": "a", "to_bus": "b", "min_mw": -99, "loss_fraction": 0.1}
    result = gm.clear(make(orders=[sell("G", 200, 10, "b"), buy("D", 70, 90, "a")], links=[link]))
    sold_mw = result.dispatch["quantity_mw"][0]
    assert sold_mw >= 70 or any("cable" in text for text in result.warnings)
