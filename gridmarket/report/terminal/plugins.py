"""What appears on a clearing's screen only if the case has it."""

from collections.abc import Iterator

from gridmarket.accounts.result import Result
from gridmarket.errors import listing
from gridmarket.report.facts import counted_h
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
        yield from _reserves(screen, result)
    if "co2_limit" in tables and (price := result.co2_limit["shadow_price"].max()) > 0:
        yield f"The CO2 limit binds, at {screen.money(price)} a tonne."


def _reserves(screen: Screen, result: Result) -> Iterator[str]:
    """Products are never added up: some raise output and some lower it."""
    prices, held = result.reserve_prices, result.reserves
    if "product" not in prices:  # saved before there were products
        prices, held = prices.assign(product=""), held.assign(product="")
    products = prices.groupby("product", sort=False)["price"]
    upto = "Up to " * (result.summary["periods"] > 1)
    unit = f"{screen.currency} per MW and hour".strip()
    for product, price in list(products)[:_ROWS]:
        span = " to ".join(dict.fromkeys((brief(price.min()), brief(price.max()))))
        own = held[held["product"] == product].groupby("period")["reserve_mw"].sum()
        name = f"{product} " * (products.ngroups > 1)
        most_mw = brief(own.max() if len(own) else 0)
        yield f"{upto}{most_mw} MW of {name}reserve is held, at {span} {unit}."
    if products.ngroups > _ROWS:
        yield f"The table reserve_prices has {count(products.ngroups - _ROWS, 'more product')}."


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
    summary = result.summary
    if "commitment" in result.tables and summary["periods"] > 1:
        _commitment(screen, result)
    if "storage" in result.tables:
        storage = result.storage
        mwh = storage[["charge_mw", "discharge_mw"]].mul(counted_h(result, storage), axis=0)
        table = mwh.groupby(storage["participant"], sort=False).sum().reset_index()
        table = table.merge(result.settlement, on="participant")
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
