"""Seeded random cases, and short ways to write one. Odd seeds use round, degenerate numbers."""

from math import inf
from random import Random

import pandas as pd

import gridmarket as gm


def make(**parts):
    """A case from lists of rows."""
    return gm.Case(
        **{
            name: pd.DataFrame(value, dtype=object) if isinstance(value, list) else value
            for name, value in parts.items()
            if value != []
        }
    )


def sell(participant, quantity_mw, price, bus="hub", **more):
    row = {"participant": participant, "bus": bus, "side": "sell"}
    return row | {"quantity_mw": quantity_mw, "price": price, **more}


def buy(*given, **more):
    return sell(*given, **more) | {"side": "buy"}


def block(name, side, quantity_mw, price, period=None, bus="hub", **more):
    row = {"block": name, "bus": bus, "side": side, "quantity_mw": quantity_mw}
    return row | {"price": price, "period": period, **more}


def line(start, end, x_pu=0.1, limit_mw=None, **more):
    row = {"branch": f"{start}-{end}", "from_bus": start, "to_bus": end}
    return row | {"x_pu": x_pu, "limit_mw": limit_mw, **more}


def demand(*mw, bus="hub"):
    """Fixed loads in periods 1, 2 and so on."""
    return [{"bus": bus, "demand_mw": own, "period": k + 1} for k, own in enumerate(mw)]


