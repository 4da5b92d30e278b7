import pytest

from gridmarket import InputError
from gridmarket.case.names import find_line
from tests.case.year import LINES, LINK, ORDERS, STORE, UNIT, plain, rich, wide

FUEL = {"fuel": "lng", "price": 20}
BURNS = {"orders": ORDERS | {"heat_rate": [2, 0]}, "units": UNIT | {"fuel": "lng"}, "fuels": FUEL}
OUT = {"name": "ab", "start": 1, "end": 2}
BUDGET = {"participant": "dam", "start": 1, "end": 4, "max_mwh": 9}
NEED = {"requirement_mw": 5, "product": "fast"}
OFFER = {"participant": "gas", "product": "fast", "quantity_mw": 5}
SHIFTS = LINES | {"shift_min_deg": -5, "shift_max_deg": 5}
TWO_WAY = LINK | {"two_way_loss_fraction": 0.1}
CUT = {"interface": "cut", "branch": ["ab", "bc"], "min_mw": 0}
STARTS = {"participant": "gas", "offline_h": [1, 8], "cost": [10, 20]}


def test_a_sound_case_has_no_warning():
    assert rich().replace(periods=wide(hours=[1, 1, 2, 4], weight=10)).warnings == ()


def test_storage_between_weights_needs_groups():
    (text,) = rich().warnings
    assert text.code == "storage-across-weights" and "10 to 5 at period 3" in text and "bat" in text
    assert rich().replace(periods=wide(weight=[10, 10, 5, 5], group=list("aabb"))).warnings == ()


@pytest.mark.parametrize(
    ("parts", "series", "name", "good", "bad", "cause"),
    [
        ({}, "orders-quantity_mw", "gas", 1, -1, "must be positive"),
        ({}, "orders-min_mw", "gas", 200, 201, "between min_mw 201 and quantity_mw 200"),
        ({}, "orders-price_end", "gas", 5, 4, "wrong way"),
        ({"orders": ORDERS | {"price_end": 12}}, "orders-price", "gas", 12, 13, "wrong way"),
        ({"price_cap": 30}, "orders-price", "dam", 30, 31, "above the price cap"),
        ({"price_floor": 0}, "orders-price", "dam", 0, -1, "below the price floor"),
        (BURNS | {"price_cap": 50}, "orders-price", "gas", 10, 11, "with its fuel, price is 51"),
        ({}, "orders-heat_rate", "dam", 0, 1, "no fuel"),
        ({"links": LINK}, "links-max_mw", "dc", -20, -21, "no value lies"),
        ({"links": TWO_WAY}, "links-price", "dc", 0, -1, "cannot be negative"),
        ({"interfaces": CUT}, "interfaces-max_mw", "cut", 0, -1, "no value lies"),
        ({"branches": SHIFTS}, "branches-shift_max_deg", "bc", -5, -6, "no value lies"),
        ({"branches": LINES | {"x_pu": 0}}, "branches-shift_deg", "bc", 0, 1, "no reactance"),
        ({"units": UNIT}, "units-min_mw", "gas", 200, 201, "above its maximum"),
        ({"units": UNIT | {"must_run": True}}, "orders-quantity_mw", "gas", 20, 19, "is on, but"),
        ({"units": UNIT}, "units-startup_fuel", "gas", 0, 1, "names no fuel"),
        ({"units": UNIT, "startups": STARTS}, "startups-cost", "gas:1", 20, 21, "colder start"),
        ({"storage": STORE}, "storage-min_mwh", "bat", 0, 11, "above its energy_mwh"),
        ({"reserves": NEED}, "reserves-requirement_mw", "fast", 0, 1, "no unit offers"),
    ],
)
def test_a_bad_series_is_named_by_column_and_period(parts, series, name, good, bad, cause):
    plain(**parts, series={series: wide(**{name: good})})
    with pytest.raises(InputError, match=f"^{series}, row 3, column {name}, period 3: .*{cause}"):
        plain(**parts, series={series: wide(**{name: [good, good, bad, bad]})})


