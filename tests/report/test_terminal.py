import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridmarket as gm
from gridmarket.report.terminal.screen import Screen
from gridmarket.report.terminal.show import show
from gridmarket.report.terminal.text import safe
from gridmarket.report.words import fixed, percent, rounded
from tests.report.markets import days


def stream(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding)


def screen(result, encoding="utf-8"):
    show(result, out := stream(encoding))
    text = out.buffer.getvalue().decode(encoding)
    assert max(map(len, text.splitlines())) <= 80
    return text


def words(result):
    return " ".join(screen(result).split())


def two_buses(seller="G", far="b", scale=1.0, **more):
    """A 60 MW line between offers at 10 and at 30, and 100 MW of load at its far end."""
    orders = {"participant": [seller, "H"], "bus": ["a", far], "side": "sell"}
    line = {"branch": "tie", "from_bus": "a", "to_bus": far, "x_pu": 0.1, "limit_mw": 60 * scale}
    return gm.Case(
        orders=orders | {"quantity_mw": 200 * scale, "price": [10, 30]},
        branches=line,
        loads={"bus": far, "demand_mw": 100 * scale},
        **more,
    )


def test_a_small_case_is_shown_whole():
    text = words(gm.clear("three_bus"))
    assert text.index("Congestion costs 1,850 USD") < text.index("Accounts")
    for row in (
        "3 30.00 10.00 20.00",
        "S1 sell 1 550.00",
        "B3 buy 3 800.00",
        "1-3 200.00 200.00 30.00",
    ):
        assert row in text
    assert "energy at bus 1" in text and "--price-ranges" not in text


def test_fixed_load_leads_with_cost_and_payment():
    text = words(gm.clear(two_buses(currency="EUR")))
    assert "Serving 100 MWh costs 1,800 EUR, and load pays 3,000 EUR." in text
    assert "Congestion costs 800 EUR, 80% of the copper-plate cost." in text
    assert "welfare" not in text.lower()


def test_compare_says_who_gains_and_loses():
    text = words(gm.compare("three_bus"))
    assert "Sellers lose 16,350 USD; buyers gain 8,500 USD; the rent is 6,000 USD." in text
    assert "Load pays 2,000 more than on a copper plate." in words(gm.compare(two_buses()))


def test_ten_thousand_buses_fit_one_screen():
    buses = np.arange(10_000).astype(str).tolist()
    lines = {"branch": buses[1:], "from_bus": buses[:-1], "to_bus": buses[1:], "x_pu": 0.01}
    case = gm.Case(
        branches=lines | {"limit_mw": np.where(np.arange(9_999) == 5_000, 10, 1e5)},
        orders={"participant": ["G", "H"], "bus": ["0", "9999"], "side": "sell"}
        | {"quantity_mw": 2e4, "price": [10, 30]},
        loads={"bus": buses, "demand_mw": 1},
    )
    for result in (gm.clear(case), gm.compare(case)):
        text = screen(result)
        assert len(text.splitlines()) <= 24 and "1 limit binds: 5000-5001 (branch 5001)." in text


def test_a_year_fits_one_screen_and_builds_no_large_table():
    profile = {"period": np.arange(1, 8761), "scale": np.tile([0.5, 1.0], 4380)}
    result = gm.clear(two_buses(load_profile=profile))
    small = {name: result.tables[name] for name in ("lines", "periods", "bus_prices", "settlement")}
    text = screen(gm.Result("clear", result.summary, small, result.case))
    assert len(text.splitlines()) <= 24
    assert "a-b (tie) 4,380 20.00 5,256,000" in " ".join(text.split())


def test_outages_are_paired_with_the_limits_they_load():
    pair = {"branch": ["p", "q"], "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": [60, 90]}
    case = two_buses().replace(branches=pair)
    text = words(gm.clear(case, contingencies="n-1"))
    assert "secure against 2 outages" in text and "a-b (p) a-b (q) 60.00 20.00 1,200.00" in text
    twice = case.replace(load_profile={"period": [1, 2], "scale": 1})
    assert "a-b (p) a-b (q) 2 20.00 2,400.00" in words(gm.clear(twice, contingencies="n-1"))


def test_zones_and_price_areas():
    case = gm.load("two_area")
    assert "split into 2 price areas" in words(gm.clear(case, network="zonal"))
    assert "one price area" in words(gm.clear(case.with_limit("tie", 61), network="zonal"))


def test_a_zonal_market_does_not_speak_for_the_grid():
    text = words(gm.clear("ieee57_market", network="zonal"))
    assert "no congestion" not in text and "north → east" in text


