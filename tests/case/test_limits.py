"""The one way to change a limit."""

from math import inf, nan

import pytest

import gridmarket as gm
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near, output

TOWNS = [sell("A", 500, 10, "a"), sell("B", 500, 50, "b")]
LINK = {"link": "k", "from_bus": "a", "to_bus": "b"}


@pytest.mark.parametrize(
    ("stated", "more", "limit_mw", "expected"),
    [
        ((-20, 30), {}, 40, (-40, 40)),
        ((0, 30), {}, 40, (0, 40)),
        ((0, 30), {}, None, (0, inf)),
        ((-30, 0), {}, 40, (-40, 0)),
        ((10, 30), {}, 40, (10, 40)),
        ((10, 30), {}, 5, (5, 5)),
        ((-30, -10), {}, 5, (-5, -5)),
        ((0, 0), {}, 40, (-40, 40)),
        ((25, 25), {}, 40, (-40, 40)),
        ((0, 0), {"price": 2}, 40, (0, 40)),
        ((25, 25), {"loss_fraction": 0.1}, 40, (0, 40)),
    ],
)
def test_a_link_keeps_its_direction(stated, more, limit_mw, expected):
    case = make(orders=TOWNS, links=[LINK | {"min_mw": stated[0], "max_mw": stated[1], **more}])
    assert tuple(case.with_limit("k", limit_mw).links.loc[0, ["min_mw", "max_mw"]]) == expected


def test_a_link_that_is_closed_for_one_period_is_still_one_way():
    rows = [LINK | {"min_mw": 0, "max_mw": mw, "period": k + 1} for k, mw in enumerate((30, 0))]
    assert list(make(orders=TOWNS, links=rows).with_limit("k", 9).links["min_mw"]) == [0, 0]


@pytest.mark.parametrize(
    ("stated", "limit_mw", "expected"),
    [((100, 120), 200, 220), ((100, 120), 50, 70), ((100, 90), 5, 0), ((inf, 120), 50, 120)],
)
def test_an_emergency_rating_keeps_its_margin(stated, limit_mw, expected):
    case = make(branches=[line("a", "b", 0.1, stated[0], emergency_limit_mw=stated[1])])
    assert case.with_limit("a-b", limit_mw).branches["emergency_limit_mw"][0] == expected


def test_a_freed_line_is_free_after_an_outage():
    twins = [line("a", "b", 0.1, 100, emergency_limit_mw=120), line("b", "a", 0.1, 1000)]
    case = make(orders=TOWNS, branches=twins, loads=demand(300, bus="b"))
    assert gm.clear(case.with_limit("a-b", None), contingencies="n-1").summary["cost"] == near(3000)
    tied = case.with_limit("a-b", None).with_limit("a-b", 150)
    assert gm.clear(tied, contingencies="n-1").summary["cost"] == near(150 * 10 + 150 * 50)
    table = {"scenario": ["free", "wider"], "branch": "a-b", "limit_mw": [inf, 150]}
    costs = gm.scenarios(case, table=table, contingencies="n-1").scenarios["cost"]
    assert list(costs) == near([3000, 170 * 10 + 130 * 50])


def test_a_stated_ram_moves_too():
    domain = [{"branch": "a-b", "zone": "A", "ptdf": 1, "ram_mw": 60}]
    parts = {"orders": TOWNS, "buses": {"bus": ["a", "b"], "zone": ["A", "B"]}, "domain": domain}
    for branches, ram_mw in (([line("a", "b", 0.1, 100)], 110), ([], 150)):
        case = make(**parts, branches=branches, loads=demand(300, bus="b")).with_limit("a-b", 150)
        assert gm.clear(case, network="flow-based").summary["cost"] == near(15_000 - 40 * ram_mw)
        assert case.domain["ram_reverse_mw"][0] == pytest.approx(nan, nan_ok=True)


def test_a_series_changes_with_the_limit():
    case = make(
        orders=TOWNS,
        branches=[line("a", "b", 0.1, emergency_limit_mw=120), line("b", "a")],
        links=[LINK | {"min_mw": 0}],
        series={
            "branches-limit_mw": {"period": [1, 2], "a-b": [100, 80], "b-a": [7, 8]},
            "links-max_mw": {"period": [1, 2], "k": [30, 0]},
        },
    )
    changed = case.with_limit("a-b", 150).with_limit("k", 40)
    assert changed.series["branches-limit_mw"].to_dict("list") == {"b-a": [7, 8]}
    assert list(changed.branches.loc[0, ["limit_mw", "emergency_limit_mw"]]) == [150, 170]
    assert changed.links["max_mw"][0] == 40 and "links-max_mw" not in changed.series
    assert changed.links["min_mw"][0] == 0


def in_periods(**columns):
    return {"period": [1, 2], **columns}


def rated(**parts):
    """Two equal lines, so that after an outage only the emergency rating of `one` holds."""
    one = line("a", "b", limit_mw=100, branch="one", emergency_limit_mw=120)
    lines = [one, line("a", "b", limit_mw=900, branch="two")]
    return make(orders=TOWNS, branches=lines, loads=demand(400, 400, bus="b"), **parts)


OWN_SERIES = {
    "branches-limit_mw": in_periods(one=[100, 80]),
    "branches-emergency_limit_mw": in_periods(one=[120, 90]),
}


@pytest.mark.parametrize(
    ("series", "limits_mw", "more", "sent_mw"),
    [
        ({}, [150, 70], {}, [170, 90]),
        ({}, [inf, 100], {}, [400, 120]),
        (OWN_SERIES, [130, 120], {}, [150, 130]),
        (OWN_SERIES, [100, 80], {}, [120, 90]),
        ({}, [150, 70], {"branches": {"branch": "one", "emergency_limit_mw": 125}}, [125, 125]),
        ({}, [150, 70], {"branches-emergency_limit_mw": in_periods(one=[130, 75])}, [130, 75]),
    ],
)
def test_a_projects_series_of_limits_moves_the_emergency_rating(series, limits_mw, more, sent_mw):
    case = rated(series=series).with_changes(
        more | {"branches-limit_mw": in_periods(one=limits_mw)}
    )
    assert output(gm.clear(case, contingencies=["two"]), "A") == near(sent_mw)


@pytest.mark.parametrize("series", [{}, OWN_SERIES])
def test_a_level_series_is_a_single_limit(series):
    case = rated(series=series)
    level = case.with_changes({"branches-limit_mw": in_periods(one=[150, 150])})
    single, found = (
        output(gm.clear(own, contingencies=["two"]), "A")
        for own in (case.with_limit("one", 150), level)
    )
    assert found == near(single)
    assert "moves the emergency rating of a-b (one)" in level.notes[-1]


@pytest.mark.parametrize(("timed", "sent_mw"), [([], [110, 30]), ([40], [110, 10])])
def test_a_stated_margin_follows_a_series_of_limits(timed, sent_mw):
    row = {"branch": "one", "zone": "N", "ptdf": 1, "ram_mw": 60}
    domain = [row, *(row | {"period": 2, "ram_mw": mw} for mw in timed)]
    case = rated(buses={"bus": ["a", "b"], "zone": ["N", "S"]}, domain=domain)
    case = case.with_changes({"branches-limit_mw": in_periods(one=[150, 70])})
    assert output(gm.clear(case, network="flow-based"), "A") == near(sent_mw)
