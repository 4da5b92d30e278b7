"""Who moves to serve one more MW at a bus, found by clearing again with a little more demand."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.arrays import first_of
from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.errors import InfeasibleError
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.ties import cut_to
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel, long_table
from gridmarket.plugins.block_book import BlockBook
from gridmarket.plugins.storage import StorageData
from gridmarket.studies.common import HeldDecisions, hours_of
from gridmarket.studies.priced_limits import lost_seller_factors

_PROBE_MW = 0.01
_COLUMNS = ["period", "participant", "bus", "side", "price", "response_mw", "held_by"]
_PARTS = ["fuel_cost", "carbon_cost", "opportunity_cost"]
_OTHER_COLUMNS = ["period", "kind", "name", "price", "response_mw"]
_DERIVING = ("margin", "min_ram", "shift_keys", "critical_branches")


def marginal_moves(
    result: LiveResult, bus: str, period: Any, price: float, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The moves of orders, those of reserve and priced links, and what must be said of them.

    What the price takes as given stays so: integer decisions, a flow-based domain, and all that
    earlier windows of a rolling horizon chose.
    """
    if (rule := result.summary.get("pricing", "fixed")) != "fixed":
        why = (
            f"This is a {rule} price. It includes a share of fixed costs, so no single order "
            "sets it."
        )
        return _no_moves(why)
    case, window = result.case, result.summary.get("window")
    assert case is not None
    chosen = MarketOperator(**options).options
    plugins, plain = list(chosen.plugins), not chosen.plugins_for(case)
    # The domain is stated below, so that it no longer rests on the other periods.
    if plain:
        case = cut_to(case, [period], replace(chosen, network="nodal"))
    kept = {**options, "block_rule": "welfare", "price_ranges": False}
    if result.summary["network"] == "flow-based" and not len(case.table("domain")):
        case = case.replace(domain=_domain(result, case.periods))
        kept |= dict.fromkeys(_DERIVING) if len(case.table("domain")) else {}
    # A window's lookahead has decisions that the result does not keep, so it is searched again.
    if "mip_gap" in result.summary and not window:
        plugins.append(HeldDecisions(result, chosen.plugins_for(case)))

    def probed(mw: float, like: _Probe | None) -> _Probe:
        probe = _Probe(result, bus, period, window, mw, like)
        with suppress(InfeasibleError):  # in a later window, it is beside the point
            MarketOperator(**kept | {"plugins": [*plugins, probe]}).clear(case, baseline=False)
        return probe

    before = probed(0.0, None)
    for mw in (_PROBE_MW, -_PROBE_MW) if before.values else ():
        if not (after := probed(mw, before)).values:
            continue
        table = _tidied(_moves(result, before, after), [*_COLUMNS, *_PARTS], mw)
        others = _tidied(_other_moves(result, before, after), _OTHER_COLUMNS, mw)
        own_h = case.calendar.counted_h[case.periods.index(period)]
        for moves, sign in ((table, np.where(table["side"] == "sell", 1, -1)), (others, 1)):
            moves["cost"] = (
                sign * moves["price"] * moves["response_mw"] * hours_of(case, moves) / own_h
            )
        notes = ["No more can be served here, so these are the moves for the last MW."] * (mw < 0)
        if window and table["period"].isin(before.periods[window:]).any():
            notes.append(
                "Moves in the lookahead are this window's plan, which the next may change."
            )
        return (
            table,
            others,
            [*notes, *_rest(result, np.append(table["cost"], others["cost"]), price)],
        )
    why = "Demand here can neither rise nor fall, so no order is marginal."
    return _no_moves(why)


def _no_moves(why: str) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    columns = ([*_COLUMNS, *_PARTS, "cost"], [*_OTHER_COLUMNS, "cost"])
    return pd.DataFrame(columns=columns[0]), pd.DataFrame(columns=columns[1]), [why]


def _tidied(parts: Iterable[pd.DataFrame], columns: list[str], mw: float) -> pd.DataFrame:
    """Moves per MW, the largest first."""
    filled = [part.reindex(columns=columns, fill_value=0.0) for part in parts if len(part)]
    if not filled:
        return pd.DataFrame(columns=columns).astype({"price": float, "response_mw": float})
    table = pd.concat(filled, ignore_index=True)
    table["response_mw"] = (table["response_mw"] / mw).round(5)
    table = table[table["response_mw"].abs() > 1e-4]
    order = np.argsort(-table["response_mw"].abs().to_numpy(), kind="stable")
    return table.iloc[order].reset_index(drop=True)


