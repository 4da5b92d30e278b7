import copy
import pickle
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gridmarket import Case, InputError
from gridmarket.case import TABLES
from tests.formats.sample import assert_same_case, full_case

ORDER = {"participant": "G", "bus": "a", "side": "sell", "quantity_mw": 100, "price": 10}
LINE = {"branch": "l", "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": 50}
LINK = {"link": "k", "from_bus": "a", "to_bus": "b"}
BLOCK = {"block": "x", "bus": "a", "side": "buy", "quantity_mw": 1, "price": 1}
UNIT = {"participant": "G", "committable": True}
STORE = {"participant": "S", "bus": "a", "power_mw": 1, "energy_mwh": 2}


def make(**parts):
    return Case(**{"orders": ORDER} | parts)


def test_defaults():
    case = make(branches=LINE | {"limit_mw": None}, loads={"bus": 7.0, "demand_mw": 1})
    assert list(case.buses["bus"]) == ["a", "b", "7"]
    assert (case.periods, case.period_hours, case.branches["limit_mw"][0]) == ((1,), 1, np.inf)


def test_a_case_cannot_change():
    frame = pd.DataFrame([ORDER])
    case = make(orders=frame)
    frame.loc[0, "price"] = 1
    copied = case.orders
    copied.loc[0, "price"] = 2
    with pytest.raises(AttributeError):
        case.periods = (2,)
    with pytest.raises(AttributeError):
        del case.periods
    for same in (case, copy.deepcopy(case), pickle.loads(pickle.dumps(case))):
        assert same.orders["price"][0] == 10
        with pytest.raises(ValueError, match="read-only"):
            same.table("orders")["price"][0] = 3
    assert not case.period_of("orders").flags.writeable
    assert not case.bus_of("orders").flags.writeable


def test_its_own_frames_give_the_same_case():
    case = full_case()
    assert_same_case(case.replace(**{name: case.table(name).frame() for name in TABLES}), case)


def test_the_two_equal_clock_times_of_a_long_day_are_two_periods():
    times = [datetime(2025, 10, 26, 2, tzinfo=ZoneInfo("Europe/Rome"), fold=f) for f in (1, 0)]
    case = make(orders=ORDER | {"period": times})
    assert list(case.period_of("orders")) == [1, 0]


def test_quarter_hours_set_the_period_length():
    case = make(orders=ORDER | {"period": pd.date_range("2025-01-01", periods=3, freq="15min")})
    assert case.period_hours == 0.25


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"order": ORDER}, "Did you mean 'orders'"),
        ({"orders": [1]}, "DataFrame or a mapping"),
        ({"orders": ORDER | {"prize": 1}}, "Did you mean 'price'"),
        ({"orders": ORDER | {"price": [1, 2], "bus": ["a"]}}, "differ in length"),
        ({"orders": ORDER | {"price": [1, None]}}, "row 2: price is empty"),
        ({"orders": ORDER | {"price": "ten"}}, "not a number"),
        ({"orders": ORDER | {"price": 1e16}}, "too large"),
        ({"orders": ORDER | {"price": pd.to_datetime(["2025-01-01"])}}, "must hold numbers"),
        ({"orders": ORDER | {"side": ["sell", "sell", "bid"]}}, "row 3: .* sell or buy"),
        ({"orders": ORDER | {"quantity_mw": -1}}, "positive on both sides"),
        ({"orders": ORDER | {"price_end": 5}}, "wrong way"),
        ({"orders": ORDER | {"price_end": 20, "price_slope": 1}}, "price_end or price_slope"),
        ({"orders": ORDER | {"period": [1, True]}}, "row 2: .* an integer or a timestamp"),
        ({"orders": ORDER | {"period": np.inf}}, "an integer or a timestamp"),
        ({"orders": ORDER | {"period": [1, 2, "2025-01-01"]}}, "row 3: .* mixes"),
        ({"orders": ORDER | {"period": "any"}}, "only a block"),
        ({"orders": pd.DataFrame([[1, 2]], columns=["bus", "bus"])}, "stands twice"),
        ({"orders": None}, "no bus in service"),
        ({"buses": {"bus": ["b"]}}, "bus 'a' is not in buses"),
        ({"buses": {"bus": ["a", "a"]}}, "repeats row 1"),
        ({"buses": {"bus": ["a", "b"], "in_service": [False, True]}}, "out of service"),
        ({"branches": LINE | {"to_bus": "a"}}, "starts and ends"),
        ({"branches": LINE | {"limit_mw": -1}}, "at least 0"),
        ({"branches": LINE | {"x_pu": 0, "shift_deg": 3}}, "no reactance"),
        ({"branches": LINE, "links": LINK | {"link": "l"}}, "also the name of a branch"),
        ({"links": LINK | {"min_mw": 2, "max_mw": 1}}, "no value lies between"),
        ({"interfaces": {"interface": "i", "branch": "l"}}, "no branch l"),
        ({"blocks": BLOCK | {"period": 2}, "orders": ORDER | {"period": 1}}, "outside the horizon"),
        ({"blocks": BLOCK | {"parent": "y"}}, "does not exist"),
        ({"blocks": BLOCK | {"block": ["x", "y"], "parent": ["y", "x"]}}, "cycle: x → y → x"),
        ({"units": {"participant": "H"}}, "H has no orders"),
        ({"units": UNIT | {"min_mw": 101}}, "above its maximum"),
        ({"units": UNIT | {"min_mw": 50, "ramp_up_mw_per_h": 5}}, "can never start"),
        ({"startups": {"participant": "G", "offline_h": 1, "cost": 1}}, "not a committable"),
        ({"storage": STORE | {"initial_mwh": 3}}, "above its energy_mwh"),
        ({"reserves": {"requirement_mw": 1}}, "no unit offers reserve"),
        ({"load_profile": {"period": 1, "scale": 1, "zone": "z"}}, "no bus is in zone z"),
        ({"price_floor": 11}, "below the price floor"),
        ({"period_hours": np.nan}, "finite number"),
        ({"voll": 10**400}, "finite number"),
    ],
)
def test_contradictions_are_refused(parts, message):
    with pytest.raises(InputError, match=message):
        make(**parts)


