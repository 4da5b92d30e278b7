"""Settles financial transmission rights, and asks whether the rent can pay for them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import by_bus
from gridmarket.accounts.result import Result
from gridmarket.case import Table, TableSpec
from gridmarket.case.arrays import total_by
from gridmarket.case.order_book import OrderBook
from gridmarket.case.periods import EVERY, index_periods
from gridmarket.case.schema import PERIOD, amount, flag, label, number, text
from gridmarket.case.titles import Titles
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.tables.reader import read_table
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import Setup, set_up
from gridmarket.studies.common import live_result
from gridmarket.studies.transmission_rights.feasibility import OVERLOADS, HeldRights, markets_of
from gridmarket.studies.variants import CENT, heading, money
from gridmarket.transmission.base import Transmission

RIGHTS = TableSpec(
    "rights",
    "Financial transmission rights: each pays quantity × (price at to_bus − price at from_bus).",
    (
        label("from_bus", "the source"),
        label("to_bus", "the sink"),
        amount("quantity_mw", "size of the right", None),
        text("right", "a name; empty: its row"),
        text("holder", "who owns it"),
        flag("option", "true: it is never charged; false: an obligation"),
        number("price", "what the holder paid, per MWh", 0.0),
        PERIOD,
    ),
)

Networks = Callable[[int], tuple[Transmission, int]]
"""For a period: its network, and its row in that network's bounds."""


def transmission_rights(case: Any, rights: Any, **keywords: Unpack[ClearOptions]) -> Result:
    """Settle a portfolio, and test its simultaneous feasibility and revenue adequacy.

    Args:
        case: A case to clear, or a result, saved or not, to settle against.
        rights: A table with `from_bus`, `to_bus` and `quantity_mw`, and optionally `right`,
            `holder`, `option`, `price` and `period`.
        **keywords: As for `clear`.
    """
    setup = set_up(case, given_options(**keywords), needs_costs=True)
    notes: list[str] = []
    table = read_table(rights, RIGHTS, currency=setup.case.currency, notes=notes)
    if not len(table):
        raise InputError(f"{table.origin} has no rows.")
    if setup.known.get("network") == "copper-plate":
        raise InputError("A copper plate has one price and no rent, so rights pay nothing on it.")
    result = setup.result or live_result(setup)
    book, networks = _networks(result, setup)
    ends, when = _ends(book, networks, table), index_periods(table, book.case.periods)
    periods, payout, funded = _settle(result, table, ends, when)
    overloads, share = _test(book, networks, table, ends, when)
    periods["feasible"] = ~periods["period"].isin(overloads["period"])
    periods["feasible_share"] = share.round(6)
    counted_h = book.case.calendar.counted_h
    hours = np.where(when == EVERY, counted_h.sum(), counted_h[when])
    paid = table["price"] * table["quantity_mw"] * hours
    settled = table.frame().assign(
        right=np.where(table["right"] == "", table.rows.astype(str), table["right"]),
        payout=payout.round(6) + 0.0,
        funded=funded.round(6) + 0.0,
        profit=(funded - paid).round(6) + 0.0,
    )
    settled = settled[["right", "holder", *settled.columns.drop(["right", "holder"])]]
    if np.isnan(payout).any():
        notes.append(
            Caution(
                "payout-unknown",
                "A price at one end of these rights is unknown, and so is their payout: "
                f"{listing(settled['right'][np.isnan(payout)])}.",
            )
        )
    if abs(result.summary["losses_mwh"]) > 1e-9:
        notes.append(
            Caution(
                "rights-ignore-losses",
                "Rights hedge congestion alone and are tested without losses, so a feasible "
                "portfolio may not be fully funded.",
            )
        )
    untested = {
        "the output of a seller that may fail": _loses_sellers(networks(0)[0]),
        "a plug-in's limit": (result.constraints["kind"] == "plug-in").any(),
    }
    if named := " or ".join(cause for cause, applies in untested.items() if applies):
        text = f"The test does not see {named}, so a feasible portfolio may not be fully funded."
        notes.append(Caution("rights-limits-untested", text))
    totals = periods[["congestion_rent", "payout", "shortfall"]].sum(skipna=False)
    left = totals["congestion_rent"] - totals["payout"]
    summary = {
        "status": result.summary["status"],
        **heading(result),
        "rights": len(table),
        "payout": round(float(totals["payout"]), 6),
        "congestion_rent": result.summary["congestion_rent"],
        "shortfall": round(float(np.maximum(-left, 0)), 6) + 0.0,
        "surplus": round(float(np.maximum(left, 0)), 6) + 0.0,
        "revenue_adequate": None if np.isnan(left) else bool(left > -CENT),
        "periods_short": int((periods["shortfall"] > CENT).sum()),
        "feasible": not len(overloads),
        "feasible_share": float(periods["feasible_share"].min(skipna=False)),
        "warnings": [*result.warnings, *notes],
    }
    summary["findings"] = list(_findings(summary, overloads, Titles(result.case)))
    holders = settled.groupby("holder", sort=False)[["payout", "funded", "profit"]]
    tables = {
        "rights": settled,
        "holders": holders.agg(lambda column: column.sum(skipna=False)).reset_index(),
        "overloads": overloads,
        "periods": periods,
    }
    return setup.conclude(Result("transmission-rights", summary, tables, result.case))