class _Probe(Plugin):
    """Adds `mw` of demand in the one solve that prices a period, and notes that solve's values.

    The integer variables are held at those of `like`.
    """

    couples_periods = False

    def __init__(
        self,
        result: LiveResult,
        bus: str,
        period: Any,
        window: int | None,
        mw: float,
        like: "_Probe | None",
    ) -> None:
        self._result, self._bus, self._period, self._window = result, bus, period, window
        self._mw, self._like = mw, like
        self.steps = pd.DataFrame()
        self.periods: tuple[Any, ...] = ()
        self.values: dict[str, np.ndarray] = {}
        """Empty until that solve has succeeded."""
        self.book: OrderBook
        self.span, self.link_mw = range(0), np.zeros((0, 0))

    def _prices_period(self, model: MarketModel) -> bool:
        return self._period in model.periods[: self._window]

    def build(self, model: MarketModel) -> None:
        mw = np.zeros((len(model.periods), 1))
        if self._prices_period(model):
            mw[model.periods.index(self._period)], self.values = self._mw, {}
            for name, variable in model.variables.items():
                if self._like and variable.attributes["integer"] and name in self._like.values:
                    model.constrain(f"probed {name}", variable == self._like.values[name].round())
        position = model.join(["one more MW"], [self._bus], ["buy"])
        model.trade(position, model.variable("probe_mw", position, lower=mw, upper=mw))

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        model = solved.model
        if self._prices_period(model):
            self.periods, self.book, self.span = model.periods, model.book, model.span
            if len(links := model.book.link_names):
                self.link_mw = solved.value(model.flow_mw(links))
            steps = self._result.lookup("steps", start=model.periods[0], end=model.periods[-1])
            self.values = {name: solved.value(name) for name in model.variables}
            names = list(dict.fromkeys(steps["participant"]))
            accepted_mw = (
                solved.value(model.steps(names, loads=True).accepted_mw) if names else np.zeros(0)
            )
            self.steps = steps.assign(planned_mw=accepted_mw)
        return {}


