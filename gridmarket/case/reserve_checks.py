"""Checks of reserve products, and of who offers them."""

from collections.abc import Iterator

import numpy as np

from gridmarket.case.contents import Contents
from gridmarket.case.schema import SPINNING, split_zones
from gridmarket.case.table import among
from gridmarket.case.totals import extreme
from gridmarket.case.unit_checks import check_sites
from gridmarket.case.zones import reserve_zones
from gridmarket.errors import Caution, suggestion


def check_reserves(case: Contents) -> Iterator[str]:
    """Raise InputError on a contradiction, and yield warnings."""
    reserves, offers, units = (case.table(n) for n in ("reserves", "reserve_offers", "units"))
    spinning = units["participant"][extreme(case, "units", "reserve_mw") > 0]
    if len(offers):
        yield from _check_offers(case, spinning)
    reserves.require_same(reserves["product"], "product", "direction")
    offered = {*offers["product"], *([SPINNING] if len(spinning) else [])}
    case.refuse_if(
        "reserves",
        ("requirement_mw", "shortage_price"),
        lambda c: (c["requirement_mw"] > 0) & np.isnan(c["shortage_price"]) & ~c["offered"],
        "no unit offers reserve of the product {product}. Add reserve_offers, or for spinning set "
        "reserve_mw in units.",
        offered=among(reserves["product"], offered),
    )


def _check_offers(case: Contents, spinning: np.ndarray) -> Iterator[str]:
    reserves, offers, orders = (case.table(n) for n in ("reserves", "reserve_offers", "orders"))
    names = offers["participant"]
    check_sites(case, offers.select(~among(names, case.table("storage")["participant"])))
    offers.refuse(
        among(names, orders["participant"][orders["side"] == "buy"]),
        "{participant} is a buyer. Only sellers and storage offer reserve.",
    )
    offers.refuse(
        (offers["product"] == SPINNING) & among(names, spinning),
        "{participant} already offers spinning by its reserve_mw in units. Keep one of the two.",
    )
    if not len(reserves):
        yield Caution("reserve-unwanted", "No reserve is required, so its offers play no part.")
        return
    known = {*reserves["zone"], *reserve_zones(case.table("buses"))}
    for row, zones in enumerate(offers["zones"]):
        for zone in sorted(split_zones(zones) - known)[:1]:
            hint = suggestion(zone, known)
            raise offers.error(row, f"the zone {zone!r} is not in {reserves.origin}.{hint}")
    for row in np.flatnonzero(~among(offers["product"], reserves["product"]))[:1]:
        product = offers["product"][row]
        hint = suggestion(product, set(reserves["product"]))
        raise offers.error(row, f"the product {product!r} is not in {reserves.origin}.{hint}")
