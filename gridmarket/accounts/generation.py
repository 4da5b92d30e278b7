"""What each seller makes, earns, spills and emits, and the same by technology and zone."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.money import Money
from gridmarket.accounts.periods import months_of
from gridmarket.case.arrays import derated, total_by
from gridmarket.case.fuels import co2_t_per_fuel
from gridmarket.case.order_book import SELL, OrderBook, Positions, SpanInputs
from gridmarket.case.table import among
from gridmarket.case.totals import extreme
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.market.solved import long_table
from gridmarket.tolerances import DUST_MW, ZERO_MW, ZERO_MWH

UNSTATED = "other"
_SUMMED = ("capacity_mw", "energy_mwh", "curtailed_mwh", "co2_t", "cost", "revenue")


class Generation:
    """Sums for each position, and each period's MW by technology.

    Curtailment is what a seller with a profile could have made and did not, unless it burns a fuel
    or is committable.
    """

    def __init__(self, book: OrderBook) -> None:
        self._book, self._case = book, book.case
        self._sums: dict[str, Any] = defaultdict(float)
        self._series: dict[str, list[np.ndarray]] = defaultdict(list)
        self._positions: Positions | None = None

    def _describe(self, positions: Positions) -> None:
        case, names = self._case, positions.participant
        units, storage = case.table("units"), case.table("storage")
        self._positions, self._selling = positions, positions.sign == SELL
        self._unit = unit = _places(units["participant"], names)
        self._store = store = _places(storage["participant"], names)
        self._fuel = np.append(units["fuel"], "")[unit]
        stored = np.where(storage["technology"] == "", "storage", storage["technology"])
        stated = np.append(units["technology"], "")[unit]
        stated = np.where(
            store >= 0, np.append(stored, "")[store], np.where(stated == "", self._fuel, stated)
        )
        self._technology = np.where(stated == "", UNSTATED, stated).astype(object)
        self._kind, self._kinds = pd.factorize(self._technology[self._selling])
        varied = case.table("orders")["participant"][
            case.varying("orders", "quantity_mw", range(0))[0]
        ]
        profiled = among(names, [*self._book.profiled_names, *varied])
        burning = case.table("orders")["participant"][extreme(case, "orders", "heat_rate") > 0]
        steady = among(names, burning) | np.append(units["committable"], False)[unit]
        self._curtailable = (
            profiled & ~steady & self._selling & (np.arange(len(names)) < len(self._book.positions))
        )

    def add(self, inputs: SpanInputs, cleared: ClearedSpan, money: Money) -> None:
        if self._positions is None:
            self._describe(cleared.positions)
        steps, mw, hours, sums = inputs.steps, cleared.quantity_mw, money.counted_h, self._sums
        cell = steps.period * mw.shape[1] + steps.position

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, values, mw.size).reshape(mw.shape).astype(float, copy=False)

        offered_mw = total(steps.quantity_mw)
        curtailed_mw, co2_t = np.zeros((2, *mw.shape))
        if self._curtailable.any():
            own = np.flatnonzero(self._curtailable)
            spare_mw = self._available_mw(inputs.span, offered_mw)[:, own] - mw[:, own]
            curtailed_mw[:, own] = np.where(
                np.isfinite(spare_mw) & (spare_mw > ZERO_MW), spare_mw, 0
            )
        if len(self._case.table("fuels")):
            co2_t += (
                total(self._book.co2_t_per_mwh(steps, inputs.span) * cleared.accepted_mw)
                * hours[:, None]
            )
            co2_t += self._fixed_co2_t(cleared)
        unknown = cleared.pricing.unknown[:, cleared.positions.bus] & (np.abs(mw) > DUST_MW)
        sums["capacity_mw"] = np.maximum(
            sums["capacity_mw"], np.maximum(offered_mw, mw).max(axis=0)
        )
        sums["energy_mwh"] += hours @ mw
        sums["curtailed_mwh"] += hours @ curtailed_mw
        sums["co2_t"] += co2_t.sum(axis=0)
        sums["cost"] += money.cost.sum(axis=0)
        sums["revenue"] += np.where(unknown, np.nan, money.payment).sum(axis=0)
        for name, values in (("output_mw", mw), ("curtailed_mw", curtailed_mw), ("co2_t", co2_t)):
            self._series[name].append(
                total_by(values.compress(self._selling, axis=1), self._kind, len(self._kinds))
            )

    def _available_mw(self, span: range, offered_mw: np.ndarray) -> np.ndarray:
        share = self._book.share_left(span).copy()
        capped, factor = self._book.availability(span)
        share[:, capped] *= factor
        return derated(offered_mw[:, : share.shape[1]], share)

    def _fixed_co2_t(self, cleared: ClearedSpan) -> np.ndarray:
        """Periods × positions: from the fuel burnt to run and to start."""
        case, span, units = self._case, cleared.span, self._case.table("units")
        on = 1.0 * (case.share_left(units["participant"], span) > 0)
        start, calendar = np.zeros(on.shape), case.calendar[span]
        if cleared.extras is not None and "commitment" in cleared.extras.tables:
            for state, column in ((on, "on"), (start, "start")):
                states = cleared.extras.tables["commitment"][column].to_numpy()
                state[:, units["committable"]] = states.reshape(len(span), -1)
        fuel = on * case.values("units", "no_load_fuel_per_h", span) * calendar.hours[:, None]
        fuel += start * case.values("units", "startup_fuel", span)
        co2_t = np.zeros(cleared.quantity_mw.shape)
        place = self._book.positions.find(units["participant"])
        co2_t[:, place] = fuel * co2_t_per_fuel(case, span) * calendar.weight[:, None]
        return co2_t

    def totals(self) -> dict[str, float]:
        """CO2 is unknown unless some fuel gives it off."""
        totals = {"curtailment_mwh": self._sums["curtailed_mwh"].sum()}
        if self._states_co2:
            totals["co2_t"] = self._sums["co2_t"].sum()
        return {name: round(float(value), 6) + 0.0 for name, value in totals.items()}

    @property
    def _states_co2(self) -> bool:
        return bool(self._case.table("fuels")["co2_t"].any() or self._case.varies("fuels", "co2_t"))

    def tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        timed = isinstance(self._case.periods[0], datetime)
        return {
            "units": self._units,
            "generation": self._by_technology_and_zone,
            "generation_by_period": self._by_period,
            **({"generation_by_month": self._by_month} if timed else {}),
        }

    def _units(self) -> pd.DataFrame:
        assert self._positions is not None
        case, bus, sums = self._case, self._positions.bus, dict(self._sums)
        power_mw = case.values("storage", "power_mw", case.span).max(axis=0)
        sums["capacity_mw"] = np.where(
            self._store >= 0, np.append(power_mw, 0)[self._store], sums["capacity_mw"]
        )
        labels = {
            "participant": self._positions.participant,
            "bus": case.table("buses")["bus"][bus],
            "zone": case.table("buses")["zone"][bus],
            "technology": self._technology,
            "fuel": self._fuel,
        }
        table = pd.DataFrame(labels | {name: sums[name] for name in _SUMMED})
        return self._with_ratios(table[self._selling].reset_index(drop=True))

    def _by_technology_and_zone(self) -> pd.DataFrame:
        groups = self._units().groupby(["technology", "zone"])[list(_SUMMED)]
        return self._with_ratios(groups.agg(lambda v: v.sum(skipna=False)).reset_index())

    def _with_ratios(self, table: pd.DataFrame) -> pd.DataFrame:
        """Capacity is the most that was offered in a period, before availability and outages."""
        table["capacity_mw"] = table["capacity_mw"].where(np.isfinite(table["capacity_mw"]))
        table["co2_t"] *= 1.0 if self._states_co2 else np.nan
        table[["cost", "revenue"]] *= 1.0 if self._case.settings.has_costs else np.nan
        energy_mwh, full_mwh = (
            table["energy_mwh"],
            table["capacity_mw"] * self._case.calendar.counted_h.sum(),
        )
        table["capacity_factor"] = energy_mwh / full_mwh.where(full_mwh > 0)
        table["capture_price"] = table["revenue"] / energy_mwh.where(energy_mwh > ZERO_MWH)
        figures = table.select_dtypes("float").columns
        return table.assign(**{name: table[name].round(8) + 0.0 for name in figures})

    def _by_period(self) -> pd.DataFrame:
        columns = {
            name: np.concatenate(parts).round(8) + 0.0 for name, parts in self._series.items()
        }
        columns["co2_t"] *= 1.0 if self._states_co2 else np.nan
        return long_table(self._case.period_index, {"technology": self._kinds}, columns)

    def _by_month(self) -> pd.DataFrame:
        table, count = self._by_period(), len(self._kinds)
        hours = self._case.calendar.counted_h.repeat(count)
        sums = pd.DataFrame(
            {
                "month": months_of(self._case.periods).repeat(count),
                "technology": table["technology"],
                "energy_mwh": table["output_mw"] * hours,
                "curtailed_mwh": table["curtailed_mw"] * hours,
                "co2_t": table["co2_t"],
            }
        )
        return sums.groupby(["month", "technology"], as_index=False).sum(min_count=1)


def _places(known: np.ndarray, names: np.ndarray) -> np.ndarray:
    return pd.Index(known).get_indexer(names) if len(known) else np.full(len(names), -1)
