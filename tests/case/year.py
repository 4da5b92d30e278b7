"""A small case with a little of everything in format 2."""

from gridmarket import Case

PERIODS = [1, 2, 3, 4]
ORDERS = {
    "participant": ["gas", "dam"],
    "bus": ["a", "b"],
    "side": "sell",
    "quantity_mw": [200, 100],
    "price": [5, 10],
}
LINES = {
    "branch": ["ab", "bc"],
    "from_bus": ["a", "b"],
    "to_bus": ["b", "c-1"],
    "x_pu": 0.1,
    "limit_mw": 50,
}
LINK = {"link": "dc", "from_bus": "a", "to_bus": "c-1", "min_mw": -20, "max_mw": 20}
STORE = {"participant": "bat", "bus": "b", "power_mw": 5, "energy_mwh": 10}
UNIT = {"participant": "gas", "committable": True, "min_mw": 20}


def wide(**columns):
    return {"period": PERIODS, **columns}


def plain(**parts):
    loads = {"bus": "b", "demand_mw": 40, "period": PERIODS}
    return Case(**{"orders": ORDERS, "branches": LINES, "loads": loads} | parts)


def rich():
    return plain(
        buses={"bus": ["a", "b", "c-1"], "zone": ["N", "S", "S"]},
        orders=ORDERS | {"heat_rate": [2, 0]},
        loads={"bus": ["a", "b"], "demand_mw": 1, "participant": ["", "town"]},
        links=LINK,
        storage=STORE,
        units=UNIT | {"fuel": "lng"},
        fuels={"fuel": "lng", "price": 20, "co2_t": 0.2},
        reserves={"requirement_mw": 5, "product": "fast", "shortage_price": 99},
        reserve_offers={"participant": ["gas", "bat"], "product": "fast", "quantity_mw": 5},
        outages={"name": ["ab", "gas", "dc"], "start": [1, 3, 2], "end": [1, 4, 3], "share": 0.5},
        energy_limits={"participant": ["dam", "gas"], "start": [1, 4], "end": 4, "max_mwh": 80},
        periods=wide(hours=[1, 1, 2, 4], weight=[10, 10, 5, 5]),
        co2_limit_t=1000,
        series={
            "loads-demand_mw": wide(a=[1, 2, 3, 4], b=[10, 20, 30, 40]),
            "branches-limit_mw": wide(ab=[50, 60, 70, 80], bc=[5, 6, 7, 8]),
            "links-max_mw": wide(dc=[1, 2, 3, 4]),
            "orders-price": wide(gas=[5, 6, 7, 8], dam=[9, 9, 10, 10]),
            "availability-factor": wide(gas=[1, 1, 0.9, 0.9]),
            "reserve_offers-price": wide(**{"gas:fast": [1, 2, 3, 4]}),
            "units-on": wide(gas=[1, None, None, 0]),
        },
    )
