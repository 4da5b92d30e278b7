"""Which limit to raise and which line to build, by clearing again with each."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import TABLES, Case, Table, TableSpec
from gridmarket.case.limits import change_limit, limited, link_directions
from gridmarket.case.schema import amount, flag, label, text
from gridmarket.case.titles import Titles
from gridmarket.errors import Caution, GridmarketError, InputError, listing
from gridmarket.formats.atomic import PathLike
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid.monitors import ratings_mw
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.common import hours_of, options_for, places_of
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.pairing import Run, noise, objective
from gridmarket.studies.driver.worker import Failure, Variant
from gridmarket.studies.ranges import borrowed_caution, gain_range
from gridmarket.studies.upgrades.loss_split import PARTS, read_periods, split_loss
from gridmarket.studies.variants import (
    CENT,
    check_number,
    heading,
    money,
    new_warnings,
    rounded,
)

_BRANCH_COLUMNS = [name for name in TABLES["branches"].names if name != "in_service"]
CANDIDATES = TableSpec(
    "candidates",
    "New lines to try, each by itself unless they share a project.",
    (
        label("branch", "a name that the case does not use"),
        *(
            replace(column, required=False, default=np.nan) if column.name == "x_pu" else column
            for column in TABLES["branches"].columns
            if column.name in _BRANCH_COLUMNS[1:]
        ),
        flag("controllable", "a DC link, which needs no `x_pu`"),
        text("project", "rows with one name are built together; empty: alone"),
        amount("cost", "of this row, over the same horizon as the case"),
    ),
    key=("project", "branch"),
)
_CHANGES = {
    "producer_gain": "producer_surplus",
    "consumer_gain": "consumer_surplus",
    "rent_change": "congestion_rent",
}
_ON_PURPOSE = ("border-links-added", "case-changed")
"""Warnings of what an upgrade is meant to do: widening a zonal border adds a link to it."""
_EFFECTS = ["generation_gain", "demand_gain", *_CHANGES, "next_limit", "status", "note"]


def upgrades(
    case: Any,
    *,
    added_mw: float | None = None,
    top: int = 10,
    candidates: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Rank limits by the welfare that more capacity brings, and try new lines.

    `upgrades` sets each estimate from shadow prices beside the `gain` found by clearing again.
    `candidates` has the gain of each new line, and `efficiency_loss` the parts of today's loss.

    Args:
        case: A Case, anything that `load` takes, or a result with its options.
        added_mw: The MW to add to each limit in turn; reactances stay. By default a tenth of the
            median binding limit.
        top: How many limits to clear again, taken by shadow price over all periods.
        candidates: A table of new lines, with the columns of `branches` and optionally
            `controllable`, `project` and `cost`.
        workers: Local processes to share the upgrades among. The result stays the same.
        scheduler: A Dask scheduler's address, or a client, in place of local processes.
        checkpoint: A folder that keeps finished work. Run again to go on from it.
        **keywords: As for `clear`.
    """
    options = given_options(**keywords)
    check_number("top", top, 0, whole=True)
    if added_mw is not None:
        check_number("added_mw", added_mw, 1e-3)
    setup = set_up(case, options, needs_costs=True)
    prepared, options = setup.case, setup.options
    if options.get("network") == "copper-plate":
        raise InputError("A copper plate has no limits to upgrade. Choose another network.")
    notes: list[str] = []
    projects = {} if candidates is None else _projects(prepared, candidates, notes)
    sharing = Sharing.of(
        workers, scheduler, checkpoint, case=prepared, options=options, command="upgrades"
    )
    with Driver(prepared, options, sharing, kind="upgrade") as driver:
        base = driver.whole(Variant("the case as it stands", prepared), _read)
        plate = options_for("copper-plate", options | {"progress": None})
        copper: Run | Failure
        try:
            copper = driver.whole(Variant("the copper plate", prepared, plate), _read, beside=base)
        except GridmarketError as error:
            copper = Failure(error)
        driver.settle()
        limits = _binding(base.result)
        if added_mw is None:
            typical_mw = limits["limit_mw"].head(max(top, 1)).median()
            added_mw = float(f"{typical_mw / 10:.2g}") if typical_mw >= 10 else 1.0
        widen, chosen = partial(_widened, base.result, added_mw), list(limits["branch"].head(top))
        variants = [
            *(Variant(f"more capacity on {name}", widen([name])) for name in chosen),
            *([Variant("all upgrades", widen(chosen))] if len(chosen) > 1 else []),
            *(Variant(name, _built(prepared, lines)) for name, lines in projects.items()),
        ]
        runs = list(driver.clear(variants, _read, beside=base))
        driver.settle()
    gains = _Gains(base, copper, [variant.label for variant in variants], runs)
    rows, lines = gains.rows[: len(chosen)], gains.rows[len(variants) - len(projects) :]
    effects = [*["gain_low", "gain_high"] * base.searched, *_EFFECTS]
    table = limits.assign(added_mw=float(added_mw), estimate=limits["value_per_mw"] * added_mw)
    table = table.join(pd.DataFrame(rows, columns=["gain", *effects]).astype({"gain": float}))
    table = table.fillna({"status": "not tried", "next_limit": "", "note": ""})
    tables = {"upgrades": _ranked(table, "gain"), "efficiency_loss": gains.loss_table}
    if projects:
        built = [
            {"project": name, "cost": projects[name]["cost"].sum(), **row}
            for name, row in zip(projects, lines, strict=True)
        ]
        table = pd.DataFrame(built, columns=["project", "gain", "cost", *effects])
        table.insert(3, "net_gain", table["gain"] - table["cost"])
        tables["candidates"] = _ranked(table, "gain" if table["cost"].hasnans else "net_gain")
    summary = {
        "status": base.result.summary["status"],
        **heading(base.result),
        **{name: base.result.summary[name] for name in ("welfare", "congestion_rent")},
        **{name: float(value) for name, value in gains.loss.items()},
        "added_mw": float(added_mw),
        "gain_together": float(gains.rows[len(chosen)]["gain"]) if len(chosen) > 1 else np.nan,
        "warnings": [*notes, *driver.warnings, *gains.warnings()],
    }
    summary["findings"] = list(_findings(summary, tables, Titles(prepared)))
    return setup.conclude(Result("upgrades", summary, tables, prepared))


