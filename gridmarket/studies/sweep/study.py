"""Clears one market over a range of offers, capacity, demand or a limit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import by_bus, in_blocks, parts_of, traded_mw
from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.order_book import BUY, SELL
from gridmarket.case.table import as_label
from gridmarket.errors import Caution, InfeasibleError, InputError, listing, one_of
from gridmarket.formats.atomic import PathLike
from gridmarket.horizon.fingerprint import digest
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.worker import Failure, Variant
from gridmarket.studies.sweep import levers
from gridmarket.studies.sweep.true_cost import overstatement, prices_co2
from gridmarket.studies.variants import (
    CENT,
    heading,
    money,
    new_warnings,
    rounded,
)

VARY = ("price", "markup", "withhold", "demand", "limit")
MAX_VALUES = 100_000

_APPLIES = {
    "participants": VARY[:4],
    "step": VARY[:3],
    "percent": ("markup", "withhold"),
    "zone": ("demand",),
    "branch": ("limit",),
}
_AS_CLEARED = (
    *("congestion_rent", "load_payment", "volume_mwh"),
    *("redispatch_up_mwh", "redispatch_down_mwh", "redispatch_cost"),
    *("load_weighted_price", "min_price", "max_price"),
)
_WHERE_GIVEN = (
    "make_whole",
    "unserved_mwh",
    "overload_mwh",
    "reserve_shortage_cost",
    "co2_t",
    "mip_gap",
)


@dataclass
class _SweepPoint:
    figures: dict[str, Any]
    accounts: pd.DataFrame
    prices: pd.DataFrame


def sweep(
    case: Any,
    *,
    vary: Literal["price", "markup", "withhold", "demand", "limit"],
    values: Iterable[float],
    participants: str | Sequence[str] | None = None,
    step: int | None = None,
    branch: str | int | None = None,
    zone: str | None = None,
    percent: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Clear once for each value, and track prices, surpluses, rent and congestion cost.

    The case's own prices are the true costs. Columns that end in `_offered` take offers at face
    value, and those that end in `_true` do not. Gains are measured from the case as it stands.

    Args:
        case: A Case, anything that `load` takes, or a result with its options.
        vary: "price" (per MWh), "markup" (added per MWh), "withhold" (MW, dearest first),
            "demand" (a multiple of fixed loads and bids) or "limit" (MW).
        values: The values to try. One that does not clear is recorded, and the rest go on.
        participants: Who acts: participants or owners. For "demand", whose demand changes.
        step: One step of each participant in each period, from 0; −1 is the last. By default all.
        branch: The branch, link or interface whose limit varies.
        zone: The zone whose demand varies.
        percent: Read a mark-up or withheld capacity as a percentage.
        workers: Local processes to share the values among. The result stays the same.
        scheduler: A Dask scheduler's address, or a client, in place of local processes.
        checkpoint: A folder that keeps finished work. Run again to go on from it.
        **keywords: As for `clear`.
    """
    options = given_options(**keywords)
    one_of("vary", vary, VARY)
    listed: Any = participants if pd.api.types.is_list_like(participants) else [participants]
    names = list(dict.fromkeys(as_label(name) for name in listed if name is not None))
    given = {"participants": names or None, "step": step, "zone": zone, "branch": branch}
    _check_keywords(vary, given | {"percent": percent or None})
    levels = _levels(values, vary, percent)
    setup = set_up(case, options, needs_costs=True)
    prepared, options = setup.case, setup.options
    if vary == "limit":
        lever = levers.limit_lever(prepared, branch)
    elif vary == "demand":
        lever = levers.demand_lever(prepared, names, zone)
    else:
        lever = levers.order_lever(prepared, vary, names, step, percent)
    command = f"sweep {vary} {digest([given, percent])}"
    sharing = Sharing.of(
        workers, scheduler, checkpoint, case=prepared, options=options, command=command
    )
    with Driver(lever.case, options, sharing, kind="value", expected=len(levels)) as driver:
        return setup.conclude(_run(lever, vary, levels, driver))


def _check_keywords(vary: str, given: dict[str, Any]) -> None:
    for name, applies in _APPLIES.items():
        if given[name] is not None and vary not in applies:
            raise InputError(f"{name} applies to a sweep of {' or '.join(applies)}, not of {vary}.")
    needed = {"limit": "branch", "demand": None}.get(vary, "participants")
    if needed and given[needed] is None:
        raise InputError(f"A sweep of {vary} needs {needed}.")
    if isinstance(given["step"], bool) or not isinstance(given["step"], int | np.integer | None):
        raise InputError(f"step must be a whole number, not {given['step']!r}.")


