"""Zonal and flow-based limits derived from a grid, by hand."""

import pytest

import gridmarket as gm
from tests.support.cases import demand, line, make, network_case, sell
from tests.support.checks import assert_accounts_add_up, column, feasible, near, output


def triangle():
    """Equal reactances. North is a and b, and only a-c (60 MW) and b-c (100 MW) reach the south."""
    return make(
        buses=[{"bus": bus, "zone": zone} for bus, zone in zip("abc", "NNS", strict=True)],
        branches=[line("a", "b"), line("a", "c", 0.1, 60), line("b", "c", 0.1, 100)],
        orders=[sell("A", 300, 10, "a"), sell("B", 100, 20, "b"), sell("C", 300, 50, "c")],
        loads=demand(200, bus="c"),
    )


@pytest.mark.parametrize(("margin", "export_mw"), [(None, 144), (0, 160), (0.5, 80)])
def test_a_border_is_its_branches_less_the_margin(margin, export_mw):
    result = gm.clear(triangle(), network="zonal", margin=margin)
    assert column(result.zones, "zone", "net_position_mw") == near(
        {"N": export_mw, "S": -export_mw}
    )
    assert column(result.zones, "zone", "price") == near({"N": 10, "S": 50})
    assert list(result.borders["rent"]) == near([40 * export_mw])
    assert any("may not be deliverable" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("keys", "share"),
    [("flat", 0.5), ("capacity", 0.75), ("dispatch", 2 / 7), ({"a": 1, "b": 9, "c": 1}, 0.1)],
)
def test_flow_based_margins_rest_on_the_nodal_base_case(keys, share):
    """Nodal sends 40 MW from a and 100 from b, which fills a-c. `share` is a's shift key."""
    ptdf = share * 2 / 3 + (1 - share) / 3
    export_mw = min(140 - 6 / ptdf, 140 + (90 - 80) / (1 - ptdf))
    result = gm.clear(triangle(), network="flow-based", shift_keys=keys)
    assert output(result, "A") == near([export_mw])
    assert column(result.constraints, "constraint", "shadow_price") == near({"a-c": 40 / ptdf})


def test_a_minimum_ram_and_a_list_of_critical_branches():
    options = {"network": "flow-based", "shift_keys": "flat"}
    assert output(gm.clear(triangle(), margin=1, min_ram=0.5, **options), "A") == near([60])
    result = gm.clear(triangle(), critical_branches=["b-c"], **options)
    assert output(result, "A") == near([160])


@pytest.mark.parametrize("seed", range(6))
def test_a_domain_with_no_margin_admits_the_nodal_schedule(seed):
    case, nodal = feasible(network_case, seed, periods=2, islands=False, untidy=seed % 2 == 0)
    result = gm.clear(case, network="flow-based", margin=0)
    assert result.summary["welfare"] >= nodal.summary["welfare"] - 1e-3
    if result.prices["price"].notna().all():
        assert_accounts_add_up(result)


@pytest.mark.parametrize("network", ["zonal", "flow-based"])
def test_a_bus_in_no_zone_is_named(network):
    with pytest.raises(gm.InputError, match="bus b is in no zone"):
        gm.clear(triangle().with_zones({"b": ""}), network=network)
