"""Totals over the horizon. It keeps sums alone, so it does not grow with buses × periods."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.money import Money, cost_and_benefit
from gridmarket.accounts.periods import charge_names, link_prices, months_of, sides
from gridmarket.case.arrays import first_of, total_by
from gridmarket.case.order_book import BUY, SELL, OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan, Discrete
from gridmarket.grid.zones import Zones
from gridmarket.tolerances import DUST_MW, HOURS_SHARE, ZERO_MONEY, ZERO_MWH
from gridmarket.transmission.limits import Penalty

Baseline = tuple[ClearedSpan, Money] | None
"""The copper plate, or None if it has no answer."""


class Ledger:
    def __init__(self, book: OrderBook, penalty: Penalty | None) -> None:
        self.book, self.case, self._penalty = book, book.case, penalty
        self.positions = book.positions
        self._loses_traders = False
        self.discrete: list[Discrete] = []
        self._sums: dict[str, Any] = defaultdict(float)
        self._outsiders: dict[tuple[str, str], float] = defaultdict(float)
        self._series: dict[str, list[np.ndarray]] = defaultdict(list)
        self._lines: list[tuple[np.ndarray, ...]] = []
        self._lowest, self._highest = np.full((2, book.bus_count), np.nan)

    def add(
        self, inputs: SpanInputs, cleared: ClearedSpan, money: Money, baseline: Baseline
    ) -> None:
        book, hours, sums = self.book, money.counted_h, self._sums
        self.positions = positions = cleared.positions
        prices, unknown, mw = cleared.pricing.prices, cleared.pricing.unknown, cleared.quantity_mw
        payment, load_payment = money.payment, money.load_payment
        if unknown.any():
            prices = np.where(unknown, np.nan, prices)
            payment = np.where(unknown[:, positions.bus] & (np.abs(mw) > DUST_MW), np.nan, payment)
            load_payment = np.where(
                unknown[:, book.loads.bus] & (inputs.load_mw != 0), np.nan, load_payment
            )
        sums["unpriced"] += np.where(unknown[:, positions.bus].any(axis=0), np.nan, 0.0)
        sums["cost"] += money.cost.sum(axis=0)
        sums["payment"] += payment.sum(axis=0)
        sums["energy_mwh"] += hours @ mw
        sums["load_payment"] += load_payment.sum(axis=0)
        sums["load_mwh"] += hours @ inputs.load_mw
        sums["link_cost"] += money.link_cost.sum(axis=0)
        sums["link_rent"] += money.link_rent.sum(axis=0)
        sums["overload_mwh"] += money.overload_mw @ hours[cleared.pricing.limits.period]
        sums["outage_rent"] += money.limit_rent[money.limits.of_lost_trader].sum()
        self._loses_traders |= bool((cleared.network.kinds == "watched").any())
        if book.load_bid is not None:
            bidding = inputs.steps.order >= len(self.case.table("orders"))
            unserved_mw = (inputs.steps.quantity_mw - cleared.accepted_mw)[bidding]
            short_mw = np.bincount(inputs.steps.period[bidding], unserved_mw, len(hours))
        if cleared.extras is not None:
            sums["payment"] += cleared.extras.payment.sum(axis=0)
            for key, amounts in cleared.extras.outsiders.items():
                self._outsiders[key] += amounts.sum()
            if cleared.extras.penalty_cost is not None:
                sums["shortage_cost"] += cleared.extras.penalty_cost.sum()
        if cleared.discrete is not None:
            self.discrete.append(cleared.discrete)
        buying = positions.sign == BUY
        consuming = buying & ~positions.of_storage(self.case)
        bought_mw = np.maximum(inputs.demand_mw, 0)
        if buying.any():
            bought_mw += total_by(
                np.maximum(mw[:, buying], 0), positions.bus[buying], book.bus_count
            )
        spent = (
            prices * bought_mw
            if not unknown.any()
            else np.where(bought_mw > 0, prices * bought_mw, 0.0)
        )
        sums["bus_spent"] += hours @ spent
        sums["bus_bought"] += hours @ bought_mw
        sums["bus_price"] += hours @ prices
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(prices, axis=0))
        self._highest = np.fmax(self._highest, np.fmax.reduce(prices, axis=0))
        cost, benefit = cost_and_benefit(cleared, money)
        volume_mw = np.maximum(inputs.load_mw, 0).sum(axis=1) + np.maximum(mw[:, buying], 0).sum(
            axis=1
        )
        series = {
            "cost": cost,
            "benefit": benefit,
            "welfare": benefit - cost,
            "volume_mwh": volume_mw * hours,
            "load_payment": -load_payment.sum(axis=1) - payment[:, consuming].sum(axis=1),
            "congestion_rent": money.rent,
            "efficiency_loss": self._add_baseline(cleared, money, baseline) - (benefit - cost),
            "load_weighted_price": _ratio(spent.sum(axis=1), bought_mw.sum(axis=1)),
            "min_price": np.fmin.reduce(prices, axis=1),
            "max_price": np.fmax.reduce(prices, axis=1),
            "phase_shifter_rent": money.phase_shifter_rent(cleared),
            "loss_surplus": money.loss_surplus,
            "losses_mwh": money.loss_mw * hours,
        }
        if book.load_bid is not None:
            series["unserved_mwh"] = short_mw * hours
        if self._penalty is not None or "shortage_cost" in sums:
            series["penalty_cost"] = self._penalty_cost(cleared, money)
        for name, values in series.items():
            self._series[name].append(values)
        self._add_lines(cleared, money)

    def _penalty_cost(self, cleared: ClearedSpan, money: Money) -> np.ndarray:
        """In each period: of overloads, and of missing reserve."""
        hours, extras = money.counted_h, cleared.extras
        overload_mw = np.bincount(cleared.pricing.limits.period, money.overload_mw, len(hours))
        cost = overload_mw * hours * (self._penalty.price if self._penalty else 0.0)
        return cost if extras is None or extras.penalty_cost is None else cost + extras.penalty_cost

    def _add_baseline(self, cleared: ClearedSpan, money: Money, baseline: Baseline) -> np.ndarray:
        """Note the moves from the copper plate, and return its welfare in each period."""
        copper, copper_money = baseline or (cleared, money)
        known = np.nan if baseline is None else 1.0
        moved_mwh = (cleared.quantity_mw - copper.quantity_mw) * (
            cleared.positions.sign * money.counted_h[:, None] * known
        )
        self._sums["up_mwh"] += np.maximum(moved_mwh, 0).sum(axis=0)
        self._sums["down_mwh"] -= np.minimum(moved_mwh, 0).sum(axis=0)
        self._sums["redispatch_cost"] += (
            money.cost.sum(axis=0) - copper_money.cost.sum(axis=0)
        ) * known
        cost, benefit = cost_and_benefit(copper, copper_money)
        return (benefit - cost) * known

    def _add_lines(self, cleared: ClearedSpan, money: Money) -> None:
        pricing, hours = cleared.pricing, money.counted_h
        limits, charges = pricing.limits, pricing.charges
        index, names = pd.factorize(
            np.append(cleared.network.names[limits.monitor], charge_names(self.case, charges))
        )
        period, count = np.append(limits.period, charges.period), len(names)
        shadow = np.abs(np.append(pricing.shadow_prices, charges.shadow_prices))
        on_links = pricing.shadow_prices * money.limits.lost_link_mw * hours[limits.period]
        once = first_of(period * count + index)
        self._lines.append(
            (
                names,
                np.bincount(index[once], hours[period[once]], count),
                np.bincount(
                    index, np.append(money.limit_rent + on_links, money.charge_rent), count
                ),
                np.bincount(index, shadow * hours[period], count),
            )
        )
        if cleared.link_mw.size:
            gain = link_prices(self.book, cleared, cleared.link_mw).gain
            own = np.flatnonzero(gain.any(axis=0))
            sums = ((gain != 0), gain * cleared.link_mw, np.abs(gain))
            self._lines.append((self.book.link_names[own], *((hours @ s)[own] for s in sums)))

    def series(self, name: str) -> np.ndarray:
        return np.concatenate(self._series[name])

    def totals(self) -> dict[str, Any]:
        """The figures of the summary."""
        sums, sign = self._sums, self.positions.sign
        total = {name: float(self.series(name).sum()) for name in self._series}
        surplus = sums["payment"] - sums["cost"]
        producing = (sign == SELL) | self.positions.of_storage(self.case)
        other_costs = sum(money for (_, what), money in self._outsiders.items() if what == "cost")
        other_payments = sum(
            money for (_, what), money in self._outsiders.items() if what == "payment"
        )
        loss = total["efficiency_loss"]
        totals = {
            **{
                name: total[name]
                for name in ("cost", "benefit", "welfare", "volume_mwh", "load_payment")
            },
            "producer_surplus": surplus[producing].sum() - np.sum(sums["link_cost"]) - other_costs,
            "consumer_surplus": surplus[~producing].sum()
            + sums["load_payment"].sum()
            + other_payments,
            "congestion_rent": total["congestion_rent"],
            "link_rent": np.sum(sums["link_rent"]),
            **{name: total[name] for name in ("phase_shifter_rent", "loss_surplus", "losses_mwh")},
            "copper_plate_welfare": total["welfare"] + loss,
            "efficiency_loss": loss,
            "redispatch_up_mwh": sums["up_mwh"].sum(),
            "redispatch_down_mwh": sums["down_mwh"].sum(),
            "redispatch_cost": loss,
            "load_weighted_price": _ratio(sums["bus_spent"].sum(), sums["bus_bought"].sum()),
            "min_price": np.fmin.reduce(self._lowest),
            "max_price": np.fmax.reduce(self._highest),
        }
        if self.book.load_bid is not None:
            totals["unserved_mwh"] = total["unserved_mwh"]
        if self._penalty is not None:
            totals |= {
                "overload_mwh": sums["overload_mwh"],
                "penalty_cost": sums["overload_mwh"] * self._penalty.price,
            }
        if "shortage_cost" in sums:
            totals["reserve_shortage_cost"] = sums["shortage_cost"]
            totals["penalty_cost"] = totals.get("penalty_cost", 0.0) + sums["shortage_cost"]
        if self._loses_traders:
            totals["outage_rent"] = sums["outage_rent"]
        if self.discrete:
            uplift = self._accounts()
            network = sum(part.network_lost_opportunity_cost for part in self.discrete)
            totals |= {
                "make_whole": uplift["make_whole"].sum(),
                "lost_opportunity_cost": uplift["lost_opportunity_cost"].sum() + network,
                "network_lost_opportunity_cost": network,
            }
            for name in self.discrete[0].facts:
                totals[name] = sum(part.facts.get(name, 0.0) for part in self.discrete)
        totals = {
            name: round(float(value), 6) + 0.0 for name, value in self._priced(totals).items()
        }
        if self.discrete:
            totals["mip_gap"] = max(part.mip_gap for part in self.discrete)
        return totals

    def tables(self) -> dict[str, Callable[[], pd.DataFrame]]:
        return {
            "settlement": lambda: self._frame(self._accounts()),
            "lines": self._line_table,
            "redispatch": self._redispatch,
            "periods": self._periods,
            "bus_prices": self._bus_prices,
            "price_duration": self._price_duration,
            **({"monthly": self._monthly} if isinstance(self.case.periods[0], datetime) else {}),
        }

    def _accounts(self) -> dict[str, np.ndarray]:
        """One entry for each participant, fixed load, costly link and payer of a limit."""
        sums, book, positions = self._sums, self.book, self.positions
        costly = np.flatnonzero(sums["link_cost"])
        outsiders = [
            (name, 0.0, money)
            for name, money in zip(book.link_names[costly], sums["link_cost"][costly], strict=True)
        ]
        outsiders += [
            (name, money * (what == "payment"), money * (what == "cost"))
            for (name, what), money in self._outsiders.items()
        ]
        names, paid, spent = (
            np.array([row[k] for row in outsiders], dtype=kind)
            for k, kind in enumerate((object, float, float))
        )
        index, everyone = pd.factorize(
            np.concatenate([positions.participant, book.loads.participant, names])
        )

        def total(traders: Any, loads: Any = 0.0, others: Any = 0.0) -> np.ndarray:
            sizes = (len(positions), len(book.loads), len(names))
            parts = zip((traders, loads, others), sizes, strict=True)
            return np.bincount(
                index,
                np.concatenate([np.broadcast_to(v, size) for v, size in parts]),
                len(everyone),
            )

        sells, buys = (
            total(positions.sign == SELL, 0.0, spent != 0) > 0,
            total(positions.sign == BUY, 1.0, spent == 0) > 0,
        )
        payment = total(sums["payment"], sums["load_payment"], paid)
        cost = total(sums["cost"] * (positions.sign == SELL), 0.0, spent)
        benefit = total(-sums["cost"] * (positions.sign == BUY))
        accounts = {
            "participant": np.asarray(everyone, dtype=object),
            "payment": payment,
            "surplus": payment - cost + benefit,
            "side": np.where(sells & buys, "both", sides(np.where(sells, SELL, BUY))),
            "sold_mwh": total(sums["energy_mwh"] * (positions.sign == SELL)),
            "bought_mwh": total(sums["energy_mwh"] * (positions.sign == BUY), sums["load_mwh"]),
            "cost": cost,
            "benefit": benefit,
        }
        if self.discrete:
            lost = [
                np.nan if part.lost_opportunity_cost is None else part.lost_opportunity_cost
                for part in self.discrete
            ]
            accounts["make_whole"] = np.maximum(total(sums["cost"] - sums["payment"]), 0)
            accounts["lost_opportunity_cost"] = total(sum(lost) + sums["unpriced"])
        return accounts

    def _line_table(self) -> pd.DataFrame:
        columns = ("branch", "hours_binding", "rent", "value_per_mw")
        table = pd.DataFrame(
            dict(zip(columns, map(np.concatenate, zip(*self._lines, strict=True)), strict=True))
        )
        table = table.groupby("branch", as_index=False, sort=False).sum()
        table["mean_shadow_price"] = table["value_per_mw"] / table["hours_binding"]
        return self._frame(
            dict(
                table.sort_values("rent", ascending=False, kind="stable", ignore_index=True).items()
            )
        )

    def borders(self, zones: Zones) -> pd.DataFrame:
        """The rent of all the links between each pair of zones."""
        ends = np.sort([zones.of_bus[self.book.link_from], zones.of_bus[self.book.link_to]], axis=0)
        table = pd.DataFrame(
            {
                "zone": zones.names[ends[0]],
                "neighbour": zones.names[ends[1]],
                "rent": self._sums["link_rent"],
            }
        )
        table = table[ends[0] != ends[1]].groupby(["zone", "neighbour"], as_index=False).sum()
        return self._frame(dict(table.items()))

    def _redispatch(self) -> pd.DataFrame:
        """Moves from the copper plate. Up is more injection: more sold, or less bought."""
        sums, positions = self._sums, self.positions
        columns = {
            "participant": positions.participant,
            "bus": self.case.table("buses")["bus"][positions.bus],
            "side": sides(positions.sign),
            "up_mwh": sums["up_mwh"],
            "down_mwh": sums["down_mwh"],
            "cost": sums["redispatch_cost"],
        }
        moved = (sums["up_mwh"] + sums["down_mwh"] > ZERO_MWH) | (
            np.abs(sums["redispatch_cost"]) > ZERO_MONEY
        )
        return self._frame({name: values[moved] for name, values in columns.items()})

    def _periods(self) -> pd.DataFrame:
        series = {name: self.series(name) for name in self._series}
        return self._frame({"period": self.case.period_index, **series})

    def _monthly(self) -> pd.DataFrame:
        periods = self._periods().assign(hours=self.case.calendar.counted_h)
        months = pd.Series(months_of(self.case.periods), name="month")
        spent = (
            (periods["load_weighted_price"] * periods["volume_mwh"])
            .groupby(months)
            .sum(min_count=1)
        )
        table = periods.drop(columns="period").groupby(months).agg(lambda v: v.sum(skipna=False))
        table["load_weighted_price"] = _ratio(spent.to_numpy(), table["volume_mwh"].to_numpy())
        table["min_price"] = periods["min_price"].groupby(months).min()
        table["max_price"] = periods["max_price"].groupby(months).max()
        return table[["hours", *table.columns[:-1]]].reset_index()

    def _bus_prices(self) -> pd.DataFrame:
        buses, sums = self.case.table("buses"), self._sums
        columns = {
            "bus": buses["bus"],
            "zone": buses["zone"],
            "mean_price": sums["bus_price"] / self.case.calendar.counted_h.sum(),
            "load_weighted_price": _ratio(sums["bus_spent"], sums["bus_bought"]),
            "min_price": self._lowest,
            "max_price": self._highest,
        }
        return self._frame(columns)

    def _price_duration(self) -> pd.DataFrame:
        """Each price is reached or passed for so many hours."""
        names = ("load_weighted_price", "min_price", "max_price")
        counted_h, hours, columns = self.case.calendar.counted_h, None, {}
        for name in names:
            order = np.argsort(-self.series(name), kind="stable")
            reached_h = np.cumsum(counted_h[order])
            hours = reached_h if hours is None else hours
            place = np.searchsorted(reached_h, hours * (1 - HOURS_SHARE))
            columns[name] = self.series(name)[order[place]]
        return self._frame({"hours": hours, **columns})

    def _priced(self, columns: dict[str, Any]) -> dict[str, Any]:
        """Without costs, only the physical figures mean anything."""
        if self.case.settings.has_costs:
            return columns
        physical = ("_mwh", "hours", "hours_binding")
        return {
            name: values * np.nan
            if np.asarray(values).dtype.kind == "f" and not name.endswith(physical)
            else values
            for name, values in columns.items()
        }

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        priced = {
            name: np.asarray(values) if name != "period" else values
            for name, values in self._priced(columns).items()
        }
        return pd.DataFrame(
            {name: v.round(8) + 0.0 if v.dtype.kind == "f" else v for name, v in priced.items()}
        )


def _ratio(top: Any, bottom: Any) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=np.asarray(bottom) > 0)