@pytest.mark.parametrize(
    ("parts", "series"),
    [
        ({"orders": ORDERS | {"quantity_mw": 0}, "units": UNIT}, {"orders-quantity_mw": "gas"}),
        ({"orders": ORDERS | {"price": [0, 40]}, "price_floor": 30}, {"orders-price": "gas"}),
        ({"links": LINK | {"min_mw": 25}}, {"links-max_mw": "dc"}),
        ({"units": UNIT | {"min_mw": 999}}, {"units-min_mw": "gas"}),
        ({"units": UNIT | {"ramp_up_mw_per_h": 1}}, {"units-ramp_up_mw_per_h": "gas"}),
        ({"storage": STORE | {"initial_mwh": 30}}, {"storage-energy_mwh": "bat"}),
        ({"interfaces": CUT | {"max_mw": [1, 2]}}, {"interfaces-max_mw": "cut"}),
        ({"branches": LINES | {"limit_mw": [0, None]}}, {"branches-limit_mw": "ab"}),
    ],
)
def test_a_constant_that_a_series_replaces_trips_no_check(parts, series):
    assert not plain(**parts, series={k: wide(**{v: 30}) for k, v in series.items()}).warnings


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"branches": LINES | {"circuits": [1, 1.5]}}, "branches, row 2: .* whole"),
        ({"branches": LINES | {"shift_max_deg": [None, 5]}}, "row 2: .* needs both"),
        ({"branches": SHIFTS | {"x_pu": 0}}, "needs a reactance"),
        ({"branches": SHIFTS, "branch_model": "series"}, "matpower branch model"),
        ({"links": TWO_WAY | {"loss_fraction": 0.1}}, "links, row 1: .* Keep one"),
        ({"storage": STORE | {"cyclic": True, "final_mwh": 1}}, "no final_mwh"),
        ({"storage": STORE | {"min_mwh": 2, "final_mwh": 1}}, "below its min_mwh"),
        ({"outages": OUT | {"name": ["ab", "gass"]}}, "outages, row 2: .* Did you mean 'gas'"),
        ({"outages": OUT | {"name": "cut"}, "interfaces": CUT}, "is an interface"),
        ({"outages": OUT, "storage": STORE | {"participant": "ab"}}, "both a branch"),
        ({"outages": OUT | {"start": 3}}, "before its start"),
        ({"outages": OUT | {"start": "2030-01-01"}}, "does not fit the periods"),
        ({"energy_limits": BUDGET | {"participant": "x"}}, "energy_limits, row 1: .* no orders"),
        ({"energy_limits": BUDGET | {"end": 5}}, "reaches outside"),
        ({"energy_limits": BUDGET | {"start": 0}}, "reaches outside"),
        ({"energy_limits": BUDGET | {"min_mwh": 10}}, "no value lies"),
        ({"orders": BURNS["orders"]}, "orders, row 1: gas has a heat_rate but no fuel"),
        (BURNS | {"fuels": FUEL | {"fuel": "lnG"}}, "units, row 1: the fuel 'lng' is not in"),
        (BURNS | {"price_floor": 46}, "orders, row 2: .* below the price floor"),
        (BURNS | {"price_cap": 44}, "with its fuel, price is 45"),
        ({"co2_limit_t": -1}, "no fuel takes up CO2"),
        ({"series": {"units-on": wide(gas=1)}, "units": {"participant": "gas"}}, "not committable"),
        ({"reserves": NEED, "units": UNIT | {"reserve_mw": 5}}, "of the product fast"),
        ({"reserves": NEED, "reserve_offers": OFFER | {"participant": "x"}}, "x has no orders"),
        ({"reserves": NEED, "reserve_offers": OFFER | {"product": "fats"}}, "Did you mean 'fast'"),
        ({"reserve_offers": OFFER, "orders": ORDERS | {"side": "buy"}}, "is a buyer"),
        (
            {"reserve_offers": OFFER | {"product": "spinning"}, "units": UNIT | {"reserve_mw": 5}},
            "already offers spinning",
        ),
        (
            {"reserves": NEED | {"period": [1, 2], "direction": ["up", "down"]}},
            "row 2: .* direction",
        ),
    ],
)
def test_contradictions_are_refused(parts, message):
    with pytest.raises(InputError, match=message):
        plain(**parts)


@pytest.mark.parametrize(
    ("parts", "code"),
    [
        ({"outages": OUT | {"start": 7, "end": 9}}, "outage-outside-horizon"),
        (
            {"outages": OUT | {"share": 0.5}, "branches": LINES | {"limit_mw": [None, 1]}},
            "derate-unlimited",
        ),
        (BURNS | {"carbon_price": 80}, "no-co2"),
        ({"co2_limit_t": 80}, "no-co2"),
        (BURNS | {"orders": ORDERS}, "fuel-unburnt"),
        ({"reserve_offers": OFFER}, "reserve-unwanted"),
        ({"storage": STORE | {"cyclic": True, "initial_mwh": 1}}, "initial-level-unused"),
        ({"storage": STORE | {"min_mwh": 1}}, "storage-starts-low"),
        ({"series": {"branches-limit_mw": wide(ab=[1, 0, 1, 1])}}, "zero-limit"),
        ({"series": {"load_profile-scale": wide(scale=2)}, "loads": None}, "profile-unused"),
    ],
)
def test_doubts_are_warnings(parts, code):
    assert [text.code for text in plain(**parts).warnings] == [code]


def test_an_energy_limit_may_end_with_the_last_day():
    loads = {
        "bus": "b",
        "demand_mw": 1,
        "period": ["2030-01-01 22:00+01:00", "2030-01-01 23:00+01:00"],
    }
    budget = BUDGET | {"start": "2030-01-01 22:00", "end": "2030-01-01"}
    assert plain(loads=loads, energy_limits=budget).span_of("energy_limits").tolist() == [[0, 2]]
    with pytest.raises(InputError, match="reaches outside"):
        plain(loads=loads, energy_limits=budget | {"end": "2030-01-02 00:00"})


def test_a_line_answers_to_its_buses():
    case = rich()
    assert [find_line(case, t) for t in ("ab", "b-a", "b-c-1", "c-1 - a")] == [
        "ab",
        "ab",
        "bc",
        "dc",
    ]
    assert find_line(plain(branches=LINES | {"branch": ["x", "a-b"]}), "a-b") == "a-b"
    with pytest.raises(InputError, match="no branch or link 'a-c'"):
        find_line(case, "a-c")
    twins = LINES | {"from_bus": ["a", "b"], "to_bus": ["b", "a"]}
    with pytest.raises(InputError, match="outages, row 1: 'a-b' stands for 2 circuits: ab, bc"):
        plain(branches=twins, outages=OUT | {"name": "a-b"})


def test_tables_and_series_may_name_a_line_by_its_buses():
    case = plain(
        outages=OUT | {"name": "b-a"},
        interfaces=CUT | {"branch": ["b-a", "b-c-1"]},
        series={"branches-limit_mw": wide(**{"b-a": 5})},
    )
    assert list(case.outages["name"]) == list(case.series["branches-limit_mw"]) == ["ab"]
    assert case.interfaces[["branch", "weight"]].values.tolist() == [["ab", -1], ["bc", 1]]
    with pytest.raises(InputError, match="runs the other way"):
        plain(links=LINK, series={"links-max_mw": wide(**{"c-1-a": 5})})
