"""One run's accounts by zone, whether it is in memory or was saved."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import by_bus, in_blocks, parts_of, traded_mw
from gridmarket.accounts.result import Result
from gridmarket.case.arrays import total_by
from gridmarket.case.order_book import BUY, Positions
from gridmarket.case.zones import NO_ZONE
from gridmarket.horizon.collector import LiveResult

SEVERAL = "(several)"


@dataclass(frozen=True)
class _Trades:
    span: range
    positions: Positions
    quantity_mw: np.ndarray
    prices: np.ndarray


class ZoneAccounts:
    """`table` has a row a zone, and `home` each participant's zone. `zone_of` is by bus.

    `NO_ZONE` holds buses with no zone, and money at no bus: links' costs and the bills for reserve.
    adjusted_production_cost = cost + Σ hours × (net import × the load-weighted price, or
    − net export × the generation-weighted price).
    """

    def __init__(self, result: Result, zone_of: pd.Series) -> None:
        assert result.case is not None
        self._result, self._case, self._zone_of = result, result.case, zone_of
        bus_zone, names = pd.factorize(zone_of[self._case.table("buses")["bus"]].to_numpy())
        paid, trade = 0.0, np.zeros(len(names))
        self.load_payment = np.zeros(len(self._case.periods))
        """In each period. A result of an earlier release counts storage in its own figure."""
        for trades in _trades(result):
            positions, hours = trades.positions, self._case.calendar[trades.span].counted_h
            zone, sold_mw = bus_zone[positions.bus], trades.quantity_mw * positions.sign
            earned = np.where(np.abs(sold_mw) > 1e-9, sold_mw * trades.prices[:, positions.bus], 0)
            paid = paid + hours @ earned
            storing = positions.of_storage(self._case)
            buying = (positions.sign == BUY) & ~storing
            self.load_payment[trades.span] = -hours * earned[:, buying].sum(axis=1)
            trade += hours @ _net_import_cost(sold_mw, earned, storing, zone, len(names))
        self._positions = pd.DataFrame(
            {"participant": positions.participant, "zone": names[zone], "payment": paid}
        )
        homes = self._positions.drop_duplicates(["participant", "zone"])
        several = homes["participant"].duplicated(keep=False)
        home = homes["zone"].mask(several, SEVERAL).groupby(homes["participant"]).first()
        self.home = home.reindex(result.settlement["participant"], fill_value=NO_ZONE)
        table = _summed(self._accounts(), "zone")
        table = table.reindex(pd.Index(names).union(table.index, sort=False), fill_value=0.0)
        spent = np.bincount(zone, -np.where(buying, paid, 0.0), len(names))
        unzoned = (0, len(table) - len(names))
        self.table = table.assign(
            surplus=table["payment"] - table["cost"] + table["benefit"],
            load_payment=np.pad(spent, unzoned),
            adjusted_production_cost=table["cost"] + np.pad(trade, unzoned),
        )

    def _accounts(self) -> pd.DataFrame:
        """Rows of zone, payment, cost and benefit. Whoever trades in several zones is split."""
        columns = ["payment", "cost", "benefit"]
        accounts = self._result.settlement[columns].assign(zone=self.home.to_numpy())
        if not (several := accounts["zone"] == SEVERAL).any():
            return accounts
        names = self.home.index[several]
        paid = self._positions[self._positions["participant"].isin(names)]
        parts = [paid[["zone", "payment"]].assign(cost=0.0, benefit=0.0), *self._orders(names)]
        split = pd.concat(parts)
        rest = accounts.loc[several, columns].sum(skipna=False) - split[columns].sum(skipna=False)
        if (rest.abs() > 1e-9 * split[columns].abs().sum() + 1e-4).any():
            split = pd.concat([split, pd.DataFrame([{"zone": NO_ZONE, **rest.to_dict()}])])
        return pd.concat([accounts[~several], split])

    def _orders(self, names: pd.Index) -> Iterator[pd.DataFrame]:
        """What these participants' accepted orders cost, or are worth, in each zone."""
        result, case = self._result, self._case
        listed = "units" in result.tables
        for period, steps in parts_of(result, "steps"):
            named = steps["participant"].isin(names).to_numpy()
            steps, hours = steps[named], case.calendar.counted_h[period[named]]
            money = (steps["price"] + steps["marginal_price"]) / 2 * steps["accepted_mw"] * hours
            selling = steps["side"] == "sell"
            accounts = {
                "zone": steps["bus"].map(self._zone_of),
                "payment": 0.0,
                "cost": money * selling * (not listed),
                "benefit": money * ~selling,
            }
            if len(steps):
                yield _summed(pd.DataFrame(accounts), "zone").reset_index(names="zone")
        if listed:  # with their blocks and fixed costs
            units = result.units[result.units["participant"].isin(names)]
            zone = units["bus"].map(self._zone_of)
            yield units[["cost"]].assign(zone=zone, payment=0.0, benefit=0.0)


def _summed(table: pd.DataFrame, key: str) -> pd.DataFrame:
    """Totals by `key`, unknown where any part is."""
    values = table.drop(columns=key)
    return values.groupby(table[key].to_numpy()).agg(lambda group: group.sum(skipna=False))


def _net_import_cost(
    sold_mw: np.ndarray, earned: np.ndarray, storing: np.ndarray, zone: np.ndarray, count: int
) -> np.ndarray:
    """Periods × zones, per hour. An export counts as negative.

    Storage is no load, so its price counts only where nobody else in the zone buys.
    """
    making = sold_mw > 0
    made_mw, made, used_mw, used, load_mw, load = (
        total_by(np.where(among_them, values, 0.0), zone, count)
        for among_them in (making, ~making, ~making & ~storing)
        for values in (sold_mw, earned)
    )
    export_mw = made_mw + used_mw
    with np.errstate(divide="ignore", invalid="ignore"):
        import_price = np.where(load_mw < -1e-9, load / load_mw, used / used_mw)
        price = np.where(export_mw > 0, made / made_mw, import_price)
    return np.where(np.abs(export_mw) > 1e-9, -export_mw * price, 0.0)


def _trades(result: Result) -> Iterator[_Trades]:
    if isinstance(result, LiveResult):  # its long tables would take far longer
        for cleared in result.cleared_spans:
            yield _Trades(
                cleared.span,
                cleared.positions + result.book.loads,
                np.hstack([cleared.quantity_mw, result.book.load_mw(cleared.span)]),
                result.period_tables.known_prices(cleared),
            )
        return
    assert result.case is not None
    positions, quantity_mw = traded_mw(result)
    prices = by_bus(result, "prices", lambda rows: rows["price"])
    for span in in_blocks(result.case.span):
        during = slice(span.start, span.stop)
        yield _Trades(span, positions, quantity_mw[during], prices[during])
