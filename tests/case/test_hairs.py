"""What an optimiser leaves for 0 is 0."""

import numpy as np
import pytest

import gridmarket as gm


def town(hair):
    orders = {"participant": ["g", "new"], "bus": "a", "side": "sell", "price": [10, 5]}
    return gm.Case(
        orders=orders | {"quantity_mw": [100, hair]},
        loads={"bus": ["a", "h2"], "demand_mw": [50, hair]},
        links={"link": "pipe", "from_bus": "a", "to_bus": "h2", "min_mw": 0, "max_mw": hair},
        storage={"participant": "tank", "bus": "h2", "power_mw": hair, "energy_mwh": hair},
        series={
            "availability-factor": {"period": [1, 2], "g": 1 + hair / 10, "new": hair},
            "storage-inflow_mw": {"period": [1, 2], "tank": hair},
        },
    )


@pytest.mark.parametrize("hair", [-9e-11, 3e-10, -9e-7, 9e-7])
def test_in_tables_and_series(hair):
    summary = gm.clear(town(hair)).summary
    assert (summary["cost"], summary["load_weighted_price"]) == pytest.approx((1000, 10))


def test_more_than_a_hair_is_kept_or_refused():
    assert town(0).with_offer("new", quantity_mw=2e-6).orders["quantity_mw"][1] == 2e-6
    with pytest.raises(gm.InputError, match="-2e-06"):
        town(-2e-6)


def test_in_matpower():
    gen = np.array([[1, 0, 0, 0, 0, 1, 100, 1, most, 0] for most in (100, -9e-11)])
    bus = np.array([[1, 3, 50, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]])
    costs = np.array([[2, 0, 0, 2, 10, 0]] * 2)
    data = {"baseMVA": 100, "bus": bus, "gen": gen, "branch": np.zeros((0, 13)), "gencost": costs}
    assert gm.clear(data).summary["cost"] == pytest.approx(500)


def test_in_pandapower():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 10)
    pp.create_load(net, bus, 50)
    unbuilt = {"min_p_mw": 0, "max_p_mw": -9e-11, "controllable": True}
    pp.create_gen(net, bus, 0, **unbuilt)
    pp.create_storage(net, bus, 0, -9e-11, soc_percent=50, **unbuilt)
    assert gm.clear(net).summary["cost"] == pytest.approx(500)
