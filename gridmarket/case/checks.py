"""Checks that span columns or tables. Each raises on the first bad row, or yields warnings."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.case.contents import Cells, Contents, Rule
from gridmarket.case.fuel_checks import check_fuels
from gridmarket.case.gaps import check_gaps
from gridmarket.case.periods import EVERY, FLEXIBLE
from gridmarket.case.reserve_checks import check_reserves
from gridmarket.case.schema import split_zones
from gridmarket.case.table import among
from gridmarket.case.time_checks import (
    check_energy_limits,
    check_outages,
    check_spacing,
    check_weights,
)
from gridmarket.case.titles import Titles
from gridmarket.case.totals import extreme
from gridmarket.case.unit_checks import check_units
from gridmarket.case.zones import EVERY_ZONE, profile_zones, reserve_zones
from gridmarket.errors import Caution, InputError, listing

MAX_BUSES = 1_000_000
_PLACEHOLDERS_MW = np.array([999, 9900, 9990, 9999, 99_900, 99_999, 999_999])
_GROUPING = (
    ("buses", "zone"),
    ("links", "link"),
    ("interfaces", "interface"),
    ("orders", "participant"),
    ("units", "owner"),
    ("blocks", "block"),
    ("blocks", "exclusive_group"),
    ("domain", "branch"),
    ("units", "technology"),
    ("reserves", "product"),
    ("periods", "group"),
)


def check(case: Contents) -> list[str]:
    """Raise InputError on a contradiction; return what deserves a warning."""

    def has(*tables: str) -> bool:
        return any(len(case.table(name)) for name in tables)

    _check_orders(case)
    if has("blocks"):
        _check_blocks(case)
    if has("links"):
        _check_links(case)
    if has("energy_limits"):
        check_energy_limits(case)
    return [
        *check_spacing(case),
        *check_weights(case),
        *_check_network(case),
        *_check_zones(case),
        *check_units(case),
        *(check_reserves(case) if has("reserves", "reserve_offers") else ()),
        *check_fuels(case),
        *(check_outages(case) if has("outages") else ()),
        *check_gaps(case),
        *_check_spelling(case),
    ]


def _check_spelling(case: Contents) -> Iterator[str]:
    """Where a name groups rows, a slip in its letter case splits the group."""
    for name, column in _GROUPING:
        texts = dict.fromkeys(case.table(name)[column])
        if len(set(map(str.casefold, texts))) == len(texts):
            continue
        alike = defaultdict(list)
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
    if len(branches):
        yield from _check_branches(case)
    for name in ("links", "interfaces"):
        if len(table := case.table(name)):
            table.refuse(
                among(table[name[:-1]], branches["branch"]),
                f"{{{name[:-1]}}} is also the name of a branch.",
            )
    if len(members):
        unknown = ~among(members["branch"], branches["branch"])
        members.refuse(unknown, "there is no branch {branch}.")
        case.require_range("interfaces", "min_mw", "max_mw")
        _require_same_constants(case, "interfaces", members["interface"], "min_mw", "max_mw")


def _require_same_constants(case: Contents, name: str, groups: np.ndarray, *columns: str) -> None:
    table = case.table(name)
    for column in columns:
        own = ~case.varied(name, column)
        rows = table if own.all() else table.select(own)
        rows.require_same(groups[own], table.spec.names[0], column)


def _check_branches(case: Contents) -> Iterator[str]:
    branches = case.table("branches")
    live, matpower = branches["in_service"], case.settings.branch_model == "matpower"
    case.require_range("branches", "min_angle_deg", "max_angle_deg")
    branches.refuse(
        live & (branches["from_bus"] == branches["to_bus"]),
        "branch {branch} starts and ends at bus {from_bus}.",
    )
    branches.refuse(branches["circuits"] % 1 != 0, "circuits is {circuits:g}, but must be whole.")
    if matpower and not branches["x_pu"].all():
        case.refuse_if(
            "branches",
            ("shift_deg",),
            lambda c: c["in_service"] & (c["x_pu"] == 0) & (c["shift_deg"] != 0),
            "branch {branch} shifts the phase but has no reactance. Give it its x_pu.",
        )
    low, high = ends = "shift_min_deg", "shift_max_deg"
    if case.varies("branches", *ends) or not np.isnan(np.fmax(branches[low], branches[high])).all():
        for is_bad, cause in (
            (lambda c: np.isnan(c[low]) != np.isnan(c[high]), f"needs both {low} and {high}."),
            (
                lambda c: ~np.isnan(c[low]) & (c["x_pu"] == 0),
                "needs a reactance to shift the phase.",
            ),
            (
                lambda c: ~np.isnan(c[low]) & (not matpower),
                "shifts the phase only under the matpower branch model.",
            ),
        ):
            case.refuse_if("branches", ends, is_bad, "branch {branch} " + cause)
        case.require_range("branches", low, high)
    least_mw = extreme(case, "branches", "limit_mw", np.minimum)[live]
    if len(least_mw) and least_mw.min() == np.inf and not len(case.table("interfaces")):
        yield Caution(
            "no-limits",
            "No branch has a limit, so no line can be congested. State limits in the file "
            "(limit_mw, RATE_A or max_loading_percent), or with --limit or case.with_limit().",
        )
    # Converted to amperes and back, a rating is off by a little.
    filler = np.abs(least_mw[:, None] / _PLACEHOLDERS_MW - 1).min(axis=1) < 1e-4
    if filler.any() and (filler | np.isinf(least_mw)).mean() > 0.5:
        yield Caution(
            "placeholder-ratings",
            f"{filler.sum():,} of {len(filler):,} branches have a limit such as "
            f"{least_mw[filler][0]:,.0f} MW, which stands for no known rating. A result will show "
            "too little congestion, or none. State real limits in the file, or with --limit.",
        )
    if not least_mw.all():
        yield Caution(
            "zero-limit",
            "A limit of 0 MW is not an outage. The branch stays in the network and holds its two "
            "buses at one angle, which also blocks every path beside it: "
            f"{Titles(case).lines(branches['branch'][live][least_mw == 0])}. To take a branch out, "
            "use --outage, in_service or the outages table.",
        )


def _check_links(case: Contents) -> None:
    links, two_way = case.table("links"), "two_way_loss_fraction"
    case.require_range("links", "min_mw", "max_mw")
    links.refuse(links["from_bus"] == links["to_bus"], "link {link} starts and ends at {to_bus}.")
    links.require_same(links["link"], "link", "from_bus", "to_bus")
    if not (either := case.varied("links", two_way) | (links[two_way] > 0)).any():
        return
    either = among(links["link"], links["link"][either])
    case.refuse_if(
        "links",
        ("loss_fraction",),
        lambda c: c["either"] & (c["loss_fraction"] != 0),
        f"link {{link}} has both a loss_fraction and a {two_way}. Keep one.",
        either=either,
    )
    case.refuse_if(
        "links",
        ("price",),
        lambda c: c["either"] & (c["price"] < 0),
        f"link {{link}} has a {two_way}, so its price applies both ways and cannot be negative.",
        either=either,
    )


def _check_orders(case: Contents) -> None:
    def refuse(is_bad: Rule, cause: str, *columns: str) -> None:
        case.refuse_if("orders", columns, is_bad, cause)

    orders = case.table("orders")
    refuse(
        lambda c: (c["quantity_mw"] < 0) & (c["min_mw"] == 0),
        "quantity_mw is {quantity_mw:g}, but must be positive on both sides.",
        *("quantity_mw", "min_mw"),
    )
    case.require_range("orders", "min_mw", "quantity_mw")
    slopes = ("price_end", "price_slope")
    if case.varies("orders", *slopes) or not np.isnan(np.fmax(*(orders[c] for c in slopes))).all():
        refuse(
            lambda c: ~np.isnan(c["price_end"]) & ~np.isnan(c["price_slope"]),
            "give price_end or price_slope.",
            *slopes,
        )
        refuse(
            lambda c: (
                ~np.isnan(c["price_end"]) & (np.isinf(c["quantity_mw"]) | (c["quantity_mw"] < 0))
            ),
            "price_end needs a finite, positive quantity_mw. Use price_slope.",
            *("quantity_mw", "price_end"),
        )
        refuse(
            _runs_the_wrong_way,
            "the curve of {participant} runs the wrong way: an offer's price must not fall with "
            "quantity, and a bid's must not rise.",
            *(*slopes, "price"),
        )
    if case.settings.price_floor is not None or case.settings.price_cap is not None:
        for table, column in (("orders", "price"), ("orders", "price_end"), ("blocks", "price")):
            _check_floor_and_cap(case, table, column)


def _runs_the_wrong_way(cells: Cells) -> np.ndarray:
    end = cells["price_end"]
    rise = np.where(np.isnan(end), cells["price_slope"], end - cells["price"])
    return np.where(cells["side"] == "sell", rise < 0, rise > 0)


def _check_floor_and_cap(case: Contents, table: str, column: str) -> None:
    """Orders that burn fuel are checked with its cost, in `check_fuels`."""
    floor, cap = case.settings.price_floor, case.settings.price_cap
    plain = np.ones(len(case.table(table)), dtype=bool)
    if table == "orders":
        plain = extreme(case, table, "heat_rate") == 0
    if floor is not None:
        cause = f"{column} is below the price floor of {floor:g}."
        case.refuse_if(
            table, (column,), lambda c: c["plain"] & (c[column] < floor), cause, plain=plain
        )
    if cap is not None:
        cause = f"{column} is above the price cap of {cap:g}."
        case.refuse_if(
            table, (column,), lambda c: c["plain"] & (c[column] > cap), cause, plain=plain
        )


def _check_blocks(case: Contents) -> None:
    blocks = case.table("blocks")
    names = blocks["block"]
    shared = ("bus", "side", "participant", "parent", "exclusive_group", "min_ratio")
    blocks.require_same(names, "block", *shared)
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
    buses = case.table("buses")
    for name, of_bus in (
        ("load_profile", profile_zones(buses)),
        ("reserves", reserve_zones(buses)),
        ("domain", buses["zone"]),
    ):
        if len(table := case.table(name)):
            zones = set(of_bus)
            if name == "reserves":
                zones.update(*map(split_zones, case.table("reserve_offers")["zones"]))
            for row in np.flatnonzero(~among(table["zone"], {*zones, ""}))[:1]:
                known = listing(sorted(zones - {""})) or "none"
                cause = f"no bus is in zone {table['zone'][row]}. The zones are: {known}."
                raise table.error(row, cause)
    if len(domain := case.table("domain")):
        keys = pd.factorize(domain["branch"])[0] * (len(case.periods) + 1) + case.period_of(
            "domain"
        )
        _require_same_constants(case, "domain", keys, "ram_mw", "ram_reverse_mw")
    if len(profile := case.table("load_profile")):
        period, own = case.period_of("load_profile"), set(profile["zone"]) - {""}
        for zone in sorted(own) or [""]:
            covered = np.zeros(len(case.periods), dtype=bool)
            covered[period[(profile["zone"] == zone) | (profile["zone"] == "")]] = True
            if not covered.all():
                where = f" in zone {zone}" if zone else ""
                missing = case.periods[int(np.argmin(covered))]
                raise InputError(
                    f"{profile.origin}: there is no scale for period {missing}{where}."
                )
        common = np.count_nonzero(profile["zone"] == "") == len(case.periods)
        yield from _check_scaled(case, profile["scale"], None if common else own)
    elif case.varies("load_profile"):
        wide = case.parts["load_profile-scale"]
        yield from _check_scaled(
            case, wide.values, None if EVERY_ZONE in wide.names else set(wide.names)
        )


def _check_scaled(case: Contents, scale: np.ndarray, zones: set[str] | None) -> Iterator[str]:
    """`zones` are those that the load profile scales, or None for all."""
    if (scale == 1).all():
        return
    if not len(case.table("loads")):
        yield Caution(
            "profile-unused", "The load profile scales nothing: the case has no fixed demand."
        )
    elif zones is not None:
        loaded = set(profile_zones(case.table("buses"))[case.bus_of("loads")])
        if left := sorted(zone or "(none)" for zone in loaded - zones):
            yield Caution(
                "profile-misses-zones",
                f"The load profile leaves demand unscaled in these zones: {listing(left)}.",
            )
