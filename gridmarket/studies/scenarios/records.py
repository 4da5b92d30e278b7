"""What is kept of each scenario, in memory and in a checkpoint."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridmarket.errors import coded, recoded
from gridmarket.horizon.checkpoint import Checkpoint


@dataclass(frozen=True)
class Record:
    """All that is kept of one scenario. `prices` are each bus's mean over the periods."""

    position: int
    status: str
    prices: np.ndarray
    message: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    lines: list[list[Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_records(store: Checkpoint, notes: list[str]) -> list[Record]:
    """A damaged batch is dropped: its scenarios will be saved again under another name."""
    records = []
    for name in store.names("batch-"):
        if (batch := store.read(name, _records, notes)) is None:
            store.drop(name)
        records += batch or []
    return _settled(records)


def save_records(store: Checkpoint, records: list[Record]) -> None:
    if not (records := _settled(records)):
        return
    facts = [
        {k: v for k, v in vars(record).items() if k != "prices"} | coded(record.warnings)
        for record in records
    ]
    name = f"batch-{records[0].position + 1:07}-{uuid.uuid4().hex[:8]}"
    store.write(name, facts, {"prices": np.array([record.prices for record in records])})


def _settled(records: list[Record]) -> list[Record]:
    """A failure may come of an interrupt or a lack of memory, so it is always tried again."""
    return [record for record in records if record.status != "failed"]


def _records(facts: list[dict[str, Any]], arrays: Mapping[str, np.ndarray]) -> list[Record]:
    for own in facts:
        own["warnings"] = recoded(own)
        own.pop("warning_codes", None)
    pairs = zip(facts, arrays["prices"], strict=True)
    return [Record(**own, prices=prices) for own, prices in pairs]