def _levels(values: Any, vary: str, percent: bool) -> np.ndarray:
    try:
        levels = np.array(list(values) if pd.api.types.is_list_like(values) else [values], float)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be numbers: {error}.") from None
    if levels.ndim != 1 or not 0 < len(levels) <= MAX_VALUES or not np.isfinite(levels).all():
        raise InputError(f"values must be a list of 1 to {MAX_VALUES:,} finite numbers.")
    if vary not in ("price", "markup") and levels.min() < 0:
        raise InputError(f"A sweep of {vary} takes values of at least 0, not {levels.min():g}.")
    if vary == "withhold" and percent and levels.max() > 100:
        raise InputError(f"At most 100% can be withheld, not {levels.max():g}%.")
    return np.unique(levels) + 0.0


def _run(lever: levers.Lever, vary: str, levels: np.ndarray, driver: Driver) -> Result:
    case, warnings = lever.case, [*lever.case.warnings, *lever.warnings, *driver.warnings]
    reference, first_best, scarce_co2 = None, None, False
    try:
        stated = driver.whole(Variant("the case as it stands", case), baseline=True).result
        reference = _point(stated, _read(case, lever.rows[:0], False, stated), None)
        scarce_co2 = prices_co2(stated)
        warnings += stated.warnings
        # Withholding or a mark-up changes what is offered, but not what could be had.
        first_best = stated.summary["copper_plate_welfare"] if lever.movers else None
    except InfeasibleError:
        if lever.movers:
            raise
    rows, points, errors = [], {}, []
    notes: list[tuple[str, Sequence[str]]] = []
    before, interval = None, 0
    variants = [Variant(repr(value), partial(_at, lever, value)) for value in levels.tolist()]
    runs = driver.clear(variants, partial(_read, case, lever.rows, scarce_co2), baseline=True)
    for value, run in zip(levels.tolist(), runs, strict=True):
        if isinstance(run, Failure):
            rows.append({"value": value, "status": run.status, "changed": "", "note": run.reason})
            notes.append((f"{value:g}", [run.caution]))
            errors.append(run.error)
            before = None
            continue
        points[value] = point = _point(run.result, run.kept, first_best)
        notes.append((f"{value:g}", run.result.warnings))
        now, head = _state(run.kept), heading(run.result)
        changed = [name for name in now if before and not _same(now[name], before[name])]
        interval += bool(changed) or before is None
        marks = {"interval": interval, "changed": " and ".join(changed), "note": ""}
        rows.append({"value": value, **point.figures, **marks})
        before = now
    if not points:
        raise errors[0]
    if reference is None:
        value, reference = next(iter(points.items()))
        warnings.append(
            Caution(
                "reference-infeasible",
                f"The case as it stands is infeasible, so gains count from {value:g}.",
            )
        )
    valued = case.settings.voll is not None or case.settings.price_cap is not None
    if vary == "demand" and len(case.table("loads")) and not valued:
        warnings.append(
            Caution(
                "demand-unvalued",
                "Fixed load states no value, so more of it shows as less welfare and less surplus. "
                "Compare prices, rent and congestion cost, or give it a value with --voll.",
            )
        )
    tables = _tables(rows, points, reference, lever.movers)
    table = tables["sweep"]
    best = _best(table) if lever.movers else None
    moved = tables["surpluses"]["gain"].abs().groupby(tables["surpluses"]["value"]).sum().round(2)
    shown = moved.idxmax() if best is None else best["value"]
    if len(loose := table.loc[table["unique_prices"].eq(False), "value"]):
        warnings.append(
            Caution(
                "prices-not-unique",
                f"With {listing(f'{value:g}' for value in loose)}, other prices are valid too, and "
                "would share the same welfare differently. --price-ranges shows how far they "
                "reach.",
            )
        )
    tables["participants"] = _roles(tables["surpluses"], reference, shown, lever.movers)
    summary = {
        "status": "feasible" if (table["status"] == "feasible").any() else "optimal",
        **head,
        "vary": vary,
        "subject": lever.subject,
        "unit": lever.unit,
        "participants": lever.movers,
        "values": len(levels),
        "not_cleared": len(errors),
        "best_value": np.nan if best is None else float(best["value"]),
        "best_gain": np.nan if best is None else float(best["own_gain"]),
        "roles_at": float(shown),
        "warnings": [*warnings, *new_warnings(notes, warnings)],
    }
    summary["findings"] = list(_findings(summary, tables, lever))
    return Result("sweep", summary, tables, case)


def _at(lever: levers.Lever, value: float, _: Case) -> Case:
    return lever.at(value)