def _read(result: Result) -> dict[str, pd.DataFrame]:
    """What the study needs of each result's tables."""
    return {"periods": read_periods(result), "worth": _worth(result).reset_index(name="worth")}


class _Gains:
    """Sets each changed network against the case as it stands, in `rows`."""

    def __init__(
        self, base: Run, copper: Run | Failure, labels: list[str], runs: list[Run | Failure]
    ) -> None:
        self._base, self._copper, self._labels, self._runs = base, copper, labels, runs
        self.loss_table = self._split_loss(base)
        self.loss = self.loss_table[list(PARTS)].sum(skipna=False).round(6)
        self.rows = [self._row(run) for run in runs]

    def _split_loss(self, run: Run) -> pd.DataFrame:
        copper = self._copper.kept["periods"] if isinstance(self._copper, Run) else None
        return self._base.result.periods[["period"]].join(split_loss(run.kept["periods"], copper))

    def _row(self, run: Run | Failure) -> dict[str, Any]:
        if isinstance(run, Failure):
            return {"gain": np.nan, "status": run.status, "note": run.reason, "next_limit": ""}
        base, now = self._base, run.result.summary
        saved = self.loss - self._split_loss(run)[list(PARTS)].sum(skipna=False)
        old, new = (side.kept["worth"].set_index("constraint")["worth"] for side in (base, run))
        tighter = new.sub(old, fill_value=0.0)
        gain = objective(run.result) - objective(base.result)
        gain = gain if abs(gain) > noise(base.result) else 0.0
        return {
            "gain": gain,
            **dict(zip(("gain_low", "gain_high"), gain_range(base, run, gain), strict=True)),
            "generation_gain": saved["dearer_generation"],
            "demand_gain": saved["demand_not_served"],
            **{column: now[key] - base.result.summary[key] for column, key in _CHANGES.items()},
            "next_limit": tighter.idxmax() if len(tighter) and tighter.max() > 1e-4 else "",
            "status": now["status"],
            "note": "",
        }

    def warnings(self) -> Iterator[str]:
        known = list(self._base.result.warnings)
        if isinstance(self._copper, Failure):
            text = f"The congestion cost is unknown. Copper plate: {self._copper.reason}"
            known.append(Caution("efficiency-loss-unknown", text))
        yield from known
        yield from new_warnings(zip(self._labels, map(_said, self._runs), strict=True), known)
        runs = [run for run in (self._base, self._copper, *self._runs) if isinstance(run, Run)]
        if (doubt := max(run.gap for run in runs)) > CENT:
            rolled = " They cover each window from the state that it began in." * self._base.rolled
            yield Caution(
                "gains-within-gap",
                f"Within the MIP gap, each gain and loss may be out by {doubt:,.2f}: gain_low and "
                f"gain_high are what the bounds allow.{rolled} A smaller --mip-gap narrows that.",
            )
        unsure = [
            name
            for name, row in zip(self._labels, self.rows, strict=True)
            if row.get("gain_low", 0) < -CENT and row["gain_high"] > CENT
        ]
        if unsure:
            text = f"The searches' gaps leave the sign of these gains uncertain: {listing(unsure)}."
            yield Caution("gain-sign-uncertain", text)
        if self._base.result.summary.get("penalty_cost", 0) > 0:
            yield Caution(
                "gains-include-penalty",
                "Gains include what an upgrade saves in penalties for overloads and short reserve.",
            )


