"""A case period by period, read from its public tables and series alone."""

from functools import cache
from itertools import groupby
from math import isnan, prod
from types import SimpleNamespace

import pandas as pd

from gridmarket.case.schema import TABLES


def given(value, otherwise):
    return otherwise if isnan(value) else value


class Year:
    """Periods are counted from 0. `groups` lists the periods of each."""

    def __init__(self, case):
        self.case, self.settings, self.labels = case, case.settings, list(case.periods)
        self.periods, self.series = range(len(self.labels)), case.series
        self.rows = cache(lambda table: case.table(table).frame().to_dict("records"))
        self.at = cache(self._at)
        stated = self.rows("periods") or [{"hours": float("nan"), "weight": 1, "group": ""}] * len(
            self.labels
        )
        self.hours = [given(row["hours"], case.period_hours) for row in stated]
        self.weight = [row["weight"] for row in stated]
        self.counted_h = [h * w for h, w in zip(self.hours, self.weight, strict=True)]
        self.groups = [list(own) for _, own in groupby(self.periods, lambda t: stated[t]["group"])]
        self.zone = {row["bus"]: row["zone"] for row in self.rows("buses")}

    def varied(self, series, t, names, otherwise):
        frame = self.series.get(series)
        found = [] if frame is None else [name for name in names if name in frame]
        return float(frame[found[0]].iloc[t]) if found else otherwise

    def _at(self, table, t):
        """The rows that hold in a period, with the values of their series."""
        spec, found = TABLES[table], {}
        rows = sorted(enumerate(self.rows(table)), key=lambda e: not pd.isna(e[1].get("period")))
        for k, row in rows:
            if not pd.isna(when := row.get("period")) and when != self.labels[t]:
                continue
            names = [row[spec.named_by], *([row["bus"]] if table == "loads" else [])]
            if spec.detail:
                detail = row[spec.detail]
                names.append(f"{names[0]}:{detail if isinstance(detail, str) else f'{detail:g}'}")
            own = {c: self.varied(f"{table}-{c}", t, names, value) for c, value in row.items()}
            key = tuple(row[c] for c in spec.key if c != "period") if spec.key else k
            found[key] = SimpleNamespace(**own)
        return list(found.values())

    def one(self, table, t, name):
        by = TABLES[table].named_by
        return next((row for row in self.at(table, t) if getattr(row, by) == name), None)

    def during(self, row):
        return [t for t in self.periods if row["start"] <= self.labels[t] <= row["end"]]

    def share(self, name, t):
        own = [row for row in self.rows("outages") if row["name"] == name]
        return prod(row["share"] for row in own if t in self.during(row))

    def steps(self, name, t):
        return [order for order in self.at("orders", t) if order.participant == name]

    def factor(self, name, t):
        row = self.one("availability", t, name)
        return row.factor if row else 1.0

    def available_mw(self, name, t):
        left = self.factor(name, t) * self.share(name, t)
        return left and left * sum(order.quantity_mw for order in self.steps(name, t))

    def size_mw(self, name):
        return max(sum(order.quantity_mw for order in self.steps(name, t)) for t in self.periods)

    def fuel(self, name, t):
        """What a unit of a participant's fuel costs, and the tonnes that it gives off."""
        unit = self.one("units", t, name)
        fuel = unit and self.one("fuels", t, unit.fuel)
        if not fuel:
            return 0.0, 0.0
        return fuel.price + (self.settings.carbon_price or 0) * fuel.co2_t, fuel.co2_t

    def demand_mw(self, t):
        """Fixed demand by (participant, bus)."""
        found, scales = {}, {row.zone: row.scale for row in self.at("load_profile", t)}
        for load in self.at("loads", t):
            zone, name = self.zone[load.bus], load.participant or f"load:{load.bus}"
            scale = scales.get(zone, scales.get("", 1.0))
            scale = (
                1.0 if load.flat else self.varied("load_profile-scale", t, [zone, "scale"], scale)
            )
            mw = load.demand_mw * scale * self.share(name, t)
            found[name, load.bus] = found.get((name, load.bus), 0.0) + mw
        return found