def test_commitment_uplift_and_gap():
    text = words(gm.clear("hull_pricing"))
    assert "Commitment by period" in text and "G2 560.00 560.00" in text
    assert "proved optimal. Prices follow the fixed rule." in text


def test_storage_and_reserves():
    case = gm.Case(
        orders={"participant": ["G", "H"], "bus": "a", "side": "sell"}
        | {"quantity_mw": 100, "price": [10, 30]},
        loads={"bus": "a", "period": [1, 2], "demand_mw": [50, 150]},
        storage={"participant": "cell", "bus": "a", "power_mw": 20, "energy_mwh": 20},
        units={"participant": "H", "reserve_mw": 50, "reserve_price": 2},
        reserves={"requirement_mw": 15},
    )
    text = words(gm.clear(case))
    assert "cell 20.00 20.00 400.00" in text and "15 MW of reserve is held, at 2 per MW" in text


@pytest.mark.parametrize(
    ("rule", "listed"),
    [("no-loss", "Rejected though in the money"), ("welfare", "Accepted at a loss")],
)
def test_paradoxical_blocks_are_named(rule, listed):
    # Accepting the block at 20 saves 400, and drops the price from 30 to 10.
    case = gm.Case(
        orders={"participant": ["G", "H"], "bus": "a", "side": "sell"}
        | {"quantity_mw": [50, 100], "price": [10, 30]},
        loads={"bus": "a", "demand_mw": 100},
        blocks={"block": "big", "bus": "a", "side": "sell", "quantity_mw": 60, "price": 20},
    )
    assert f"{listed} (paradoxical): big." in words(gm.clear(case, block_rule=rule))


def test_a_price_that_is_not_unique_gets_a_hint_or_its_range():
    case = two_buses().with_load_scale(0.6)
    assert "--price-ranges" in words(gm.clear(case))
    ranged = words(gm.clear(case, price_ranges=True))
    assert "b 30.00 10.00 30.00" in ranged and "--price-ranges" not in ranged


@pytest.mark.parametrize("study", ["clear", "compare", "redispatch", "compare_pricing"])
def test_a_case_with_no_costs_shows_no_money(study):
    text = words(getattr(gm, study)(two_buses(has_costs=False, currency="EUR")))
    assert "nan" not in text.lower() and "n/a EUR" not in text and "1,800" not in text


@pytest.mark.parametrize(
    ("name", "encoding", "shown"),
    [
        ("[red]x[/blue]", "utf-8", "[red]x[/blue]"),
        (":smile:", "utf-8", ":smile:"),
        ("a\x1b[2Jb", "utf-8", r"a\x1b[2Jb"),
        ("a\nb\u202e", "utf-8", r"a\nb\u202e"),
        ("Łódź", "utf-8", "Łódź"),
        ("Łó", "cp1252", r"\u0141ó"),
        ("N → S", "ascii", "N -> S"),
    ],
)
def test_names_stay_text(name, encoding, shown):
    text = screen(gm.clear(two_buses(seller=name, far=name, name=name)), encoding)
    assert text.startswith(f"{shown}: ") and text.count(shown) >= 4 and "\x1b" not in text


def test_long_names_lose_their_middle_and_numbers_nothing():
    case = two_buses(seller="north" + "-" * 90 + "unit7", far="south" + "=" * 90 + "9", scale=1e5)
    text = screen(gm.clear(case.replace(loads=case.loads.assign(participant="town"))))
    assert "north--" in text and "--unit7" in text and "6,000,000" in text


@given(st.text(), st.sampled_from(["ascii", "cp1252", "utf-8"]))
def test_any_text_becomes_one_line_that_can_be_written(text, encoding):
    line = safe(text, stream(encoding))
    assert len(line.encode(encoding).decode(encoding).splitlines()) <= 1 and "\x1b" not in line


def test_a_table_too_wide_for_the_screen_keeps_every_digit():
    wide = Screen(out := io.StringIO())
    wide.rows("", None, [["x", *["123,456,789,012"] * 7]])
    wide.print()
    assert out.getvalue().count("123,456,789,012") == 7


def test_numbers():
    shown = [fixed(value) for value in (-1e-9, 1234.5, 123456.7, 7, np.nan, None, -np.inf)]
    assert shown == ["0.00", "1,234.50", "123,457", "7", "n/a", "n/a", "-inf"]
    assert [percent(share) for share in (0.25, 0.123, 0.00012)] == ["25%", "12.3%", "0.012%"]
    assert [rounded(v, "t") for v in (999_499, -999_600, 12_340_000)] == [
        "999,499 t",
        "−1.00 million t",
        "12.3 million t",
    ]


@pytest.mark.parametrize("case", ["three_bus", "ieee57_congested", "ieee57_market", "two_area"])
def test_a_snapshot_fits_24_lines(case):
    assert len(screen(gm.clear(case)).splitlines()) <= 24