def _said(run: Run | Failure) -> list[Caution]:
    if isinstance(run, Failure):
        return [run.caution]
    said = [text for text in run.result.warnings if text.code not in _ON_PURPOSE]
    return said + [borrowed_caution("the run")] * run.borrowed


def _binding(base: Result) -> pd.DataFrame:
    """Each limit that has a shadow price, the most valuable first."""
    constraints, worth = base.constraints, _worth(base)
    constraints = constraints[constraints["kind"] != "plug-in"]
    kinds = constraints.groupby("constraint", as_index=False, sort=False).agg(
        kind=("kind", "first"), limit_mw=("limit_mw", "mean")
    )
    table = kinds.rename(columns={"constraint": "branch"}).merge(
        base.lines[["branch", "hours_binding", "rent", "value_per_mw"]], on="branch"
    )
    table = table[(table["kind"] != "angle") & (table["value_per_mw"] > 0)]
    return _ranked(table.assign(value_per_mw=table["branch"].map(worth)), "value_per_mw")


def _worth(result: Result) -> pd.Series:
    """Welfare per MW more of each limit.

    That moves no angle or plug-in's limit, and opens no link the wrong way.
    """
    case, rows = result.case, result.constraints
    assert case is not None
    links = case.table("links")
    moves = ~rows["kind"].isin(["angle", "angle of branch", "plug-in"])
    for name in set(rows.loc[rows["kind"] == "link", "constraint"]).intersection(links["link"]):
        forward, backward = link_directions(case.parts, name)
        opens = np.where(rows["direction"] == "forward", forward, backward)
        moves &= (rows["constraint"] != name) | opens
    worth = rows["shadow_price"] * moves * hours_of(case, rows) * _share_usable(case, rows)
    return worth.groupby(rows["constraint"]).sum()


def _share_usable(case: Case, rows: pd.DataFrame) -> np.ndarray:
    """Of each MW added to these limits: what a derate leaves, and the loss of one circuit."""
    period, (limit, names) = places_of(case, rows), pd.factorize(rows["constraint"])
    share = case.share_left(names.to_numpy(), case.span)[period, limit]
    branches = case.table("branches")
    branch = pd.Index(branches["branch"]).get_indexer(rows["constraint"])
    several = (np.append(branches["circuits"], 1)[branch] > 1) & (rows["outage"] != "").to_numpy()
    if several.any():
        rating_mw = ratings_mw(case, case.span, emergency=True)
        rating_mw = rating_mw[period[several] % len(rating_mw), branch[several]]
        left_mw = rows["limit_mw"].to_numpy()[several]
        share[several] *= np.divide(left_mw, rating_mw, np.ones(len(left_mw)), where=rating_mw > 0)
    return share


def _ranked(table: pd.DataFrame, by: str) -> pd.DataFrame:
    return rounded(table).sort_values(by, ascending=False, kind="stable", ignore_index=True)


def _widened(base: Result, added_mw: float, names: list[str]) -> Case:
    """The case with these limits raised. A zonal border that branches make gains a link."""
    case = base.case
    assert case is not None
    changed: dict[str, Any] = dict(case.parts)
    found = limited(changed)
    for name in found.intersection(names):
        changed |= change_limit(changed, name, added_mw, added=True)
    if borders := [name for name in names if name not in found]:
        ends = base.lookup("flows", branch=borders).drop_duplicates("branch")
        ends = ends.set_index("branch").loc[borders]
        added = {
            "link": [f"{name} (added)" for name in borders],
            **{end: ends[end].to_numpy() for end in ("from_bus", "to_bus")},
            "min_mw": -added_mw,
            "max_mw": added_mw,
        }
        changed["links"] = changed["links"].extended(**added)
    return case.replace(**changed)


