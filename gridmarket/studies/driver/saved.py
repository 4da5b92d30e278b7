"""The variants that a checkpoint holds, in batches."""

import uuid
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.errors import Caution, InfeasibleError, InputError, several_lines
from gridmarket.horizon.checkpoint import Checkpoint
from gridmarket.horizon.fingerprint import case_digest, digest
from gridmarket.horizon.records import decode, encode
from gridmarket.studies.driver.worker import ClearedVariant, Failure, Request

_ERRORS = {"infeasible": InfeasibleError, "invalid": InputError}
"""Any other failure may come of an interrupt or a lack of memory, so it is always tried again."""


def key_of(request: Request) -> str:
    """What a checkpoint knows it by. Where a function makes the case, the label must tell."""
    variant = request.variant
    made = case_digest(variant.case) if isinstance(variant.case, Case) else None
    how = request.baseline, request.own_baseline, request.totals_only, request.guide
    return digest([variant.label, made, request.detail, how])[:20]


class SavedVariants:
    """A damaged batch is dropped, with a warning in `notes`. Only one is in memory at a time."""

    def __init__(self, store: Checkpoint, notes: list[str]) -> None:
        self._store, self._notes = store, notes
        self._batch = lru_cache(maxsize=1)(self._read)
        names = store.names("variants-")
        self._batch_of = {key: name for name in names for key in self._batch(name)}
        if store.names("batch-") and not names:
            text = "An earlier release saved these scenarios, so they are cleared again."
            notes.append(Caution("checkpoint-outdated", text))

    def __contains__(self, key: str) -> bool:
        return key in self._batch_of

    def __getitem__(self, key: str) -> ClearedVariant | Failure:
        if (saved := self._batch(self._batch_of[key]).get(key)) is None:
            raise InputError("The checkpoint changed during the run. Give each run its own.")
        if "error" in saved:
            return Failure(_ERRORS[saved["status"]](several_lines(saved["error"].splitlines())))
        return ClearedVariant(**saved | {"result": Result("clear", saved["result"], {})})

    def save(self, outcomes: Mapping[str, ClearedVariant | Failure]) -> None:
        batch: dict[str, dict[str, Any]] = {}
        for key, outcome in outcomes.items():
            if isinstance(outcome, ClearedVariant):
                batch[key] = vars(outcome) | {"result": outcome.result.summary}
            elif outcome.status in _ERRORS:
                batch[key] = {"status": outcome.status, "error": str(outcome.error)}
        if batch:
            arrays: dict[str, np.ndarray] = {}
            self._store.write(f"variants-{uuid.uuid4().hex}", encode(batch, arrays), arrays)

    def _read(self, name: str) -> dict[str, Any]:
        if (batch := self._store.read(name, decode, self._notes)) is None:
            self._store.drop(name)
        return batch or {}