def _read(truth: Case, rows: np.ndarray, scarce_co2: bool, result: Result) -> dict[str, Any]:
    """What a sweep needs of a result's tables. `rows` are the orders that are repriced."""
    prices = result.bus_prices[["bus", "mean_price"]].rename(columns={"mean_price": "price"})
    if result.summary.get("price_ranges"):
        share, sums = truth.calendar.counted_h / truth.calendar.counted_h.sum(), []
        for period, part in parts_of(result, "prices"):
            ends = part[["price_low", "price_high"]].mul(share[period], axis=0)
            sums.append(ends.groupby(part["bus"], sort=False).sum(min_count=1))
        ends = pd.concat(sums).groupby("bus", sort=False).sum(min_count=1)
        prices = prices.join(ends, on="bus")
    positions, quantity_mw = traded_mw(result)
    return {
        "over": overstatement(result, truth, rows, keep_co2=scarce_co2 or prices_co2(result)),
        "settlement": result.settlement,
        "mean_prices": prices,
        "prices": by_bus(result, "prices", lambda rows: rows["price"]),
        "positions": [positions.participant, positions.bus, positions.sign],
        "quantity_mw": quantity_mw,
    }


def _point(result: Result, read: dict[str, Any], first_best: float | None) -> _SweepPoint:
    summary, over = result.summary, read["over"]
    sold, bought = (over.loc[over["sign"] == sign, "amount"].sum() for sign in (SELL, BUY))
    welfare = summary["welfare"] + sold + bought
    figures = {
        "status": summary["status"],
        "welfare_offered": summary["welfare"],
        "welfare_true": welfare,
        "efficiency_loss_offered": summary["efficiency_loss"],
        "efficiency_loss_true": summary["efficiency_loss"]
        if first_best is None
        else first_best - welfare,
        "producer_surplus_offered": summary["producer_surplus"],
        "producer_surplus_true": summary["producer_surplus"] + sold,
        "consumer_surplus_offered": summary["consumer_surplus"],
        "consumer_surplus_true": summary["consumer_surplus"] + bought,
        **{name: summary[name] for name in (*_AS_CLEARED, *_WHERE_GIVEN) if name in summary},
        "unique_prices": summary["unique_prices"],
    }
    settled = read["settlement"].set_index("participant")
    hidden = over.groupby("participant")["amount"].sum().reindex(settled.index, fill_value=0.0)
    accounts = settled[["side"]].assign(
        surplus=settled["surplus"] + hidden,
        surplus_offered=settled["surplus"],
        make_whole=settled.get("make_whole", 0.0),
    )
    return _SweepPoint(figures, accounts, read["mean_prices"])


