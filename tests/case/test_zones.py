"""New bidding zones leave demand and reserve where they were stated."""

import pytest

import gridmarket as gm
from tests.support.cases import line, make, sell
from tests.support.checks import near

MERGED, SWAPPED = {"A": "north", "B": "north"}, {"A": "south", "B": "north"}
LONG = {"load_profile": {"period": 1, "zone": ["north", "south"], "scale": [1, 3]}}
WIDE = {"series": {"load_profile-scale": {"period": [1], "scale": [1], "south": [3]}}}
WAYS = {
    "with_zones": lambda case, zones: case.with_zones(zones),
    "load": lambda case, zones: gm.load(case, zones=zones),
    "project": lambda case, zones: case.with_changes(
        {"buses": {"bus": list(zones), "zone": list(zones.values())}}
    ),
    "twice": lambda case, zones: case.with_zones({"A": "x", "B": "y"}).with_zones(zones),
}


def towns(zones=("north", "south"), **parts):
    return make(
        buses={"bus": ["A", "B"], "zone": list(zones)},
        branches=[line("A", "B")],
        orders=[sell("a", 900, 10, "A"), sell("b", 900, 50, "B")],
        loads={"bus": ["A", "B"], "demand_mw": [100, 200]},
        **parts,
    )


def cost(case, **options):
    return gm.clear(case, **options).summary["cost"]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("zones", [MERGED, SWAPPED])
@pytest.mark.parametrize("profile", [LONG, WIDE])
def test_a_profile_keeps_its_buses(way, zones, profile):
    case = WAYS[way](towns(**profile), zones)
    assert list(case.buses["zone"]) == list(zones.values())
    assert cost(case) == near(10 * (100 + 3 * 200))


@pytest.mark.parametrize("zones", [MERGED, SWAPPED])
@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_reserve_keeps_its_buses_and_all_is_saved(zones, name, tmp_path):
    """Only b, at 7 a MW, can hold the south's reserve."""
    offers = {"participant": ["a", "b"], "reserve_mw": 50, "reserve_price": [1, 7]}
    case = towns(reserves={"zone": "south", "requirement_mw": 20}, units=offers, **LONG)
    gm.save(case.with_zones(zones), tmp_path / name)
    assert cost(case, zones=zones) == near(7000 + 20 * 7)
    assert cost(tmp_path / name, network="zonal") == near(7000 + 20 * 7)


def test_a_bus_that_had_no_zone_joins_no_profile():
    case = towns(("", "south"), **WIDE).with_zones({"A": "south"})
    assert cost(case) == near(7000)


def test_nothing_is_kept_without_need():
    for case in (towns().with_zones(MERGED), WAYS["twice"](towns(**LONG), {"A": "north"})):
        assert case.buses["profile_zone"][0] == ""
        assert not case.buses["reserve_zone"].any()


@pytest.mark.parametrize(
    ("zones", "scales", "demand_mw"),
    [
        (SWAPPED, {"north": 1, "south": 2}, 2 * 100 + 200),
        ({"A": "east", "B": "west"}, {"east": 2, "west": 1}, 2 * 100 + 200),
        ({"A": "east", "B": "west"}, {"north": 1, "south": 2}, 100 + 2 * 200),
    ],
)
def test_a_profile_given_with_zones_means_them_if_it_can(zones, scales, demand_mw):
    profile = {"period": 1, "zone": list(scales), "scale": list(scales.values())}
    assert cost(gm.load(towns(**LONG), zones=zones, load_profile=profile)) == near(10 * demand_mw)