@pytest.mark.parametrize(
    ("parts", "warning"),
    [
        ({"branches": LINE | {"limit_mw": None}}, "No branch has a limit"),
        ({"links": LINK | {"period": 1}, "orders": ORDER | {"period": [1, 2]}}, "closed in them"),
        ({"units": {"participant": "G", "startup_cost": 5}}, "not committable"),
        ({"orders": ORDER | {"participant": ["Coal", "coal"]}}, "'Coal' and 'coal'"),
        ({"has_costs": False}, "states no costs"),
    ],
)
def test_doubts_are_warnings(parts, warning):
    (found,) = make(**parts).warnings
    assert warning in found


def test_edits_return_a_changed_copy():
    case = full_case()
    assert case.with_limit("1-3", 5).branches["limit_mw"][1] == 5
    assert case.with_limit("1-2", None).branches["limit_mw"][0] == np.inf
    assert list(case.with_limit("dc", 7).links["min_mw"]) == [-7, -7]
    out = case.with_outage("1-2", "dc", "G2")
    assert list(out.branches["in_service"]) == [False, True, False]
    assert (len(out.links), len(out.orders), len(out.units), len(out.availability)) == (0, 3, 1, 0)
    assert list(case.with_offer("Électricité", price=1, step=-1).orders["price"][:2]) == [-5.25, 1]
    assert list(case.with_load_scale(2, "EU").loads["demand_mw"]) == [1100.5, 180]
    assert list(case.with_zones({1: "EU"}).buses["zone"]) == ["NA", "EU", "EU"]
    assert_same_case(case, full_case())


def test_a_sloped_step_keeps_its_slope():
    case = make(orders=ORDER | {"price_end": 20}).with_offer("G", price=30, quantity_mw=50)
    assert case.orders["price_end"][0] == 35


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda case: case.with_limit("1-4", 1), "Did you mean"),
        (lambda case: case.with_limit("1-2", -1), "at least 0"),
        (lambda case: case.with_outage("nobody"), "no branch, link or participant"),
        (lambda case: case.with_offer("G2", price=1, step=1), "no step 1"),
        (lambda case: case.with_load_scale(np.nan), "finite"),
        (lambda case: case.with_zones({9: "EU"}), "no bus '9'"),
        (lambda case: case.replace(loads=case.table("orders")), "cannot be a table of orders"),
    ],
)
def test_bad_edits(edit, message):
    with pytest.raises(InputError, match=message):
        edit(full_case())