def test_a_year_of_typical_days_leads_with_generation_curtailment_and_co2():
    result = gm.clear(days())
    text = words(result)
    assert len(screen(result).splitlines()) <= 24
    # 1,368 hours of 40 MW, and as many of 80 MW of which gas makes 30.
    assert "72 periods for 2,736 h" in text
    assert "Serving 164,160 MWh costs 1,641,600 EUR" in text
    assert "Curtailment is 123,120 MWh, 50% of what wind could make." in text
    assert "CO2 is 20,520 t" in text and "gas 41,040 25.0 0 20,520 40.00" in text
    assert "Coast to City (branch 4) 1,368 40.00 2,736,000" in text


def test_storage_and_outage_hours_count_weights():
    pair = {"branch": ["p", "q"], "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": [60, 90]}
    case = two_buses(
        periods={"period": [1, 2], "hours": 2, "weight": 10},
        load_profile={"period": [1, 2], "scale": [0.3, 1]},
        storage={"participant": "cell", "bus": "b", "power_mw": 5, "energy_mwh": 20},
    )
    text = words(gm.clear(case.replace(branches=pair), contingencies="n-1"))
    assert "cell 100.00 100.00 2,000.00" in text and "a-b (p) a-b (q) 20 20.00 24,000.00" in text


def test_reserve_products_stay_apart_and_a_shortage_is_no_overload():
    products = {"product": ["raise", "lower"], "direction": ["up", "down"]}
    case = two_buses(
        reserves=products | {"requirement_mw": [30, 10], "shortage_price": 500},
        reserve_offers={"participant": "H", "product": products["product"], "quantity_mw": 20},
    )
    text = words(gm.clear(case))
    assert "Reserve raise falls short in 1 hour, by up to 10 MW." in text
    assert "20 MW of raise reserve is held, at 500" in text and "10 MW of lower reserve" in text
    assert "for missing reserve 5,000.00" in text and "overload" not in text


def test_an_overload_is_said_beside_the_congestion_cost():
    text = words(gm.clear(two_buses(), limit_penalty=5))
    assert "Limits are passed by 40 MWh, at a penalty of 200." in text


def test_the_count_of_limits_is_that_of_the_rows():
    text = words(gm.clear("pjm_five_bus", contingencies="n-1", limit_penalty=1000))
    assert "2 limits bind, on line 4-5." in text and text.count("-240.00") == 2


def test_a_bus_named_by_another_number_shows_both():
    text = words(gm.clear(two_buses(far="0").replace(buses={"bus": ["a", "0"], "name": ["", "1"]})))
    assert "1 (id 0) 30.00" in text and "1 limit binds: a to 1 (tie)." in text


def test_placeholder_ratings_do_not_pass_for_an_uncongested_grid():
    result = gm.clear(two_buses().with_limit("tie", 9900))
    assert result.summary["warning_codes"] == ["placeholder-ratings"]
    assert "the ratings are placeholders" in words(result)
    assert not two_buses().with_limit("tie", 9800).warnings
    few = gm.load("ieee57_congested").with_limit(1, 9999)
    assert "placeholder-ratings" not in [text.code for text in few.warnings]


def test_dispatchable_loads_get_matpowers_objective(tmp_path):
    # 40 MW at 10 and 7 an hour, less 30 MW of load worth 25: 407 − 750.
    (tmp_path / "two.m").write_text(
        """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 10 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 1 0 -30];
mpc.branch = [1 2 0 0.1 0 90 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 7; 2 0 0 2 25 0];
"""
    )
    assert "objective, cost less benefit, is -343 USD" in words(gm.clear(tmp_path / "two.m"))
    assert "MATPOWER" not in words(gm.clear("three_bus"))


def test_named_scenarios_stand_side_by_side():
    table = {"scenario": ["bus", "low", "huge"], "load_scale": [1, 0.5, 9]}
    text = words(gm.scenarios(two_buses(), table=table, workers=1))
    for row in ("bus low huge", "status optimal optimal infeasible", "cost 1,800.00 500.00 n/a"):
        assert row in text
    assert "Cost runs from 500.00 (low) to 1,800.00 (bus)." in text
    assert "b 30.00 10.00" in text and "a-b (tie) 1,200.00 0.00" in text
    assert "percentile" not in text and "median" not in text
    many = {"scenario": list("uvwxyz"), "load_scale": np.arange(1, 7) / 10}
    assert "z 600.00" in words(gm.scenarios(two_buses(), table=many, workers=1))
    assert "median" in words(gm.scenarios(two_buses(), count=3, workers=1))
