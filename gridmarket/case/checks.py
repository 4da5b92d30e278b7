"""Checks that span columns or tables. Each raises on the first bad row, or yields warnings."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.contents import Contents
from gridmarket.case.periods import EVERY, FLEXIBLE
from gridmarket.case.table import Table, among
from gridmarket.case.unit_checks import check_units, has_ramp
from gridmarket.errors import Caution, InputError, listing

MAX_BUSES = 1_000_000
_GROUPING = (
    ("buses", "zone"),
    ("links", "link"),
    ("interfaces", "interface"),
    ("orders", "participant"),
    ("units", "owner"),
    ("blocks", "block"),
    ("blocks", "exclusive_group"),
    ("domain", "branch"),
)


def check(case: Contents) -> list[str]:
    """Raise InputError on a contradiction; return what deserves a warning."""
    _check_orders(case)
    if len(case.table("blocks")):
        _check_blocks(case)
    return [
        *_check_network(case),
        *(_check_links(case) if len(case.table("links")) else ()),
        *_check_zones(case),
        *check_units(case),
        *_check_time(case),
        *_check_spelling(case),
    ]


def _agree(table: Table, groups: np.ndarray, name: str, *columns: str) -> None:
    """Rows of one group must say the same in `columns`."""
    if not len(table):
        return
    codes = pd.factorize(groups)[0]
    first = first_of(codes)[codes]
    for column in columns:
        mine, theirs = table[column], table[column][first]
        table.refuse(
            (mine != theirs) & ~(pd.isna(mine) & pd.isna(theirs)),
            f"{name} {{{name}}} has {column} '{{{column}}}' here, but '{{other}}' in row {{row}}.",
            other=theirs,
            row=table.rows[first],
        )


def _check_range(table: Table, low: str, high: str) -> None:
    table.refuse(
        (table[low] > table[high]) | (table[low] == np.inf) | (table[high] == -np.inf),
        f"no value lies between {low} {{{low}:g}} and {high} {{{high}:g}}.",
    )


def _check_spelling(case: Contents) -> Iterator[str]:
    """Where a name groups rows, a slip in its letter case splits the group."""
    for name, column in _GROUPING:
        alike = defaultdict(list)
        texts = dict.fromkeys(case.table(name)[column])
        if len(set(map(str.casefold, texts))) == len(texts):
            continue
        for text in texts:
            alike[text.casefold()].append(repr(text))
        if twins := [" and ".join(same) for same in alike.values() if len(same) > 1]:
            yield Caution(
                "names-differ-in-case",
                f"In {name}, names that differ in letter case count as two: {listing(twins)}.",
            )


def _check_network(case: Contents) -> Iterator[str]:
    buses, branches, members = (case.table(n) for n in ("buses", "branches", "interfaces"))
    if not buses["in_service"].any():
        raise InputError(f"{case.name}: the case has no bus in service.")
    if len(buses) > MAX_BUSES:
        raise InputError(f"{case.name}: {len(buses):,} buses are over the limit of {MAX_BUSES:,}.")
    live = branches["in_service"]
    _check_range(branches, "min_angle_deg", "max_angle_deg")
    branches.refuse(
        live & (branches["from_bus"] == branches["to_bus"]),
        "branch {branch} starts and ends at bus {from_bus}.",
    )
    if case.settings.branch_model == "matpower":
        branches.refuse(
            live & (branches["x_pu"] == 0) & (branches["shift_deg"] != 0),
            "branch {branch} shifts the phase but has no reactance. Give it its x_pu.",
        )
    members.refuse(~among(members["branch"], branches["branch"]), "there is no branch {branch}.")
    _check_range(members, "min_mw", "max_mw")
    _agree(members, members["interface"], "interface", "min_mw", "max_mw")
    for name in ("links", "interfaces"):
        table = case.table(name)
        table.refuse(
            among(table[name[:-1]], branches["branch"]),
            f"{{{name[:-1]}}} is also the name of a branch.",
        )
    if live.any() and not np.isfinite(branches["limit_mw"][live]).any() and not len(members):
        yield Caution(
            "no-limits",
            "No branch has a limit, so no line can be congested. State limits in the file "
            "(limit_mw, RATE_A or max_loading_percent), or with case.with_limit().",
        )


def _check_links(case: Contents) -> Iterator[str]:
    links = case.table("links")
    _check_range(links, "min_mw", "max_mw")
    links.refuse(links["from_bus"] == links["to_bus"], "link {link} starts and ends at {to_bus}.")
    _agree(links, links["link"], "link", "from_bus", "to_bus")
    codes, names = pd.factorize(links["link"])
    covered = np.bincount(codes, np.where(case.period_of("links") == EVERY, len(case.periods), 1))
    if (covered < len(case.periods)).any():
        gaps = listing(names[covered < len(case.periods)])
        yield Caution(
            "link-gap", f"These links have no row for some periods, and are closed in them: {gaps}."
        )


def _check_time(case: Contents) -> Iterator[str]:
    periods, when = case.periods, case.period_of("loads")
    if (when >= 0).any():
        cells = np.unique(case.bus_of("loads")[when >= 0] * len(periods) + when[when >= 0])
        covered = np.bincount(cells // len(periods), minlength=len(case.table("buses")))
        covered[case.bus_of("loads")[when == EVERY]] = 0
        if (gaps := case.table("buses")["bus"][(covered > 0) & (covered < len(periods))]).size:
            yield Caution(
                "demand-gap",
                f"Demand is not stated for some periods, and is 0 there, at: {listing(gaps)}.",
            )
    steps = [b - a for a, b in pairwise(periods)]
    if len(set(steps)) < 2:
        return
    units = case.table("units")
    coupled = (has_ramp(units) | units["committable"]).any() or len(case.table("storage"))
    if coupled and isinstance(periods[0], int) and not case.calendar.group.any():
        widest = periods[steps.index(max(steps))]
        yield Caution(
            "uneven-periods",
            f"The periods are unevenly spaced, with the widest gap after {widest}. Each counts as "
            f"{case.period_hours:g} h, and as following straight on the last.",
        )


def _check_orders(case: Contents) -> None:
    orders = case.table("orders")
    quantity, sign = orders["quantity_mw"], np.where(orders["side"] == "sell", 1, -1)
    orders.refuse(
        (quantity < 0) & (orders["min_mw"] == 0),
        "quantity_mw is {quantity_mw:g}, but must be positive on both sides.",
    )
    _check_range(orders, "min_mw", "quantity_mw")
    has_end = ~np.isnan(orders["price_end"])
    orders.refuse(has_end & ~np.isnan(orders["price_slope"]), "give price_end or price_slope.")
    orders.refuse(
        has_end & (np.isinf(quantity) | (quantity < 0)),
        "price_end needs a finite, positive quantity_mw. Use price_slope.",
    )
    rise = np.where(has_end, orders["price_end"] - orders["price"], orders["price_slope"])
    orders.refuse(
        sign * rise < 0,
        "the curve of {participant} runs the wrong way: an offer's price must not fall with "
        "quantity, and a bid's must not rise.",
    )
    floor, cap = case.settings.price_floor, case.settings.price_cap
    for table, column in (
        (orders, "price"),
        (orders, "price_end"),
        (case.table("blocks"), "price"),
    ):
        if floor is not None:
            table.refuse(table[column] < floor, f"{column} is below the price floor of {floor:g}.")
        if cap is not None:
            table.refuse(table[column] > cap, f"{column} is above the price cap of {cap:g}.")


def _check_blocks(case: Contents) -> None:
    blocks = case.table("blocks")
    names = blocks["block"]
    shared = ("bus", "side", "participant", "parent", "exclusive_group", "min_ratio")
    _agree(blocks, names, "block", *shared)
    blocks.refuse(
        np.isin(case.period_of("blocks"), (EVERY, FLEXIBLE)) & pd.Index(names).duplicated(False),
        "block {block} has several rows, so each must name one period.",
    )
    parent = dict(zip(names, blocks["parent"], strict=True))
    blocks.refuse(
        np.array([p != "" and p not in parent for p in blocks["parent"]]),
        "the parent {parent} of block {block} does not exist.",
    )
    rooted = {""}
    for position, name in enumerate(names):
        line: dict[str, None] = {}
        while name not in rooted:
            if name in line:
                cycle = " → ".join([*list(line)[list(line).index(name) :], name][:12])
                raise blocks.error(position, f"the parents of blocks form a cycle: {cycle}.")
            line[name] = None
            name = parent[name]
        rooted.update(line)


def _check_zones(case: Contents) -> Iterator[str]:
    zones = set(case.table("buses")["zone"]) | {""}
    for name in ("load_profile", "reserves", "domain"):
        table = case.table(name)
        known = listing(sorted(zones - {""})) or "none"
        table.refuse(
            ~among(table["zone"], zones),
            "no bus is in zone {zone}. The zones are: {known}.",
            known=np.full(len(table), known, dtype=object),
        )
    domain = case.table("domain")
    keys = np.array([repr(k) for k in zip(domain["branch"], domain["period"], strict=True)])
    _agree(domain, keys, "branch", "ram_mw", "ram_reverse_mw")
    profile = case.table("load_profile")
    if not len(profile):
        return
    period = case.period_of("load_profile")
    for zone in sorted(set(profile["zone"]) - {""}) or [""]:
        covered = np.zeros(len(case.periods), dtype=bool)
        covered[period[(profile["zone"] == zone) | (profile["zone"] == "")]] = True
        if not covered.all():
            where = f" in zone {zone}" if zone else ""
            missing = case.periods[int(np.argmin(covered))]
            raise InputError(f"{profile.origin}: there is no scale for period {missing}{where}.")
    if (profile["scale"] == 1).all():
        return
    if not len(case.table("loads")):
        yield Caution(
            "profile-unused", "The load profile scales nothing: the case has no fixed demand."
        )
    elif len(set(period[profile["zone"] == ""])) < len(case.periods):
        loaded = set(case.table("buses")["zone"][case.bus_of("loads")])
        if left := sorted(zone or "(none)" for zone in loaded - (set(profile["zone"]) - {""})):
            yield Caution(
                "profile-misses-zones",
                f"The load profile leaves demand unscaled in these zones: {listing(left)}.",
            )
