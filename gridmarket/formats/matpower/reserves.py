"""The fixed zonal reserves of `mpc.reserves`, as `runopf_w_res` holds them."""

from typing import Any

import numpy as np

from gridmarket.case import TABLES, Table
from gridmarket.case.schema import SPINNING, ZONE_SEPARATOR
from gridmarket.case.table import among
from gridmarket.errors import Caution
from gridmarket.formats.matpower.tables import Struct, labels


def read_reserves(mpc: Struct, orders: Table) -> dict[str, Any]:
    """Σ reserve of a zone's generators ≥ req, and each one's reserve ≤ qty and RAMP_10.

    A zone is a set of generators. One that is in several serves them all with the same MW.
    """
    if mpc.field("reserves") is None:
        return {}
    member = mpc.numbers("reserves.zones") != 0
    required_mw, price, most_mw = (
        mpc.numbers(f"reserves.{name}").ravel() for name in ("req", "cost", "qty")
    )
    if not len(most_mw):
        most_mw = np.full(len(price), np.inf)
    if not member.size or member.shape != (len(required_mw), len(mpc.gen)):
        return _left_out(mpc, "zones needs a row for each req and a column for each generator")
    listed = member.any(axis=0)
    if len(price) != len(most_mw) or len(price) not in (listed.sum(), len(listed)):
        return _left_out(mpc, "cost and qty need a value for each generator in a zone")
    if len(price) == len(listed):
        price, most_mw = price[listed], most_mw[listed]
    gen, names = mpc.gen.select(listed), labels(mpc.gen.numbers[listed], "gen:")
    ramp_mw = gen.column("RAMP_10", infinite=True)
    most_mw = np.minimum(most_mw, np.where(ramp_mw == 0, np.inf, ramp_mw))
    buys = among(names, orders["participant"][orders["side"] == "buy"])
    offers = among(names, orders["participant"]) & ~buys
    if not offers.any():
        return _left_out(mpc, "no seller in service is in one of its zones")
    mpc.note(
        "reserve-of-load-left-out",
        "Only sellers hold reserve, so these dispatchable loads hold none, unlike in MATPOWER",
        names[buys & (most_mw > 0)],
    )
    text = (
        "The reserves of the case are held, as by MATPOWER's runopf_w_res. For the result of "
        "rundcopf, which passes over them, clear it with --without reserves."
    )
    mpc.notes.append(Caution("reserves-held", text))
    zones = labels(np.arange(1, len(member) + 1), "zone ")
    served = np.array([ZONE_SEPARATOR.join(zones[own]) for own in member.T[listed]], dtype=object)
    # A zone that asks for nothing may have no generator in service.
    wanted = (required_mw != 0) | member[:, listed][:, offers].any(axis=1)
    frames = {
        "reserves": {"zone": zones[wanted], "requirement_mw": required_mw[wanted]},
        "reserve_offers": {
            "participant": names[offers],
            "product": SPINNING,
            "quantity_mw": most_mw[offers],
            "price": price[offers],
            "zones": served[offers],
        },
    }
    origin = f"{mpc.origin}, reserves"
    return {name: Table(TABLES[name], frame, origin) for name, frame in frames.items()}


def _left_out(mpc: Struct, cause: str) -> dict[str, Any]:
    text = f"The field reserves plays no part in the result, because {cause}."
    mpc.notes.append(Caution("extension-off", text))
    return {}