def _domain(result: LiveResult, periods: tuple[Any, ...]) -> pd.DataFrame:
    """The derived domain of these periods, as a table. Derived again, it would move with demand."""
    assert result.case is not None
    labels, parts = result.case.period_index, []
    wanted = labels.isin(periods)
    for cleared in result.cleared_spans:
        network: Any
        for span, network in cleared.network.stretches(len(cleared.span)):
            first = cleared.span[span.start]
            rows = np.flatnonzero(wanted[first : first + len(span)])
            row, branch, zone = np.indices((len(rows), *network.ptdf.shape)).reshape(3, -1)
            now = rows[row]
            columns = {
                "branch": network.names[branch],
                "zone": network.zones.names[zone],
                "ptdf": network.ptdf[branch, zone],
                "ram_mw": network.upper[now, branch],
                "ram_reverse_mw": -network.lower[now, branch],
                "period": labels[first + now],
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _moves(result: LiveResult, before: _Probe, after: _Probe) -> Iterator[pd.DataFrame]:
    """The MW by which steps, storage and partly accepted blocks differ between two solves."""
    book, span, steps = before.book, before.span, before.steps
    case, laid, periods = (
        book.case,
        book.steps(span),
        book.case.period_index[span.start : span.stop],
    )
    stated = case.values("orders", "price", span)
    burning = np.flatnonzero(laid.order < stated.shape[1])
    burnt = np.zeros(len(laid))
    burnt[burning] = laid.price[burning] - stated[laid.period[burning], laid.order[burning]]
    carbon = book.co2_t_per_mwh(laid, span) * (case.settings.carbon_price or 0.0)
    held_by, wedge = _held_by(result, before.periods)
    yield steps.assign(
        price=steps["price"] + laid.slope * steps["planned_mw"],
        held_by=held_by,
        response_mw=after.steps["planned_mw"] - steps["planned_mw"],
        **dict(zip(_PARTS, np.round([burnt - carbon, carbon, wedge], 6) + 0.0, strict=True)),
    )
    if len(storage := case.table("storage")):
        labels, data = (
            {name: storage[name] for name in ("participant", "bus")},
            StorageData(case, span),
        )
        stored = result.storage[result.storage["period"].isin(periods)]
        value = stored["stored_value"].to_numpy().reshape(len(span), -1)
        value = value / case.calendar[span].hours[:, None]
        for side, name, per_mw_h in (
            ("sell", "discharge_mw", data.drain_h),
            ("buy", "charge_mw", data.gain_h),
        ):
            columns = {
                "price": data.price * (side == "sell"),
                "response_mw": after.values[name] - before.values[name],
                "opportunity_cost": (value * per_mw_h).round(6) + 0.0,
            }
            yield long_table(periods, labels, columns).assign(side=side, held_by="storage")
    if "block_ratio" in before.values:
        yield _block_moves(case, after.values["block_ratio"] - before.values["block_ratio"])


def _block_moves(case: Case, change: np.ndarray) -> pd.DataFrame:
    book, when = BlockBook(case), case.period_of("blocks")
    options = np.flatnonzero(book.heads["min_ratio"][book.block] < 1)
    profile = book.profile_mw[options].tocoo()
    block = book.block[options[profile.row]]
    own = pd.Index(book.names).get_indexer(case.table("blocks")["block"])
    row = np.tile(first_of(own), (len(case.periods), 1))
    row[when[when >= 0], own[when >= 0]] = np.flatnonzero(when >= 0)
    columns = {
        "period": case.period_index[profile.col],
        "participant": book.participant[block],
        **{name: book.heads[name][block] for name in ("bus", "side")},
        "price": case.values("blocks", "price", case.span)[profile.col, row[profile.col, block]],
        "response_mw": change[profile.row] * profile.data,
        "held_by": "block " + book.names[block],
    }
    return pd.DataFrame(columns)


def _other_moves(result: Result, before: _Probe, after: _Probe) -> Iterator[pd.DataFrame]:
    """Reserve that is held or missing, and what is sent over links that have a price."""
    book, span = before.book, before.span

    def table(kind: str, names: np.ndarray, price: np.ndarray, mw: np.ndarray) -> pd.DataFrame:
        columns = {"price": price, "response_mw": mw.reshape(price.shape, order="F")}
        return long_table(before.periods, {"name": names}, columns).assign(kind=kind)

    def change(name: str) -> np.ndarray:
        return after.values[name] - before.values[name]

    if "reserve_mw" in before.values:
        offers = book.reserve_offers(span)
        names = offers.product + " from " + offers.participant
        yield table("reserve", names, offers.price, change("reserve_mw"))
    if "reserve_shortage_mw" in before.values:
        needs = book.requirements(span)
        names = needs.product + np.where(needs.zone == "", "", " in " + needs.zone)
        yield table("reserve shortage", names, needs.shortage_price, change("reserve_shortage_mw"))
    if before.link_mw.size and result.summary["network"] != "copper-plate":
        links = book.links(span)
        old_mw, new_mw = (
            np.where(book.two_way, abs(p.link_mw), p.link_mw) for p in (before, after)
        )
        price = links.price + links.price_slope * old_mw
        yield table("link", book.link_names, price, (new_mw - old_mw) * (price != 0))


def _rest(result: Result, costs: np.ndarray, price: float) -> Iterator[str]:
    """Why the moves, at their own prices, do not come to the price."""
    summary = result.summary
    if abs(price - costs.sum()) < 0.005 + 1e-4 * np.abs(costs).sum():
        return
    causes = {
        "the penalty on overloads": "overload_mwh" in summary,
        "the value of what this window leaves for later": "coarse-targets"
        in summary["warning_codes"],
        "prices that are not unique": not summary["unique_prices"],
    }
    named = " or ".join(cause for cause, applies in causes.items() if applies)
    named = named or f"a plug-in's costs, or a limit reached within {_PROBE_MW:g} MW"
    yield f"These moves cost {costs.sum():,.2f}. The difference from the price comes of {named}."


def _held_by(result: LiveResult, periods: tuple[Any, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For their steps: the priced constraints that part each from its bus's price, and by what."""
    names, totals, wanted = [], [], result.book.case.period_index.isin(periods)
    for place, span in enumerate(result.cleared_spans.periods):
        if not (then := wanted[span.start : span.stop]).any():
            continue
        cleared, kept = result.cleared_spans[place], then[result.book.steps(span).period]
        own, total = np.full(len(cleared.accepted_mw), "", dtype=object), 0.0 * cleared.accepted_mw
        for name, wedge in _step_wedges(result.book, cleared).items():
            hit = np.abs(wedge) > 1e-6
            own[hit] = np.where(own[hit] == "", name, own[hit] + ", " + name)
            total += wedge
        names.append(own[kept])
        totals.append(total[kept])
    return np.concatenate(names), np.concatenate(totals)


def _step_wedges(book: OrderBook, cleared: ClearedSpan) -> dict[str, np.ndarray]:
    """What each priced constraint adds to each step's price, beside the step's own bounds."""
    wedges = {
        name: wedge
        for name, wedge in (cleared.extras.wedges if cleared.extras else {}).items()
        if not name.startswith(("minimum output", "commitment"))
    }
    network, pricing = cleared.network, cleared.pricing
    if len(pricing.limits) and (network.kinds == "watched").any():
        lost, per_mw = lost_seller_factors(network, network.weights(pricing.limits))
        added = np.zeros((len(cleared.span), len(book.positions)))
        np.add.at(
            added, (pricing.limits.period[:, None], lost), per_mw * pricing.shadow_prices[:, None]
        )
        steps = book.steps(cleared.span)
        wedges["limits after its own loss"] = added[steps.period, steps.position]
    return wedges