def _projects(case: Case, source: Any, notes: list[str]) -> dict[str, Table]:
    table = read_table(source, CANDIDATES, currency=case.currency, notes=notes)
    buses = case.table("buses")
    if not len(table):
        raise InputError(f"{table.origin} has no rows.")
    for end in ("from_bus", "to_bus"):
        table.refuse(
            ~pd.Index(table[end]).isin(buses["bus"][buses["in_service"]]),
            f"{end} {{{end}}} is not a bus in service.",
        )
    taken = [case.table(kind)[key] for kind, key in (("branches", "branch"), ("links", "link"))]
    table.refuse(
        pd.Index(table["branch"]).isin(np.concatenate(taken)),
        "the case has a {branch} already. Give the new line a name of its own.",
    )
    table.refuse(table["from_bus"] == table["to_bus"], "{branch} starts and ends at {to_bus}.")
    table.refuse(
        np.isnan(table["x_pu"]) & ~table["controllable"],
        "{branch} needs an x_pu, or controllable set to true if it is a DC link.",
    )
    project = np.where(table["project"] == "", table["branch"], table["project"])
    return {name: table.select(project == name) for name in dict.fromkeys(project)}


def _built(case: Case, rows: Table) -> Case:
    lines, links = rows.select(~rows["controllable"]), rows.select(rows["controllable"])
    added = {
        "link": links["branch"],
        **{end: links[end] for end in ("from_bus", "to_bus")},
        "min_mw": -links["limit_mw"],
        "max_mw": links["limit_mw"],
    }
    tables = {"branches": {name: lines[name] for name in _BRANCH_COLUMNS}, "links": added}
    return case.with_changes(tables)


def _findings(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], titles: Titles
) -> Iterator[str]:
    line = titles.the_line
    cash, table = partial(money, currency=summary["currency"]), tables["upgrades"]
    if summary["efficiency_loss"] > CENT and not np.isnan(summary["demand_not_served"]):
        losses = f", and {cash(summary['losses'])} in losses" * (abs(summary["losses"]) > CENT)
        yield (
            f"Congestion {'and losses cost' if losses else 'costs'} "
            f"{cash(summary['efficiency_loss'])}: "
            f"{cash(summary['dearer_generation'])} in dearer generation and "
            f"{cash(summary['demand_not_served'])} in demand not served{losses}."
        )
    tried, more = table[table["gain"].notna()], f"{summary['added_mw']:,g} MW more"
    if not len(table):
        yield "No limit has a shadow price, so there is none to rank."
    elif len(tried) and (best := tried.iloc[0])["gain"] > CENT:
        held = f" Then {line(best['next_limit'])} holds it back." * bool(best["next_limit"])
        yield (
            f"{more} on {line(best['branch'])} gains most: {cash(best['gain'])}, where its "
            f"shadow price suggests {cash(best['estimate'])}.{held}"
        )
        if (first := tried.loc[tried["estimate"].idxmax()])["gain"] < best["gain"] - CENT:
            favoured = line(first["branch"])
            yield f"Shadow prices favour {favoured}, which gains {cash(first['gain'])}."
    elif len(tried):
        yield f"{more} gains nothing on any one of the limits tried."
    if not np.isnan(summary["gain_together"]):
        yield f"{more} on all {len(tried)} together gains {cash(summary['gain_together'])}."
    projects = tables.get("candidates", pd.DataFrame())
    for place, row in enumerate(projects.itertuples()):
        if np.isnan(row.gain):
            yield f"With {row.project} built, the market does not clear ({row.status})."
        elif row.gain < -CENT:
            flow = f": it draws flow up to the limit of {line(row.next_limit)}"
            flow *= bool(row.next_limit)
            yield f"Building {row.project} makes things worse by {cash(-row.gain)}{flow}."
        elif place < 3:
            net = "" if np.isnan(row.cost) else f", or {cash(row.net_gain)} after its cost"
            yield f"Building {row.project} gains {cash(row.gain)}{net}."
