"""What appears on a clearing's screen only if the case has it."""

from collections.abc import Iterator

from gridmarket.accounts.result import Result
from gridmarket.errors import listing
from gridmarket.report.terminal.screen import Screen
from gridmarket.report.words import brief, count, known, percent

_ROWS = 4
_CHARTED_PERIODS, _CHARTED_UNITS = 48, 10


def findings(screen: Screen, result: Result) -> Iterator[str]:
    summary, tables = result.summary, result.tables
    if "outages" in summary:
        state = "It allows for" if summary.get("overload_mwh") else "It is secure against"
        left = summary["islanding_outages"]
        aside = f"; {left:,} more would island the grid" if left else ""
        yield f"{state} {count(summary['outages'], 'outage')}{aside}."
    if "zones" in tables:
        yield _price_areas(result)
    if "commitment" in tables:
        table = result.commitment
        running = table.loc[table["on"], "participant"].nunique()
        units = count(table["participant"].nunique(), "committable unit")
        starts = count(int(table["start"].sum()), "start")
        yield f"The schedule runs {running:,} of {units}, with {starts}."
    if "blocks" in tables:
        yield from _blocks(screen, result)
    if "mip_gap" in summary:
        gap = "proved optimal" if summary["mip_gap"] < 1e-6 else "within {} of the optimum"
        state = gap.format(percent(summary["mip_gap"]))
        subject = "Each window" if "window" in summary else "The result"
        yield f"{subject} is {state}. Prices follow the {summary['pricing']} rule."
    if "reserve_prices" in tables:
        price = result.reserve_prices["price"]
        span = " to ".join(dict.fromkeys((brief(price.min()), brief(price.max()))))
        most_mw = brief(result.reserves.groupby("period")["reserve_mw"].sum().max())
        upto = "Up to " * (summary["periods"] > 1)
        unit = f"{screen.currency} per MW and hour".strip()
        yield f"{upto}{most_mw} MW of reserve is held, at {span} {unit}."


def _price_areas(result: Result) -> str:
    zones = result.zones
    areas = zones.groupby("period")["price_area"].nunique()
    subject = count(zones["zone"].nunique(), "zone")
    if areas.max() == 1:
        return f"There is one price area, of {subject}."
    if len(areas) == 1:
        names = listing(zones["price_area"].unique(), 4)
        return f"The {subject} split into {areas.max()} price areas: {names}."
    return (
        f"The {subject} split in {(areas > 1).sum():,} of {len(areas):,} periods, "
        f"into at most {areas.max()} price areas."
    )


def _blocks(screen: Screen, result: Result) -> Iterator[str]:
    summary, blocks = result.summary, result.blocks
    accepted = f"{blocks['accepted'].sum():,} of {count(len(blocks), 'block')} accepted"
    given = summary.get("welfare_given_away")
    cost = f", which gives away {screen.money(given)}" if known(given) and given else ""
    yield f"{accepted} under the {summary['block_rule']} rule{cost}."
    for column, words in (
        ("paradoxically_rejected", "Rejected though in the money"),
        ("paradoxically_accepted", "Accepted at a loss"),
    ):
        if blocks[column].any():
            yield f"{words} (paradoxical): {listing(blocks['block'][blocks[column]], 8)}."


def tables(screen: Screen, result: Result) -> None:
    summary, hours = result.summary, result.summary["period_hours"]
    if "commitment" in result.tables and summary["periods"] > 1:
        _commitment(screen, result)
    if "storage" in result.tables:
        sums = result.storage.groupby("participant", sort=False)[["charge_mw", "discharge_mw"]]
        table = (sums.sum() * hours).reset_index().merge(result.settlement, on="participant")
        columns = {"participant": "unit", "charge_mw": "in MWh", "discharge_mw": "out MWh"}
        columns["surplus"] = screen.money_header("surplus")
        screen.table("Storage", table.nlargest(len(table), "discharge_mw"), columns, most=_ROWS)
    if "make_whole" in summary:
        columns = {"make_whole": "make-whole", "lost_opportunity_cost": "lost opportunity"}
        owed = result.settlement[result.settlement[list(columns)].max(axis=1) >= 0.005]
        owed = owed.sort_values(list(columns), ascending=False)
        columns = {"participant": "participant", **columns}
        screen.table(screen.money_title("Uplift"), owed, columns, most=_ROWS)


def _commitment(screen: Screen, result: Result) -> None:
    units = result.commitment.groupby("participant", sort=False)["on"]
    if units.ngroups <= _CHARTED_UNITS and result.summary["periods"] <= _CHARTED_PERIODS:
        rows = [
            (name, "".join(".#"[on] for on in states.tolist()))
            for name, states in units
            if states.any()
        ]
        screen.rows("Commitment by period (# is on)", None, rows)
