"""Every unit, storage, reserve and budget constraint over the horizon, from the result's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.audit.seams import Seams
from gridmarket.case.arrays import derated, total_by
from gridmarket.case.order_book import SELL, OrderBook, SpanInputs
from gridmarket.case.schema import split_zones
from gridmarket.case.table import among
from gridmarket.case.zones import reserve_zones
from gridmarket.clearing.cleared import ClearedSpan

_MW = 1e-4


@dataclass(frozen=True)
class Record:
    """Periods × the participants that the checks follow."""

    output_mw: np.ndarray
    capacity_mw: np.ndarray
    owed_mw: np.ndarray
    """What their orders say must be accepted."""
    cost: np.ndarray
    """What plug-ins charged them."""
    burnt: np.ndarray
    """The fuel that their output burns in an hour."""


class Schedules:
    """`add` takes each cleared span in turn. It follows the units, then others who offer reserve or
    have a budget.
    """

    def __init__(self, book: OrderBook) -> None:
        self._book, self._case = book, book.case
        self._units = units = book.case.table("units")
        others = [
            book.case.table(name)["participant"] for name in ("reserve_offers", "energy_limits")
        ]
        self._names = pd.unique(np.concatenate([units["participant"], *others]))
        self._parts: list[np.ndarray] = []

    def add(self, inputs: SpanInputs, cleared: ClearedSpan) -> None:
        if cleared.extras is None:
            return
        book, steps, positions = self._book, inputs.steps, cleared.positions
        cell, shape = steps.period * len(positions) + steps.position, cleared.quantity_mw.shape
        output_mw, capacity_mw, owed_mw = (
            np.bincount(cell, mw, shape[0] * shape[1]).reshape(shape).astype(float)
            for mw in (cleared.accepted_mw, steps.quantity_mw, steps.min_mw)
        )
        capped, factor = book.availability(inputs.span)
        capacity_mw[:, capped] = derated(capacity_mw[:, capped], factor)
        left = self._case.share_left(positions.participant, inputs.span)
        capacity_mw = derated(capacity_mw, left)
        owed_mw = np.where(owed_mw < 0, derated(owed_mw, left), np.minimum(owed_mw, capacity_mw))
        member = pd.Index(self._names).get_indexer(positions.participant)
        own = np.flatnonzero(member >= 0)
        sells = among(positions.participant, positions.participant[positions.sign == SELL])
        output_mw *= np.where(sells, positions.sign, 1)
        burnt = np.zeros(shape)
        if self._case.settings.co2_limit_t is not None:
            rates = np.pad(self._case.values("orders", "heat_rate", inputs.span), ((0, 0), (0, 1)))
            rate = rates[steps.period, np.minimum(steps.order, rates.shape[1] - 1)]
            np.add.at(burnt, (steps.period, steps.position), rate * cleared.accepted_mw)
        arrays = (output_mw, capacity_mw, owed_mw, cleared.extras.cost, burnt)
        self._parts.append(
            np.array([total_by(a[:, own], member[own], len(self._names)) for a in arrays])
        )

    def faults(
        self,
        tables: Mapping[str, pd.DataFrame],
        seams: Seams | None = None,
        *,
        extended: bool,
        supported: bool,
        rolled: bool,
    ) -> Iterator[str]:
        """If `extended`, a user's plug-in may add costs that the case does not state.

        Unless `supported`, a budget may have a price and yet not bind. What is broken across
        one of the `seams` is noted there, and is no fault.
        """
        if sum(part.shape[1] for part in self._parts) < len(self._case.periods):
            return
        self._tables, self._seen = tables, Record(*np.concatenate(self._parts, axis=1))
        self._seams = Seams(self._case) if seams is None else seams
        self._on = self._matrix("commitment", "on", self._units["participant"], 1.0) > 0.5
        self._offers = offers = self._book.reserve_offers(self._case.span)
        self._held_mw = np.zeros(offers.price.shape)
        if "reserves" in tables and len(self._case.table("reserves")):
            self._held_mw = (
                tables["reserves"]["reserve_mw"].to_numpy(float).reshape(offers.price.shape)
            )
        yield from self._output_faults(rolled=rolled)
        yield from self._switching_faults(extended=extended)
        yield from self._reserve_faults()
        yield from self._storage_faults()
        yield from self._budget_faults(supported=supported)
        yield from self._carbon_faults(supported=supported)

    def _matrix(self, table: str, column: str, names: np.ndarray, default: float) -> np.ndarray:
        matrix = np.full((len(self._case.periods), len(names)), default)
        if table in self._tables:
            values = self._tables[table][column].to_numpy(dtype=float).reshape(len(matrix), -1)
            listed = self._tables[table]["participant"][: values.shape[1]]
            matrix[:, pd.Index(names).get_indexer(listed)] = values
        return matrix

    def _stated(self, table: str, column: str) -> np.ndarray:
        return self._case.values(table, column, self._case.span)

    def _reserve(
        self, names: np.ndarray, values: np.ndarray, which: np.ndarray | bool
    ) -> np.ndarray:
        """Periods × participants sums over some of their offers."""
        member = pd.Index(names).get_indexer(self._offers.participant)
        own = (member >= 0) & which
        return total_by(values[:, own], member[own], len(names))

    def _over(self, excess: np.ndarray, names: np.ndarray, text: str) -> Iterator[str]:
        for period, unit in np.argwhere(excess > _MW)[:1]:
            when = self._case.periods[period]
            yield f"{names[unit]} {text} by {excess[period, unit]:.3g} in period {when}"

    def _before(self, values: np.ndarray, initial: np.ndarray | float) -> np.ndarray:
        return np.where(self._case.calendar.opens[:, None], initial, np.roll(values, 1, axis=0))

    def _was_on(self) -> np.ndarray:
        units = self._units
        status_h = units["initial_status_h"]
        return (np.where(np.isnan(status_h), units["initial_mw"], status_h) > 0) | ~units[
            "committable"
        ]

    def _held_states(self) -> tuple[np.ndarray, np.ndarray]:
        """Where a committable unit is held off, and held on."""
        units, fixed = self._units, self._stated("units", "on")
        left = self._case.share_left(units["participant"], self._case.span)
        unable = self._seen.capacity_mw[:, : len(units)] < self._stated("units", "min_mw") - 1e-6
        off = units["committable"] & ((fixed == 0) | (left == 0) | ((left < 1) & unable))
        return off, units["committable"] & ((fixed == 1) | units["must_run"]) & ~off

    def _output_faults(self, *, rolled: bool) -> Iterator[str]:
        units, on, names = self._units, self._on, self._units["participant"]
        mw, capacity_mw = (
            self._seen.output_mw[:, : len(units)],
            self._seen.capacity_mw[:, : len(units)],
        )
        reserve_mw = self._reserve(names, self._held_mw, self._offers.up)
        top_mw, before_on = mw + reserve_mw, self._before(on, self._was_on())
        before_mw, before_top_mw = (self._before(v, units["initial_mw"]) for v in (mw, top_mw))
        up_mw, down_mw = (
            self._stated("units", f"ramp_{way}_mw_per_h") * self._case.calendar.hours[:, None]
            for way in ("up", "down")
        )
        start_mw, stop_mw = (
            self._stated("units", f"{n}_limit_mw") for n in ("startup", "shutdown")
        )
        start_mw, stop_mw = (
            np.where(np.isnan(start_mw), up_mw, start_mw),
            np.where(np.isnan(stop_mw), down_mw, stop_mw),
        )
        left, minimum_mw = (
            self._case.share_left(names, self._case.span),
            self._stated("units", "min_mw"),
        )
        minimum_mw = np.where(
            (left < 1) & ~units["committable"], np.minimum(minimum_mw, capacity_mw), minimum_mw
        )
        # A planned outage may force a unit down, or back up to its minimum, faster than its ramp.
        cut, restored = left < self._before(left, 1.0), left > self._before(left, 1.0)
        forced_down = cut & (mw > capacity_mw - _MW)
        floor_mw = np.maximum(minimum_mw, self._seen.owed_mw[:, : len(units)])
        lowest = (mw < floor_mw + _MW) | (before_mw - mw > down_mw - _MW)
        forced_down &= (self._before(lowest, True) > 0) | units["committable"] | rolled
        forced_up = restored & (top_mw < floor_mw + _MW)
        held_off, held_on = self._held_states()
        all_mw = self._reserve(names, self._held_mw, True)
        for where, excess, text in (
            (~on, np.abs(mw) + all_mw, "runs while off"),
            (on & (minimum_mw > 0), minimum_mw - mw, "is below its minimum"),
            (on, top_mw - capacity_mw, "is above its capacity"),
            (~on & held_on, np.ones(mw.shape), "is off though it must run"),
            (on & held_off, np.ones(mw.shape), "is on though it must be off"),
        ):
            yield from self._over(np.where(where, excess, 0.0), names, text)
        for where, excess, text in (
            (on & before_on & ~forced_up, top_mw - before_mw - up_mw, "ramps up too fast"),
            (on & before_on & ~forced_down, before_mw - mw - down_mw, "ramps down too fast"),
            (on & ~before_on, top_mw - start_mw, "starts too high"),
            (~on & before_on & ~(cut & held_off), before_top_mw - stop_mw, "stops from too high"),
        ):
            excess = np.where(where & (excess > 0), excess, 0.0)
            yield from self._over(
                self._seams.excused(excess, names, "ramp", "MW", _MW), names, text
            )

    def _switching_faults(self, *, extended: bool) -> Iterator[str]:
        case, units, on, calendar = self._case, self._units, self._on, self._case.calendar
        names, fuel_cost = units["participant"], self._fuel_cost()
        per_h = (
            self._stated("units", "no_load_cost_per_h")
            + self._stated("units", "no_load_fuel_per_h") * fuel_cost
        )
        per_h = on * per_h + self._reserve(names, self._held_mw * self._offers.price, True)
        costs, start_fuel = (
            calendar.counted_h[:, None] * per_h,
            self._stated("units", "startup_fuel") * fuel_cost,
        )
        stated = {
            n: self._stated("units", n)
            for n in ("min_up_h", "min_down_h", "startup_cost", "shutdown_cost")
        }
        startups, start_costs = case.table("startups"), self._stated("startups", "cost")
        clock_h, held = np.cumsum(calendar.hours) - calendar.hours, self._held_states()
        opening = np.flatnonzero(calendar.opens)[calendar.group]
        switches = on != self._before(on, self._was_on())
        # A unit's own blocks also add costs that its row does not state.
        checked = ~among(names, case.table("blocks")["participant"]) & (not extended)
        for unit in np.flatnonzero(units["committable"]):
            rows = np.flatnonzero(startups["participant"] == names[unit])
            rows, last = rows[np.argsort(startups["offline_h"][rows])], -1
            doubtful = self._seams.inside.copy()
            for t in np.flatnonzero(switches[:, unit]).tolist():
                since = max(last, opening[t])
                held_h = clock_h[t] - clock_h[since]
                if last < opening[t]:
                    held_h += np.nan_to_num(abs(units["initial_status_h"][unit]), nan=np.inf)
                starts, last = bool(on[t, unit]), t
                least_h = stated["min_down_h" if starts else "min_up_h"][since, unit]
                early, across = held_h < least_h - 1e-6, self._seams.touch(since, t)
                doubtful[t] |= across and starts
                if early and across and not held[starts][t, unit]:
                    rule = "minimum down time" if starts else "minimum up time"
                    self._seams.note(t, names[unit], rule, least_h - held_h, "h")
                elif early and not held[starts][t, unit]:
                    when = case.periods[t]
                    yield f"{names[unit]} switches after only {held_h:g} h in period {when}"
                cost = stated["startup_cost" if starts else "shutdown_cost"][t, unit]
                if starts and len(rows):
                    reached = int((startups["offline_h"][rows] <= held_h + 1e-6).sum())
                    cost = start_costs[t, rows[max(reached - 1, 0)]]
                costs[t, unit] += (cost + starts * start_fuel[t, unit]) * calendar.weight[t]
            missing = costs[:, unit] - self._seen.cost[:, unit]
            for t in np.flatnonzero(doubtful & (np.abs(missing) > 0.005) & checked[unit]).tolist():
                self._seams.note(t, names[unit], "start or stop cost", missing[t], "money")
            due, charged = (own[~doubtful, unit].sum() for own in (costs, self._seen.cost))
            if checked[unit] and not abs(due - charged) <= 1e-4 + 1e-7 * abs(due):
                yield f"{names[unit]} has fixed costs of {due:,.2f}, not {charged:,.2f}"

    def _fuel_cost(self) -> np.ndarray:
        case = self._case
        cost = self._stated("fuels", "price") + (case.settings.carbon_price or 0) * self._stated(
            "fuels", "co2_t"
        )
        fuel = pd.Index(case.table("fuels")["fuel"]).get_indexer(self._units["fuel"])
        return np.pad(cost, ((0, 0), (0, 1)))[:, fuel]

    def _reserve_faults(self) -> Iterator[str]:
        case, book, offers, held_mw = self._case, self._book, self._offers, self._held_mw
        if "reserve_prices" not in self._tables or not len(case.table("reserves")):
            return
        stores, names, seen = case.table("storage")["participant"], self._names, self._seen
        beyond = np.maximum(held_mw - offers.quantity_mw, -held_mw)
        yield from self._over(beyond, offers.participant, "holds more reserve than it offers")
        up_mw, down_mw = (self._reserve(names, held_mw, offers.up == up) for up in (True, False))
        floor_mw, count, selling = seen.owed_mw.copy(), len(self._units), ~among(names, stores)
        minimum_mw = np.minimum(self._stated("units", "min_mw"), seen.capacity_mw[:, :count])
        floor_mw[:, :count] = np.where(
            minimum_mw > 0, np.maximum(floor_mw[:, :count], minimum_mw), floor_mw[:, :count]
        )
        for reserve_mw, room_mw, text in (
            (up_mw, seen.capacity_mw - seen.output_mw, "has no room for its up reserve"),
            (down_mw, seen.output_mw - floor_mw, "has no room for its down reserve"),
        ):
            yield from self._over(
                np.where(selling & (reserve_mw > _MW), reserve_mw - room_mw, 0), names, text
            )
        bus_of = dict(zip(book.positions.participant, book.positions.bus, strict=True))
        bus_of |= dict(zip(stores, case.bus_of("storage"), strict=True))
        zone = reserve_zones(case.table("buses"))[[bus_of[name] for name in offers.participant]]
        zones = [split_zones(told) or {own} for told, own in zip(offers.zones, zone, strict=True)]
        needs = book.requirements(case.span)
        short_mw = (
            self._tables["reserve_prices"]["shortage_mw"].to_numpy().reshape(len(held_mw), -1)
        )
        missing_mw = needs.required_mw - np.where(np.isnan(needs.shortage_price), 0, short_mw)
        for k, (product, wanted) in enumerate(zip(needs.product, needs.zone, strict=True)):
            inside = np.array([wanted in {"", *own} for own in zones], dtype=bool)
            missing_mw[:, k] -= held_mw[:, (offers.product == product) & inside].sum(axis=1)
        yield from self._over(
            missing_mw, "reserve " + needs.product + " " + needs.zone, "falls short"
        )

    def _storage_faults(self) -> Iterator[str]:
        case, table = self._case, self._case.table("storage")
        if not len(table):
            return

        def stated(column: str) -> np.ndarray:
            return self._stated("storage", column)

        names, calendar, hours = table["participant"], case.calendar, case.calendar.hours[:, None]
        charge, discharge, spill, level = (
            self._matrix("storage", c, names, np.inf)
            for c in ("charge_mw", "discharge_mw", "spill_mw", "level_mwh")
        )
        gain, drain = stated("charge_efficiency"), 1 / stated("discharge_efficiency")
        last_mwh = level[np.flatnonzero(calendar.closes)[calendar.group]]
        before_mwh = self._before(level, np.where(table["cyclic"], last_mwh, table["initial_mwh"]))
        expected_mwh = before_mwh * (1 - stated("standing_loss_per_h")) ** hours
        expected_mwh += hours * (charge * gain - discharge * drain + stated("inflow_mw") - spill)
        gained_mwh = self._seams.excused(level - expected_mwh, names, "storage level", "MWh", _MW)
        left = case.share_left(names, case.span)
        power_mw = stated("power_mw") * left
        intake_mw = np.where(np.isnan(stated("charge_mw")), power_mw, stated("charge_mw") * left)
        up_mw, down_mw = (
            self._reserve(names, self._held_mw, self._offers.up == up) for up in (True, False)
        )
        for excess, text in (
            (-np.minimum(np.minimum(charge, discharge), np.minimum(level, spill)), "is below zero"),
            (charge - intake_mw, "charges too fast"),
            (discharge - power_mw, "discharges too fast"),
            (spill - stated("inflow_mw"), "spills more than flows in"),
            (level - stated("energy_mwh"), "is over full"),
            (stated("min_mwh") - level, "is below its least level"),
            (np.abs(gained_mwh), "loses track of its level"),
            (
                np.abs(level - table["final_mwh"]) * calendar.closes[:, None],
                "misses its final level",
            ),
            (np.minimum(charge, discharge) * table["exclusive"], "charges and discharges at once"),
            (discharge - charge + up_mw - power_mw, "lacks the power for its up reserve"),
            (charge - discharge + down_mw - intake_mw, "lacks the power for its down reserve"),
            (stated("min_mwh") + hours * up_mw * drain - level, "lacks the energy for its reserve"),
            (
                level + hours * down_mw * gain - stated("energy_mwh"),
                "lacks the room for its reserve",
            ),
        ):
            yield from self._over(excess, names, text)

    def _budget_faults(self, *, supported: bool) -> Iterator[str]:
        case, table = self._case, self._case.table("energy_limits")
        if not len(table):
            return
        output_mw = self._seen.output_mw.copy()
        stores = np.flatnonzero(among(self._names, case.table("storage")["participant"]))
        discharge_mw = self._matrix(
            "storage", "discharge_mw", case.table("storage")["participant"], 0.0
        )
        output_mw[:, stores] = discharge_mw[
            :, pd.Index(case.table("storage")["participant"]).get_indexer(self._names[stores])
        ]
        worth = self._tables["energy_limits"].groupby("limit")["shadow_price"].first()
        member = pd.Index(self._names).get_indexer(table["participant"])
        for row, (start, stop) in enumerate(case.span_of("energy_limits")):
            hours, name = case.calendar.hours[start:stop], table["participant"][row]
            used_mwh, slack = (
                hours @ output_mw[start:stop, member[row]],
                _MW * (1 + hours.sum() / 100),
            )
            spare_mwh = np.array(
                [used_mwh - table["min_mwh"][row], table["max_mwh"][row] - used_mwh]
            )
            if spare_mwh.min() < -slack and self._seams.split(start, stop):
                self._seams.note(stop - 1, name, "energy limit", -spare_mwh.min(), "MWh")
            elif not spare_mwh.min() >= -slack:
                yield f"{name} misses its energy limit by {-spare_mwh.min():.3g} MWh"
            price = worth.get(row + 1, 0.0) / case.calendar.weight.max()
            if supported and abs(price) > 2e-4 and spare_mwh[int(price > 0)] > slack:
                yield f"the energy limit of {name} has a price, but does not bind"

    def _carbon_faults(self, *, supported: bool) -> Iterator[str]:
        case, units, calendar = self._case, self._units, self._case.calendar
        if (limit_t := case.settings.co2_limit_t) is None:
            return
        on = self._on & (case.share_left(units["participant"], case.span) > 0)
        starts = self._on & ~self._before(self._on, self._was_on())
        per_h = self._seen.burnt[:, : len(units)] + on * self._stated("units", "no_load_fuel_per_h")
        burnt = per_h * calendar.hours[:, None] + starts * self._stated("units", "startup_fuel")
        fuel = pd.Index(case.table("fuels")["fuel"]).get_indexer(units["fuel"])
        t_per_fuel = np.pad(self._stated("fuels", "co2_t"), ((0, 0), (0, 1)))[:, fuel]
        spare_t = limit_t - calendar.weight @ (burnt * t_per_fuel).sum(axis=1)
        slack_t = _MW * (1 + calendar.counted_h.sum() / 100) + 1e-8 * abs(limit_t)
        if spare_t < -slack_t and self._seams.split(0, len(calendar)):
            self._seams.note(len(calendar) - 1, "", "CO2 limit", -spare_t, "t")
        elif not spare_t >= -slack_t:
            yield f"the CO2 limit is passed by {-spare_t:.3g} t"
        if (
            supported
            and self._tables["co2_limit"]["shadow_price"].max() > 2e-4
            and spare_t > slack_t
        ):
            yield "the CO2 limit has a price, but does not bind"
