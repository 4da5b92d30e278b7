"""What the accounts charge beyond the orders' own prices. `switching.py` has committable units."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.audit.blocks import BlockCheck
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.reserves import Held
from gridmarket.case.table import among


def cost_faults(seen: Evidence, held: Held, blocks: BlockCheck) -> Iterator[str]:
    """Reserve, storage and blocks cost what the case says, and nothing else costs anything."""
    done, extras, stores = seen.dispatch, seen.cleared.extras, seen.case.table("storage")
    if extras is None:
        return
    counted_h = seen.money.counted_h
    owed = [
        (held.offers.participant, counted_h @ (held.mw.value * held.offers.price)),
        blocks.costs,
    ]
    if len(stores):
        per_h = done.reported("storage", "discharge_mw") * done.stated("storage", "discharge_price")
        owed.append((stores["participant"], counted_h @ per_h))
    member, names = pd.factorize(seen.cleared.positions.participant)
    who, money = map(np.concatenate, zip(*owed, strict=True))
    due = np.bincount(pd.Index(names).get_indexer(who), money, len(names))
    charged = np.bincount(member, extras.cost.sum(axis=0), len(names))
    skipped = seen.touched(names) | among(
        names, done.units["participant"][done.units["committable"]]
    )
    for k in np.flatnonzero(~(np.abs(due - charged) <= 1e-4 + 1e-7 * np.abs(due)) & ~skipped)[:1]:
        yield f"{names[k]} has costs of {due[k]:,.2f} beyond its orders, not {charged[k]:,.2f}"
    stray = sum(money.sum() for (_, what), money in extras.outsiders.items() if what == "cost")
    if abs(stray) > 1e-4 and not seen.workings.touched.adds_costs:
        yield f"costs of {stray:,.2f} belong to nobody"
