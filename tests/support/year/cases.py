"""Seeded cases that mix the features of format 2, with options to clear them under."""

from math import isfinite

import pandas as pd

from gridmarket.case.schema import SERIES, TABLES
from tests.support.cases import Dice, block, buy, line, make, sell

FEATURES = (
    *("series", "outages", "calendar", "groups", "fuels", "co2_limit", "storage", "budgets"),
    *("commitment", "ramps", "reserves", "shifters", "links", "interfaces", "blocks", "voll"),
    *("timed_orders", "slopes", "timestamps", "contingencies", "penalty", "losses", "areas"),
    "untidy",
)
COUPLING = ("co2_limit", "storage", "budgets", "commitment", "ramps", "blocks")
BINARY = ("commitment", "blocks")

_RISING = ("ramp_", "startup_limit", "shutdown_limit", "energy_mwh", "quantity_mw", "price_end")
"""Series of these lie above their constant and all others below, which keeps a case valid."""


class Draw:
    """`case` and `options`. Each feature comes by chance, but for those named."""

    def __init__(self, seed, *, never=(), always=(), periods=None, buses=None):
        self.dice = dice = Dice(seed)
        share = dice.choice([0.3, 0.5, 0.8])
        rare = {"losses": 0.3, "areas": 0.5, "slopes": 0.4, "blocks": 0.5, "series": 1.5}
        self.has = {name for name in FEATURES if dice.chance(share * rare.get(name, 1))}
        self.has = self.has - set(never) | set(always)
        if self.has & {*BINARY, "links"}:
            self.has -= {"slopes"}
        self.count = periods or dice.randint(4, 6)
        self.periods = list(range(1, self.count + 1))
        self.buses = [f"n{k}" for k in range(buses or dice.randint(3, 6))]
        self.parts = {name: [] for name in TABLES}
        self.series, self.options = {}, {}
        for add in (self._time, self._grid, self._traders, self._storage, self._reserves):
            add()
        for add in (self._untidy, self._limits, self._outages, self._options, self._series):
            add()
        series = {name: {"period": self.periods, **own} for name, own in self.series.items()}
        self.case = make(**self.parts, series=series)

    def maybe(self, feature, share):
        return self.dice.chance(share) and feature in self.has

    def names(self, table):
        return list(dict.fromkeys(row[TABLES[table].named_by] for row in self.parts[table]))

    def _stretch(self):
        first = self.dice.randrange(self.count)
        last = min(first + self.dice.randrange(max(3, self.count // 2)), self.count - 1)
        return {"start": self.periods[first], "end": self.periods[last]}, last - first + 1

    def _time(self):
        dice = self.dice
        self.hours = self.parts["period_hours"] = dice.choice([1, 1, 0.5, 2])
        if "timestamps" in self.has:
            step = pd.Timedelta(hours=self.hours)
            self.periods = [pd.Timestamp("2025-02-01") + (k - 3) * step for k in self.periods]
        cut, uneven = dice.randint(1, self.count - 1), dice.chance(0.6)
        for k, period in enumerate(self.periods):
            row = {"period": period, "group": "ab"[k >= cut] if "groups" in self.has else ""}
            if "calendar" in self.has:
                row["hours"] = self.hours * dice.choice([1, 1, 0.5, 2] if uneven else [1])
                row["weight"] = dice.choice([1, 3, 10])
            self.parts["periods"].append(row)

    def _grid(self):
        dice, buses, parts = self.dice, self.buses, self.parts
        parts["buses"] = [{"bus": bus, "zone": "NSE"[k % 3]} for k, bus in enumerate(buses)]
        pairs = [(buses[dice.randrange(k)], buses[k]) for k in range(1, len(buses))]
        pairs += [dice.sample(buses, 2) for _ in range(dice.randint(1, len(buses)))]
        for k, ends in enumerate(pairs):
            x_pu = dice.choice([0.1, 0.2]) if dice.round else round(dice.uniform(0.05, 0.3), 4)
            row = line(*ends, x_pu, dice.number(30, 90), branch=f"L{k}", r_pu=0.01)
            row["circuits"] = dice.choice([1, 1, 1, 2, 3])
            if dice.chance(0.4):
                row["emergency_limit_mw"] = row["limit_mw"] * dice.choice([1.5, 1.2, 0.9])
            if self.maybe("shifters", 0.25):
                row |= {"shift_min_deg": -dice.randint(1, 4), "shift_max_deg": dice.randint(0, 4)}
            elif self.maybe("shifters", 0.2):
                row["shift_deg"] = dice.choice([-2, 1])
            if self.maybe("interfaces", 0.2):
                row |= {"min_angle_deg": -dice.randint(2, 5), "max_angle_deg": dice.randint(2, 5)}
            parts["branches"].append(row)
        if self.maybe("interfaces", 0.7):
            bounds = {"min_mw": -dice.number(20, 60), "max_mw": dice.number(20, 60)}
            for name, weight in zip(dice.sample(self.names("branches"), 2), (1, -1), strict=True):
                row = {"interface": "cut", "branch": name, "weight": weight}
                parts["interfaces"].append(row | bounds)
        if self.maybe("interfaces", 0.15):
            parts["buses"][0]["angle_deg"], parts["buses"][1]["angle_deg"] = 0.5, 1
        for k in range(dice.randint(1, 2) if "links" in self.has else 0):
            row = dict(zip(("from_bus", "to_bus"), dice.sample(buses, 2), strict=True))
            row |= {"link": f"K{k}", "min_mw": -dice.number(10, 40), "max_mw": dice.number(10, 40)}
            row |= dice.choice(
                [
                    {},
                    {"two_way_loss_fraction": 0.1},
                    {"two_way_loss_fraction": 0.05, "price": 1, "cost_per_h": 5},
                    {"min_mw": 0, "loss_fraction": 0.04, "loss_mw": 1, "price": 2, "cost_per_h": 7},
                ]
            )
            parts["links"].append(row)

    def _traders(self):
        dice, parts = self.dice, self.parts
        for k in range(dice.randint(2, len(self.buses))):
            self._unit(f"G{k}")
        parts["orders"].append(
            sell("wind", dice.number(40, 150), dice.choice([0, -30]), dice.choice(self.buses))
        )
        parts["units"].append({"participant": "wind", "technology": "wind"})
        factors = [dice.choice([0, 0.3, 0.6, 1]) for _ in self.periods]
        self.series["availability-factor"] = {"wind": factors}
        for bus in self.buses:
            parts["orders"].append(sell(f"peak {bus}", 120, dice.number(100, 200), bus))
            if dice.chance(0.7):
                parts["orders"].append(buy(f"sink {bus}", 60, dice.number(-60, 10), bus))
            if bus == "n0" or dice.chance(0.7):
                row = {"bus": bus, "demand_mw": dice.number(20, 70), "flat": dice.chance(0.15)}
                parts["loads"].append(row | {"participant": dice.choice(["", f"town {bus}"])})
        self.series["load_profile-scale"] = {
            name: [dice.choice([0.2, 0.6, 1, 1.4]) for _ in self.periods]
            for name in dice.choice([["scale"], ["scale", "N"]])
        }
        for side in (sell, buy) if "timed_orders" in self.has else ():
            bus = dice.choice(self.buses)
            for period in dice.sample(self.periods, self.count // 2):
                terms = dice.number(10, 40), dice.number(10, 90), bus
                parts["orders"].append(side(f"{side.__name__}er", *terms, period=period))
        for k in range(dice.randint(1, 3) if "blocks" in self.has else 0):
            terms = f"B{k}", dice.choice(["sell", "buy"]), dice.number(10, 30), dice.number(20, 70)
            more = {"bus": dice.choice(self.buses), "min_ratio": dice.choice([1, 0.5])}
            for period in dice.choice([[None], dice.sample(self.periods, 2)]):
                parts["blocks"].append(block(*terms, period, **more, participant=f"firm {k}"))
        if "voll" in self.has:
            parts["voll"] = dice.choice([150, 1000])

    def _unit(self, name):
        dice, parts, hours = self.dice, self.parts, self.hours
        bus, row = dice.choice(self.buses), {"participant": name}
        steps = [sell(name, dice.number(30, 60), dice.number(0, 50), bus)]
        steps += [sell(name, dice.number(10, 40), dice.number(20, 60), bus)] * dice.chance(0.5)
        row |= {"min_mw": dice.choice([0, 10, 20]), "no_load_cost_per_h": dice.number(0, 200)}
        if dice.chance(0.15):
            steps[0]["min_mw"] = 10
        if self.maybe("slopes", 0.6):
            steps[0] |= dice.choice([{"price_slope": 0.2}, {"price_end": steps[0]["price"] + 10}])
        burns = dice.chance(0.7) and self.has & {"fuels", "co2_limit"}
        if burns:
            row |= {"fuel": dice.choice(["gas", "coal"]), "no_load_fuel_per_h": dice.choice([0, 8])}
            row["technology"] = dice.choice(["", "steam"])
            for step in steps:
                step["heat_rate"] = dice.choice([1.5, 2, 3])
            parts["fuels"] = [
                {"fuel": "gas", "price": 8, "co2_t": 0.2},
                {"fuel": "coal", "price": 3, "co2_t": 0.35},
            ]
            parts["carbon_price"] = dice.choice([None, 20])
        if self.maybe("ramps", 0.7):
            row |= {f"ramp_{way}_mw_per_h": dice.number(10, 30) / hours for way in ("up", "down")}
            row["initial_mw"] = dice.choice([None, 30])
        if self.maybe("commitment", 0.75):
            row |= {"committable": True, "must_run": dice.chance(0.1)}
            row |= {"startup_cost": dice.number(0, 400), "shutdown_cost": dice.choice([0, 30])}
            row |= {f"min_{way}_h": hours * dice.choice([0, 1.5, 2, 3]) for way in ("up", "down")}
            row["startup_fuel"] = dice.choice([0, 20]) * bool(burns)
            if "ramp_up_mw_per_h" in row or dice.chance(0.3):
                row |= {f"{way}_limit_mw": dice.number(20, 50) for way in ("startup", "shutdown")}
            states = [None, hours, *[-hours] * (not row.get("initial_mw") and not row["must_run"])]
            row["initial_status_h"] = dice.choice(states)
            for off, cost in ((1, 20), (2, 150), (4, 500)) * dice.chance(0.4):
                category = {"participant": name, "offline_h": hours * off, "cost": cost}
                parts["startups"].append(category)
            if dice.chance(0.3):
                fixed = [dice.choice([None, None, None, 0, 1]) for _ in self.periods]
                self.series.setdefault("units-on", {})[name] = fixed
        parts["orders"] += steps
        parts["units"].append(row)

    def _storage(self):
        dice, hours = self.dice, self.hours
        for k in range(dice.randint(1, 2) if "storage" in self.has else 0):
            row = {"participant": f"S{k}", "bus": dice.choice(self.buses), "energy_mwh": 60 * hours}
            row |= {"power_mw": dice.number(10, 30), "charge_mw": dice.choice([None, 0, 15])}
            row |= {"charge_efficiency": dice.choice([1, 0.9]), "discharge_efficiency": 0.85}
            row |= {"inflow_mw": dice.choice([0, 5, 25]), "min_mwh": dice.choice([0, 5]) * hours}
            row |= {"standing_loss_per_h": dice.choice([0, 0.02]), "initial_mwh": 30 * hours}
            row |= dice.choice([{}, {"cyclic": True, "initial_mwh": 0}, {"final_mwh": 25 * hours}])
            self.parts["storage"].append(row | {"discharge_price": dice.choice([0, 3])})

    def _reserves(self):
        dice, parts = self.dice, self.parts
        products = [("spinning", "up"), ("fast", "up"), ("lower", "down")]
        for product, direction in dice.sample(products, dice.randint(1, 3)) * (
            "reserves" in self.has
        ):
            for zone in dice.choice([[""], [""], ["", "N"]]):
                row = {"product": product, "direction": direction, "zone": zone}
                row["shortage_price"] = dice.choice([None, 15, 300] if zone == "" else [15, 300])
                parts["reserves"].append(row | {"requirement_mw": dice.number(10, 30)})
            offer = {"product": product, "quantity_mw": 40}
            parts["reserve_offers"].append(offer | {"participant": "peak n0", "price": 40})
            for row in (row for row in parts["units"] + parts["storage"] if dice.chance(0.6)):
                mw, price = dice.number(10, 30), dice.choice([0, 2, 5])
                if product == "spinning" and "bus" not in row:
                    row |= {"reserve_mw": mw, "reserve_price": price}
                else:
                    terms = {"participant": row["participant"], "quantity_mw": mw, "price": price}
                    parts["reserve_offers"].append(offer | terms)

    def _untidy(self):
        dice, parts = self.dice, self.parts
        if self.maybe("untidy", 0.3):
            parts["branches"][-1] |= dice.choice([{"in_service": False}, {"limit_mw": None}])
            parts["branches"][0]["tap"] = 1.05
        if self.maybe("untidy", 0.3):
            parts["loads"][0]["participant"] = "town n0"
            parts["loads"].append({"bus": "n0", "demand_mw": -15, "participant": "roofs"})
        if self.maybe("untidy", 0.3) and parts["storage"] and "slopes" not in self.has:
            parts["storage"][0]["exclusive"] = True
        if self.maybe("untidy", 0.4):
            parts["orders"] += [buy("mill", 20, dice.number(30, 90), "n1") for _ in range(2)]
            ramp = {"ramp_up_mw_per_h": 10 / self.hours} if "ramps" in self.has else {}
            unit = {"participant": "mill", "min_mw": 10, "committable": "commitment" in self.has}
            parts["units"].insert(0, unit | ramp | {"startup_limit_mw": 20})
        if self.maybe("untidy", 0.4) and "timed_orders" in self.has:
            step = parts["orders"][0] | {"min_mw": 0, "price_end": None}
            for period in dice.sample(self.periods, 2):
                parts["orders"].append(step | {"period": period, "price": dice.number(0, 60)})
        if self.maybe("untidy", 0.4) and parts["links"]:
            parts["links"].append(parts["links"][0] | {"period": self.periods[1], "max_mw": 5})

    def _limits(self):
        dice, parts = self.dice, self.parts
        for _ in range(dice.randint(1, 2) if "budgets" in self.has else 0):
            row, count = self._stretch()
            row["participant"] = dice.choice(self.names("units")[:-1] + self.names("storage"))
            bound, mw = dice.choice([("max_mwh", 25), ("max_mwh", 30), ("min_mwh", 8)])
            parts["energy_limits"].append(row | {bound: mw * count * self.hours})
        if "co2_limit" in self.has and parts["fuels"]:
            counted_h = sum(
                r.get("hours", self.hours) * r.get("weight", 1) for r in parts["periods"]
            )
            burning = sum("fuel" in row for row in parts["units"])
            parts["co2_limit_t"] = counted_h * burning * dice.choice([15, 25])

    def _outages(self):
        dice = self.dice
        people = [row.get("participant") for row in self.parts["loads"] + self.parts["blocks"]]
        kinds = [
            self.names(table) for table in ("branches", "branches", "links", "units", "storage")
        ]
        for names in [*kinds, self.names("units"), list(filter(None, people))]:
            if names and self.maybe("outages", 0.7):
                row = {"name": dice.choice(names), "share": dice.choice([0, 0, 0.25, 0.5])}
                self.parts["outages"].append(row | self._stretch()[0])

    def _options(self):
        dice, options = self.dice, self.options
        network = "nodal"
        if "areas" in self.has:
            network = dice.choice(["zonal", "flow-based", "copper-plate"])
        options |= {"network": network, "mip_gap": 0, "block_rule": "welfare"}
        if network == "zonal":
            options["margin"] = 0.3
        for name in ("one", "two") if network == "flow-based" else ():
            rams = {"ram_mw": dice.number(10, 40), "ram_reverse_mw": dice.choice([None, 20])}
            for zone in "NS":
                ptdf = dice.choice([-0.6, -0.2, 0.3, 0.5])
                self.parts["domain"].append({"branch": name, "zone": zone, "ptdf": ptdf, **rams})
        angles = any("min_angle_deg" in row for row in self.parts["branches"])
        angles |= "angle_deg" in self.parts["buses"][0]
        if "penalty" in self.has and network in ("nodal", "flow-based") and not angles:
            options["limit_penalty"] = dice.choice([20, 300])
        if network != "nodal":
            return
        options["form"] = dice.choice(["auto", "ptdf", "angle"])
        options["losses"] = "losses" in self.has
        if "limit_penalty" in options:
            options["penalty_rule"] = dice.choice(["each", "worst"])
        if "contingencies" in self.has:
            names = self.names("branches") + self.names("links")
            names += [name for name in self.names("units") if name != "mill"]
            listed = [[name] for name in dice.sample(names, 4)] + [dice.sample(names, 2)]
            options["contingencies"] = dice.choice(["n-1", listed, listed])

    def _series(self):
        """Lets any number that a row states vary, where its name stands for that row alone."""
        dice = self.dice
        for series in SERIES:
            table, column = series.split("-")
            spec, rows = TABLES[table], self.parts[table]
            if series in self.series or not self.maybe("series", 0.3):
                continue
            rising = column.startswith(_RISING) and table != "blocks"
            factors = [1, 1.2, 1.5] if rising else [1, 0.9, 0.6]
            shared = table in ("interfaces", "domain") and column.endswith("_mw")
            for row in rows:
                name, value = row[spec.named_by] or row["bus"], row.get(column)
                several = sum(other[spec.named_by] == name for other in rows) > 1 and not shared
                if several and spec.detail:
                    detail = row[spec.detail]
                    name = f"{name}:{detail if isinstance(detail, str) else f'{detail:g}'}"
                elif several or row.get("period") is not None:
                    continue
                if value and isfinite(value) and dice.chance(0.6):
                    own = [value * dice.choice(factors) for _ in self.periods]
                    self.series.setdefault(series, {})[name] = own
                    if not SERIES[series].required and not shared and dice.chance(0.6):
                        row[column] = None  # the series alone then brings the feature