def _loses_sellers(network: Transmission) -> bool:
    return bool(len(network.outage_names) and len(network.contingencies.sellers))


def _networks(result: Result, setup: Setup) -> tuple[OrderBook, Networks]:
    """The limits that the market was cleared under. For a saved result they are worked out anew."""
    if isinstance(result, LiveResult):
        return result.book, _by_period((part.span, part.network) for part in result.cleared_spans)
    case, summary, options = setup.case, result.summary, setup.known | {"losses": None}
    if "contingencies" in setup.unsaved:
        options["contingencies"] = "n-1"  # the one list that its count of outages can confirm
    operator = MarketOperator(**options)
    plan = operator.plan(case)
    if plan.facts.get("outages") != summary.get("outages"):
        raise InputError("Give the contingencies that this result was cleared with.")
    # A flow-based domain rests on a nodal clearing, whose search may end elsewhere this time.
    searched = summary["network"] == "flow-based" and "mip_gap" in summary
    if summary["network"] != "nodal" and (searched or setup.unsaved or "options" not in summary):
        _require_same_prices(operator.clear(case, baseline=False), result)
    return OrderBook(plan.case), _by_period([(case.span, plan.network(case.span))])


def _require_same_prices(again: Result, result: Result) -> None:
    new, old = (by_bus(run, "prices", lambda rows: rows["price"]) for run in (again, result))
    if not np.allclose(new, old, equal_nan=True):
        raise InputError(
            f"The limits of this {result.summary['network']} result cannot be told from it. Give "
            "the options that it was cleared with."
        )


def _by_period(
    networks: Iterable[tuple[range, Transmission]],
) -> Callable[[int], tuple[Transmission, int]]:
    models = [
        model.during(range(row, row + 1)) if len(model.lower) > 1 else model
        for span, network in networks
        for stretch, model in network.stretches(len(span))
        for row in range(len(stretch))
    ]
    return lambda period: (models[period], 0)


def _ends(book: OrderBook, networks: Networks, table: Table) -> np.ndarray:
    """The source and sink bus of each right."""
    buses = book.case.table("buses")
    names = ("from_bus", "to_bus")
    ends = np.array([pd.Index(buses["bus"]).get_indexer(table[end]) for end in names])
    for end, bus in zip(names, ends, strict=True):
        table.refuse(
            (bus < 0) | ~buses["in_service"][bus], f"{end} {{{end}}} is not a bus in service."
        )
    groups = {id(own := networks(period)[0].group): own for period in book.case.span}.values()
    markets = np.array([markets_of(book, group) for group in groups])
    table.refuse(ends[0] == ends[1], "the right starts and ends at bus {to_bus}.")
    table.refuse(
        (markets[:, ends[0]] != markets[:, ends[1]]).all(axis=0),
        "no branch or link joins bus {from_bus} to {to_bus}.",
    )
    return ends