class Dice(Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.round = seed % 2 == 1

    def chance(self, share):
        return self.random() < share

    def number(self, low, high):
        if self.round:
            return 10 * self.randint(-(-low // 10), high // 10)
        return round(self.uniform(low, high), 3)


def _branches(dice, buses, untidy, islands):
    pairs = [
        (buses[dice.randrange(k)], buses[k])
        for k in range(1, len(buses))
        if not (islands and dice.chance(0.12))
    ]
    pairs += [tuple(dice.sample(buses, 2)) for _ in range(dice.randint(1, len(buses)))]
    branches = []
    for k, (start, end) in enumerate(pairs):
        x_pu = dice.choice([0.1, 0.2]) if dice.round else round(dice.uniform(0.03, 0.3), 4)
        limit_mw = dice.number(20, 90) if dice.chance(0.75) else None
        row = line(start, end, x_pu, limit_mw, branch=f"L{k}", r_pu=dice.choice([0.005, 0.02]))
        if untidy:
            if dice.chance(0.15):
                row |= {"x_pu": 0.0, "r_pu": dice.choice([0.0, 0.0, 0.01])}
            elif dice.chance(0.08):
                row["x_pu"] = -round(dice.uniform(0.005, 0.015), 5)
            elif dice.chance(0.15):
                row["shift_deg"] = dice.choice([-3, -1, 2])
            row["tap"] = dice.choice([1, 1, 1, 0, 0.95, 1.08])
            row["in_service"] = not dice.chance(0.05)
            if limit_mw and dice.chance(0.3):
                row["emergency_limit_mw"] = limit_mw * dice.choice([1.5, 1.2, 0.9])
        branches.append(row)
    return branches


def _links(dice, buses, slopes):
    links = []
    for k in range(dice.choice([0, 0, 1, 2])):
        start, end = dice.sample(buses, 2)
        row = {"link": f"K{k}", "from_bus": start, "to_bus": end}
        row |= {"min_mw": -dice.number(0, 40), "max_mw": dice.number(0, 40)}
        if dice.chance(0.4):
            row |= {"min_mw": 0, "loss_fraction": 0.04, "loss_mw": dice.choice([0, 1])}
        if dice.chance(0.3):
            row |= {"price": 2, "cost_per_h": 7, "price_slope": 0.05 * slopes}
        links.append(row)
    return links


def _orders(dice, buses, slopes):
    orders, units, availability = [], [], []
    for k in range(len(buses) + 2):
        selling, bus = k < 2 or dice.chance(0.65), dice.choice(buses)
        name, total_mw = f"{'G' if selling else 'D'}{k}", 0
        for _ in range(dice.randint(1, 3)):
            mw = 0 if dice.chance(0.07) else dice.number(10, 80)
            price = dice.number(-10, 60) if selling else dice.number(20, 100)
            row = (sell if selling else buy)(name, mw, price, bus)
            if slopes and dice.chance(0.5):
                row["price_end"] = price + dice.number(10, 30) * (1 if selling else -1)
            orders.append(row)
            total_mw += mw
        if dice.chance(0.15):
            units.append({"participant": name, "min_mw": total_mw / 5, "no_load_cost_per_h": 3})
        if dice.chance(0.15):
            availability.append({"participant": name, "factor": dice.choice([0.3, 0.5])})
        elif mw and dice.chance(0.1):
            row["min_mw"] = dice.choice([-10, 5]) if selling else 5
    for bus in buses:
        if dice.chance(0.5):
            slope = 0.2 if slopes and dice.chance(0.5) else None
            orders.append(sell(f"peak{bus}", inf, dice.number(110, 200), bus, price_slope=slope))
    return {"orders": orders, "units": units, "availability": availability}


def network_case(seed, *, periods=1, untidy=True, angles=True, islands=True, size=(3, 7)):
    """A convex market on a small grid with the oddities of real data. Some are infeasible."""
    dice = Dice(seed)
    buses = [str(k + 1) for k in range(dice.randint(*size))]
    slopes, branches = dice.chance(0.35), _branches(dice, buses, untidy, islands)
    parts = _orders(dice, buses, slopes)
    parts["buses"] = [
        {"bus": bus, "zone": "NS"[2 * k // len(buses)]} for k, bus in enumerate(buses)
    ]
    parts["loads"] = [
        {"bus": bus, "demand_mw": -10 if dice.chance(0.08) else dice.number(0, 60)}
        for bus in buses
        if bus == "1" or dice.chance(0.6)
    ]
    if untidy:
        parts["links"] = _links(dice, buses, slopes)
        parts["branch_model"] = dice.choice(["matpower"] * 4 + ["series"])
        if dice.chance(0.3):
            bounds = {"min_mw": -dice.number(10, 50), "max_mw": dice.number(10, 50)}
            parts["interfaces"] = [
                {"interface": "cut", "branch": row["branch"], "weight": weight, **bounds}
                for row, weight in zip(dice.sample(branches, len(branches)), (1, -1), strict=False)
            ]
    if untidy and angles:
        for row in branches:
            if dice.chance(0.15):
                row |= {"min_angle_deg": -dice.randint(2, 5), "max_angle_deg": dice.randint(2, 5)}
        if dice.chance(0.12):
            for row, angle_deg in zip(dice.sample(parts["buses"], 2), (0, 1), strict=True):
                row["angle_deg"] = angle_deg
    if periods > 1:
        parts["load_profile"] = [
            {"period": k + 1, "scale": dice.number(20, 140) / 100} for k in range(periods)
        ]
    if dice.chance(0.3):
        parts["voll"] = 500
    return make(**parts, branches=branches, period_hours=dice.choice([1, 1, 0.25, 1 / 12, 3]))


def _triangle(dice):
    return [
        line(*ends, dice.choice([0.1, 0.2]), dice.number(20, 80)) for ends in ("ab", "bc", "ac")
    ]


def _unit(dice, name, most_mw, hours):
    least_mw = dice.choice([0, 10, 10, 20, most_mw])
    row = {"participant": name, "committable": True, "min_mw": least_mw}
    row |= {"startup_cost": dice.number(0, 400) * hours, "no_load_cost_per_h": dice.number(0, 200)}
    for time in ("min_up_h", "min_down_h"):
        row[time] = hours * dice.choice([0, 1, 1.5, 2, 3, 4])
    for way, switch in (("up", "startup"), ("down", "shutdown")):
        ramp_mw = dice.number(10, 40) if dice.chance(0.6) else inf
        row[f"ramp_{way}_mw_per_h"] = ramp_mw / hours
        if ramp_mw < least_mw or dice.chance(0.4):
            row[f"{switch}_limit_mw"] = least_mw + dice.number(0, 30)
    row |= dice.choice(
        [
            {},
            {"initial_mw": 0},
            {"initial_status_h": -hours * dice.choice([0.5, 1, 2, 5])},
            {"initial_status_h": hours},
            {"initial_mw": dice.choice([max(least_mw, 5), most_mw])},
            {
                "initial_mw": (least_mw + most_mw) / 2,
                "initial_status_h": hours * dice.randint(1, 3),
            },
        ]
    )
    row["must_run"] = dice.chance(0.1) and row.get("initial_status_h", 1) > 0
    return row | {"shutdown_cost": dice.choice([0, 0, 30])}


def commitment_case(seed, *, count=2, periods=4, slopes=False, storage=False, committable=True):
    """Units with every kind of constraint on a congested triangle, with dear supply at each bus."""
    dice = Dice(seed)
    hours, reserve = dice.choice([1, 1, 0.25]), dice.chance(0.35)
    parts = {name: [] for name in ("orders", "units", "startups", "availability", "loads")}
    for name in (f"U{k}" for k in range(count)):
        bus, steps = dice.choice("abc"), [dice.number(20, 50) for _ in range(dice.randint(1, 3))]
        for mw in steps:
            price = dice.number(10, 60)
            end = price + dice.number(10, 30) if slopes and dice.chance(0.7) else None
            parts["orders"].append(sell(name, mw, price, bus, price_end=end))
        row = _unit(dice, name, sum(steps), hours)
        if not committable:
            row = {k: v for k, v in row.items() if k.startswith(("part", "ramp", "initial_mw"))}
        elif dice.chance(0.4):
            parts["startups"] += [
                {"participant": name, "offline_h": hours * off, "cost": cost * hours}
                for off, cost in ((1, 20), (2, 150), (4, 500))
            ]
        if reserve:
            row |= {"reserve_mw": dice.number(10, 40), "reserve_price": dice.choice([0, 2])}
        if dice.chance(0.15):
            derated = {"period": dice.randint(2, periods), "factor": dice.choice([0.5, 0.8])}
            parts["availability"].append({"participant": name, **derated})
        parts["units"].append(row)
    for bus in "abc":
        parts["orders"].append(sell(f"peak {bus}", 200, dice.number(70, 120), bus))
        parts["orders"].append(buy(f"sink {bus}", 40, dice.number(-20, 10), bus))
    levels = [dice.choice([0.1, 0.5, 1, 1.5]) for _ in range(periods)]
    for bus in "bc":
        parts["loads"] += demand(*(level * dice.number(20, 60) for level in levels), bus=bus)
    if reserve:
        parts["units"].append({"participant": "peak a", "reserve_mw": 30, "reserve_price": 25})
        parts["reserves"] = [{"requirement_mw": dice.number(10, 30)}]
    if storage:
        store = {"participant": "store", "bus": dice.choice("abc"), "power_mw": dice.number(10, 30)}
        store |= {"energy_mwh": 40 * hours, "initial_mwh": dice.choice([0, 20]) * hours}
        store |= {"charge_efficiency": dice.choice([1, 0.9]), "discharge_efficiency": 0.85}
        store |= {
            "final_mwh": dice.choice([None, 20 * hours]),
            "charge_mw": dice.choice([None, 15]),
        }
        store |= {
            "discharge_price": dice.choice([0, 3]),
            "exclusive": dice.chance(0.3) and not slopes,
        }
        parts["storage"] = [store]
    buses = [{"bus": bus, "zone": zone} for bus, zone in zip("abc", "NSS", strict=True)]
    return make(**parts, buses=buses, branches=_triangle(dice), period_hours=hours)


def block_case(seed, *, wired=False, count=5, slopes=False):
    """Thin hourly curves and large blocks, so that blocks move the price against themselves."""
    dice = Dice(seed)
    buses, periods = "abc" if wired else ["hub"], range(1, dice.randint(2, 3) + 1)
    orders, blocks = [], []
    for period in periods:
        for k in range(4):
            for side, low, sign in ((sell, 10, 1), (buy, 30, -1)):
                price = dice.number(low, low + 60)
                more = {"period": period, "price_end": price + 10 * sign if slopes else None}
                name = f"{side.__name__}{k}"
                orders.append(side(name, dice.number(10, 40), price, buses[k % len(buses)], **more))
    for k in range(count):
        side, price = dice.choice(["sell", "sell", "buy"]), dice.number(30, 60)
        more = {"bus": dice.choice(buses)}
        if k and dice.chance(0.25):
            more["parent"] = f"B{dice.randrange(k)}"
        elif dice.chance(0.3):
            more["exclusive_group"] = "either"
        if dice.chance(0.25):
            more["min_ratio"] = dice.choice([0.3, 0.6])
        own = ["any"] if dice.chance(0.2) else dice.sample(periods, dice.randint(1, len(periods)))
        blocks += [block(f"B{k}", side, dice.number(10, 50), price, when, **more) for when in own]
    branches = [row | {"limit_mw": row["limit_mw"] / 2} for row in _triangle(dice)] if wired else []
    return make(
        orders=orders, blocks=blocks, branches=branches, period_hours=dice.choice([1, 0.25])
    )
