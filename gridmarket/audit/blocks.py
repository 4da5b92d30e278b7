"""Blocks against their own terms, the dispatch, and the block rule."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from gridmarket.audit.evidence import Evidence
from gridmarket.case.order_book import signs
from gridmarket.case.periods import EVERY, FLEXIBLE


def block_faults(seen: Evidence, rule: str) -> Iterator[str]:
    table, cleared = seen.case.table("blocks"), seen.cleared
    if not len(table) or cleared.extras is None:
        return
    found = cleared.extras.tables["blocks"]
    ratio = dict(zip(found["block"], found["ratio"], strict=True))
    taken_in = dict(zip(found["block"], found["flexible_period"], strict=True))
    positions, steps = cleared.positions, seen.inputs.steps
    place = {
        key: k
        for k, key in enumerate(
            zip(positions.participant, positions.bus, positions.sign, strict=True)
        )
    }
    left_mw = cleared.quantity_mw.copy()
    np.subtract.at(left_mw, (steps.period, steps.position), cleared.accepted_mw)
    margin, size_mw, touched = defaultdict[str, float](float), defaultdict[str, float](float), set()
    when, bus, sign = seen.case.period_of("blocks"), seen.case.bus_of("blocks"), signs(table)
    case, counted_h = seen.case, seen.money.counted_h
    stated = {name: case.values("blocks", name, case.span) for name in ("quantity_mw", "price")}
    left = case.share_left(
        np.where(table["participant"] == "", table["block"], table["participant"]), case.span
    )
    scale = counted_h / counted_h.mean()
    for row, name in enumerate(table["block"]):
        quantity_mw = stated["quantity_mw"][:, row] * left[:, row]
        gains = (
            sign[row]
            * (cleared.pricing.prices[:, bus[row]] - stated["price"][:, row])
            * quantity_mw
            * scale
        )
        periods = np.arange(len(gains)) if when[row] == EVERY else when[[row]]
        if when[row] == FLEXIBLE:
            periods = np.array(
                [seen.case.periods.index(taken_in[name]) if ratio[name] else gains.argmax()]
            )
        own = place[table["participant"][row] or name, bus[row], sign[row]]
        touched.add(own)
        left_mw[periods, own] -= ratio[name] * quantity_mw[periods]
        margin[name] += gains[periods].sum()
        size_mw[name] += (quantity_mw * scale)[periods].sum()
    columns = sorted(touched)
    yield from seen.faults(
        np.abs(left_mw[:, columns]),
        10 * seen.mw,
        positions.participant[columns],
        "{} differs from its blocks",
    )
    parent, group, least = (
        dict(zip(table["block"], table[c], strict=True))
        for c in ("parent", "exclusive_group", "min_ratio")
    )
    accepted_in = Counter(group[name] for name in ratio if ratio[name] and group[name])
    family, family_mw = defaultdict[str, float](float), defaultdict[str, float](float)
    for name, share in ratio.items():
        if share and not least[name] - 1e-6 <= share <= 1 + 1e-6:
            yield f"block {name} is accepted in the ratio {share:g}"
        if share and parent[name] and not ratio[parent[name]]:
            yield f"block {name} is accepted without its parent"
        if accepted_in[group[name]] > 1:
            yield f"several blocks of the group {group[name]} are accepted"
        member = name
        while member:
            family[member] += share * margin[name]
            family_mw[member] += size_mw[name]
            member = parent[member]
    for name, share in ratio.items() if seen.supported else ():
        tolerance = 1e-4 + 1e-6 * family_mw[name]
        if rule == "no-loss" and family[name] < -tolerance:
            yield f"block {name} and its descendants lose {-family[name]:.6g} under no-loss"
        free = (
            not share and (not parent[name] or ratio[parent[name]]) and not accepted_in[group[name]]
        )
        if rule == "no-reject" and free and margin[name] > tolerance:
            yield f"block {name} is rejected {margin[name]:.6g} in the money under no-reject"