def _state(read: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """With a row for each period."""
    who = pd.MultiIndex.from_arrays(read["positions"])
    return {
        "prices": pd.DataFrame(read["prices"], copy=False),
        "dispatch": pd.DataFrame(read["quantity_mw"], columns=who, copy=False),
    }


def _same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    for span in in_blocks(range(len(one))):
        during = slice(span.start, span.stop)
        pair = one[during], other[during]
        if not one.columns.equals(other.columns):
            pair = pair[0].align(pair[1], fill_value=0.0)
        if not np.allclose(*pair, rtol=1e-7, atol=1e-4, equal_nan=True):
            return False
    return True


def _tables(
    rows: list[dict[str, Any]],
    points: dict[float, _SweepPoint],
    reference: _SweepPoint,
    movers: list[str],
) -> dict[str, pd.DataFrame]:
    stated, parts = reference.accounts, []
    for value, point in points.items():
        now = point.accounts.drop(columns="side").reindex(stated.index, fill_value=0.0)
        gain = now["surplus"] + now["make_whole"] - stated["surplus"] - stated["make_whole"]
        parts.append(now.assign(value=value, gain=gain).reset_index())
    columns = ["value", "participant", "surplus", "gain", "surplus_offered", "make_whole"]
    surpluses = rounded(pd.concat(parts, ignore_index=True)[columns], keep=["value"])
    table = pd.DataFrame(rows)
    table["interval"] = table["interval"].astype("Int64")
    table["welfare_change"] = table["welfare_true"] - reference.figures["welfare_true"]
    table["rent_change"] = table["congestion_rent"] - reference.figures["congestion_rent"]
    if movers:
        gains = surpluses[surpluses["participant"].isin(movers)].groupby("value")["gain"]
        table["own_gain"] = table["value"].map(gains.agg(lambda gain: gain.sum(skipna=False)))
    first, last = ["value", "status", "interval", "changed"], ["unique_prices", "note"]
    table = table[[*first, *table.columns.drop([*first, *last]), *last]]
    table = rounded(table, keep=["value", "mip_gap"])
    kept = ("load_weighted_price", "congestion_rent", "welfare_true", "efficiency_loss_true")
    intervals = table.groupby("interval", as_index=False).agg(
        from_value=("value", "min"),
        to_value=("value", "max"),
        points=("value", "size"),
        **{name: (name, "first") for name in kept},
    )
    prices = pd.concat([point.prices.assign(value=value) for value, point in points.items()])
    return {
        "sweep": table,
        "prices": prices[["value", *reference.prices.columns]].reset_index(drop=True),
        "surpluses": surpluses if "make_whole" in table else surpluses.drop(columns="make_whole"),
        "intervals": intervals[intervals["points"] > 1].reset_index(drop=True),
    }


def _best(table: pd.DataFrame) -> pd.Series | None:
    """The lowest value at which those who act gain most, if they gain at all."""
    gain = table["own_gain"]
    return table[gain > gain.max() - CENT].iloc[0] if gain.max() > CENT else None


def _roles(
    surpluses: pd.DataFrame, reference: _SweepPoint, value: float, movers: list[str]
) -> pd.DataFrame:
    """A free rider gains from what others do."""
    table = reference.accounts[["side"]].copy()
    gains = surpluses.groupby("participant")["gain"]
    gain = surpluses[surpluses["value"] == value].set_index("participant")["gain"]
    acts = table.index.isin(movers)
    table["role"] = np.select(
        [gain.isna(), gain < -CENT, gain <= CENT, acts | (not movers)],
        ["unknown", "loser", "unaffected", "gainer"],
        "free rider",
    )
    table = table.assign(acts=acts, gain=gain, least_gain=gains.min(), most_gain=gains.max())
    return table.sort_values("gain", ascending=False, kind="stable").reset_index()


def _findings(
    summary: dict[str, Any], tables: dict[str, pd.DataFrame], lever: levers.Lever
) -> Iterator[str]:
    table, roles, currency = tables["sweep"], tables["participants"], summary["currency"]
    cleared = table[table["interval"].notna()].set_index("value")
    shown, top = summary["roles_at"], cleared.index[-1]

    def level(value: float) -> str:
        return f"{value:,.6g}{'' if lever.unit in ('%', '×') else ' '}{lever.unit}"

    if summary["best_gain"] > 0:
        true_prices = np.unique(lever.true_prices)
        single = summary["vary"] == "price" and len(true_prices) == 1
        markup = f" ({shown - true_prices[0]:+,.6g} on the true price)" if single else ""
        edge = " It is the last value tried, so more may pay more." * bool(shown == top)
        yield (
            f"The most profitable {lever.subject} is {level(shown)}{markup}: it gains "
            f"{money(summary['best_gain'], currency)} at true cost.{edge * (len(table) > 1)}"
        )
    elif lever.movers and cleared["own_gain"].notna().any():
        yield f"No value tried for the {lever.subject} pays better than the true offer."
    row = cleared.loc[shown]
    moves = [
        f"{name} {'falls' if change < 0 else 'rises'} by {money(abs(change), currency)}"
        if abs(change) > CENT
        else f"{name} does not change"
        for name, change in (("true welfare", row["welfare_change"]), ("rent", row["rent_change"]))
        if not np.isnan(change)
    ]
    yield f"At {level(shown)}, {' and '.join(moves)}."
    if lever.movers and not np.isnan(row["efficiency_loss_true"]):
        yield (
            f"The congestion cost there is {money(row['efficiency_loss_true'], currency)} at true "
            f"cost, and {money(row['efficiency_loss_offered'], currency)} at offered prices."
        )
    loss = cleared["efficiency_loss_true"]
    steady = loss.index[((loss - loss[top]).abs() < CENT)[::-1].cummin()[::-1]]
    if 1 < len(steady) < len(loss):
        yield (
            f"The true congestion cost levels off at {money(loss[top], currency)}, from "
            f"{level(steady[0])} to the last value that clears."
        )
    groups = {
        role: roles.loc[roles["role"] == role, "participant"][:: -1 if role == "loser" else 1]
        for role in ("gainer", "free rider", "loser")
    }
    if named := [f"{r.capitalize()}s: {listing(who)}." for r, who in groups.items() if len(who)]:
        yield " ".join(named)
    flat = tables["intervals"]
    if spans := [f"{a:,.6g} to {level(b)}" for a, b in flat[["from_value", "to_value"]].to_numpy()]:
        yield f"Prices and dispatch are the same at each value from {listing(spans)}."
    if len(failed := table.loc[table["interval"].isna(), "value"]):
        yield f"The market does not clear at {listing(map(level, failed))}."
