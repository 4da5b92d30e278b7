"""A market's schedule on the real grid, and its repair."""

import pytest
from numpy.testing import assert_allclose

import gridmarket as gm
from tests.support import oracle, physics
from tests.support.cases import block, buy, commitment_case, demand, line, make, network_case, sell
from tests.support.checks import column, feasible, injections_mw, near, output


def corridor(**more):
    orders = [sell("cheap", 200, 10, "a"), sell("dear", 200, 50, "b"), buy("mill", 30, 25, "b")]
    return make(
        orders=orders, branches=[line("a", "b", 0.1, 60)], loads=demand(70, 10, bus="b"), **more
    )


@pytest.mark.parametrize(
    ("movable", "up_mwh", "cost"),
    [("all", {"cheap": 0, "dear": 5, "mill": 15}, 425), ("sellers", {"cheap": 0, "dear": 20}, 800)],
)
def test_one_overload_by_hand(movable, up_mwh, cost):
    result = gm.redispatch(corridor(period_hours=0.5), movable=movable)
    (row,) = result.overloads.itertuples()
    assert (row.period, row.branch, row.flow_mw, row.overload_mw) == (1, "a-b", near(100), near(40))
    assert column(result.redispatch, "participant", "up_mwh") == near(up_mwh)
    assert result.summary["redispatch_down_mwh"] == near(20)
    assert result.summary["redispatch_cost"] == result.redispatch["cost"].sum() == near(cost)
    assert output(result, "cheap") == near([60, 40])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("network", ["zonal", "copper-plate"])
def test_a_full_repair_reaches_the_nodal_welfare_and_never_beats_it(network, seed):
    case = feasible(network_case, seed, periods=2, options={"network": network})[0]
    if (nodal := oracle.welfare(case)) is None:
        with pytest.raises(gm.InfeasibleError):
            gm.redispatch(case, network=network)
    else:
        result = gm.redispatch(case, network=network)
        assert result.summary["welfare"] <= nodal + 1e-3
        # A period that overloads nothing is left as the market cleared it.
        if result.overloads["period"].nunique() == 2:
            assert result.summary["welfare"] == near(nodal, 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_overloads_are_those_of_a_power_flow(seed):
    case, _ = feasible(network_case, seed, untidy=False, islands=False)
    market = gm.clear(case, network="zonal")
    flow_mw = physics.power_flow(case, injections_mw(case, market, 1))[:, 0]
    over = (abs(flow_mw) - case.branches["limit_mw"]).set_axis(case.branches["branch"])
    result = gm.redispatch(market)
    assert column(result.overloads, "branch", "overload_mw") == near(dict(over[over > 1e-4]))
    assert_allclose(
        result.summary["redispatch_up_mwh"], result.summary["redispatch_down_mwh"], atol=1e-4
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_nodal_result_needs_none(seed):
    options = {"contingencies": "n-1", "limit_penalty": 300} if seed % 4 == 3 else {}
    _, nodal = feasible(network_case, seed, periods=2, options=options, islands=not options)
    result = gm.redispatch(nodal, **options)
    assert result.redispatch.empty
    assert result.overloads.empty or options
    assert result.summary["redispatch_cost"] == near(0)


@pytest.mark.parametrize("seed", range(2))
def test_units_may_be_committed_again(seed):
    case, nodal = feasible(commitment_case, seed, periods=3, options={"mip_gap": 0})
    assert gm.redispatch(case, mip_gap=0).summary["welfare"] <= nodal.summary["welfare"] + 1e-3


def test_accepted_blocks_stay():
    result = gm.redispatch(corridor(blocks=[block("K", "buy", 10, 20, 1, "b")]))
    assert output(result, "K") == near([10, 0])
    assert output(result, "dear") == near([20, 0])


def test_a_link_inside_a_zone_is_paid_for_in_the_repair():
    case = make(
        buses={"bus": list("abc"), "zone": list("NNS")},
        branches=[line("b", "c", 0.1, 500)],
        links=[
            {"link": "k", "from_bus": "a", "to_bus": "b", "min_mw": 0, "max_mw": 99, "price": 2}
        ],
        orders=[sell("G", 99, 10, "a")],
        loads=demand(50, bus="c"),
    )
    assert gm.redispatch(case).summary["welfare"] == near(-50 * (10 + 2))


def test_an_overload_after_an_outage_is_listed():
    case = corridor().replace(
        branches=make(branches=[line("a", "b", 0.1, 60), line("b", "a", 0.1, 60)]).branches
    )
    result = gm.redispatch(case, contingencies="n-1")
    assert result.summary["redispatch_cost"] == near(850)
    assert result.overloads["overload_mw"].max() == near(40)


@pytest.mark.parametrize("period", [1, "any"])
@pytest.mark.parametrize(("movable", "cost"), [("sellers", 140 * 20), ("all", 50 * 10 + 90 * 20)])
def test_sellers_alone_leave_a_curtailable_bid_whole(period, movable, cost):
    case = make(
        orders=[sell("A", 500, 30, "a"), sell("B", 500, 50, "b")],
        blocks=[block("K", "buy", 100, 40, period, "b", min_ratio=0.5)],
        branches=[line("a", "b", 0.1, 60)],
        loads=demand(100, bus="b"),
    )
    assert gm.redispatch(case, movable=movable).summary["redispatch_cost"] == near(cost)