def _settle(
    result: Result, table: Table, ends: np.ndarray, when: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Each period's accounts, what each right is owed, and what the rent can pay it.

    The rent of the whole horizon, with what obligations are charged, is shared pro rata among
    positive payouts.
    """
    case = result.case
    assert case is not None
    price = by_bus(result, "prices", lambda rows: rows["price"] - rows["loss"])
    owed, charged = np.zeros((2, len(table)))
    payout, counted_h = np.zeros(len(price)), case.calendar.counted_h
    for period, row in enumerate(price):
        spread = row[ends[1]] - row[ends[0]]
        spread = np.where(table["option"], np.maximum(spread, 0), spread)
        held = (when == EVERY) | (when == period)
        due = np.where(held, spread * table["quantity_mw"] * counted_h[period], 0.0)
        owed, charged = owed + np.maximum(due, 0), charged - np.minimum(due, 0)
        payout[period] = due.sum()
    rent = result.periods["congestion_rent"].to_numpy()
    ratio = 1.0 if owed.sum() == 0 else np.clip((rent.sum() + charged.sum()) / owed.sum(), 0, 1)
    periods = pd.DataFrame(
        {
            "period": case.period_index,
            "congestion_rent": rent,
            "payout": payout.round(6) + 0.0,
            "shortfall": np.maximum(payout - rent, 0).round(6) + 0.0,
        }
    )
    return periods, owed - charged, owed * ratio - charged


def _test(
    book: OrderBook, networks: Networks, table: Table, ends: np.ndarray, when: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Periods with the same rights and limits share one test."""
    count, total = book.bus_count, len(book.case.periods)
    links, share = book.links(range(total)), np.ones(total)
    shift_deg = np.array(
        [
            book.case.values("branches", f"shift_{end}_deg", range(total), book.shifters)
            for end in ("min", "max")
        ]
    )
    tested: dict[Any, tuple[pd.DataFrame, float]] = {}
    parts = []
    for period in range(total):
        held = np.flatnonzero(((when == EVERY) | (when == period)) & (table["quantity_mw"] > 0))
        if not len(held):
            continue
        network, now = networks(period)
        mw, (source, sink) = table["quantity_mw"][held], ends[:, held]
        path = np.where(table["option"][held], source * count + sink, -1)
        bounds = links.min_mw[period], links.max_mw[period], shift_deg[:, period]
        key = (id(network), now, *(part.tobytes() for part in (mw, source, sink, path, *bounds)))
        if key not in tested:
            row = np.unique(np.append(path, -1), return_inverse=True)[1][:-1]
            cells = np.append(row * count + source, row * count + sink)
            injection_mw = total_by(np.append(mw, -mw)[None], cells, (row.max() + 1) * count)
            tested[key] = HeldRights(
                book, network, now, injection_mw.reshape(-1, count), *bounds
            ).test()
        found, share[period] = tested[key]
        if len(found):
            parts.append((period, found))
    if not parts:
        return pd.DataFrame(columns=["period", *OVERLOADS]), share
    overloads = pd.concat([found for _, found in parts], ignore_index=True)
    place = np.repeat([period for period, _ in parts], [len(found) for _, found in parts])
    overloads.insert(0, "period", book.case.period_index[place])
    return overloads, share


def _findings(summary: Mapping[str, Any], overloads: pd.DataFrame, titles: Titles) -> Iterator[str]:
    payout, rent, short, left = (
        money(summary[key], summary["currency"])
        for key in ("payout", "congestion_rent", "shortfall", "surplus")
    )
    if summary["revenue_adequate"] is None:
        yield "Some prices are unknown, so revenue adequacy cannot be judged."
    else:
        end = f"{left} is left over" if summary["revenue_adequate"] else f"{short} is unfunded"
        yield f"The rights are owed {payout} from a congestion rent of {rent}: {end}."
    if summary["periods"] > 1 and summary["periods_short"]:
        yield "The rent falls short in {periods_short:,} of {periods:,} periods.".format(**summary)
    if summary["feasible"]:
        yield "The portfolio is simultaneously feasible."
        return
    worst = overloads.loc[overloads["overload_mw"].idxmax()]
    after = f" after the outage of {titles.the_line(worst['outage'])}" if worst["outage"] else ""
    yield (
        f"The portfolio is not simultaneously feasible: it overloads "
        f"{titles.the_line(worst['constraint'])} by {worst['overload_mw']:,.6g} MW{after}."
    )
    if np.isnan(summary["feasible_share"]):
        yield "No share of it fits: phase shifts or least link flows pass a limit by themselves."
    else:
        yield f"Cut to {summary['feasible_share']:.2%} of every right, it would be."
