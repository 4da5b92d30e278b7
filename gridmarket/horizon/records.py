"""A cleared window as plain data, to come back from a worker or to lie in a checkpoint."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from typing import Any, cast

import numpy as np
import pandas as pd

from gridmarket.case.order_book import Positions
from gridmarket.clearing.cleared import Charges, ClearedSpan, Discrete, Extras, Pricing, Verdict
from gridmarket.clearing.discrete.pairing import Schedule
from gridmarket.errors import Caution, InputError
from gridmarket.horizon.span import Handover
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits


@dataclass(frozen=True)
class WindowRecord:
    spans: list[ClearedSpan]
    """With no network."""
    copper: list[ClearedSpan | bool]
    """For each, its copper plate: True if that is the same, and False if it is unknown."""
    warnings: list[str]
    handovers: list[Handover | None]
    """Of the network and of the copper plate, if another window may have to go on from here."""
    compares: bool
    """Whether the copper plate is still being cleared."""
    schedules: dict[range, Schedule] = field(default_factory=dict)
    """Those that a study's guide found."""

    @property
    def gap(self) -> float | None:
        return max((own.discrete.mip_gap for own in self.spans if own.discrete), default=None)


_CLASSES = (
    WindowRecord,
    Handover,
    ClearedSpan,
    Positions,
    Pricing,
    Limits,
    Charges,
    Extras,
    Discrete,
    Verdict,
    Schedule,
)
_BY_NAME: dict[str, Any] = {kind.__name__: kind for kind in _CLASSES}
"""All that a checkpoint can make."""


def detached(cleared: ClearedSpan) -> ClearedSpan:
    """Without its network."""
    return replace(cleared, network=cast(Transmission, None))


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """What JSON can hold. All but plain values become [kind, parts], and numbers go to `arrays`."""

    def tagged(kind: str, *parts: Any) -> list[Any]:
        return [kind, [encode(part, arrays) for part in parts]]

    if isinstance(value, Caution):
        return tagged("caution", value.code, str(value))
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        if value.ndim == 2 and value.size > 1000 and (value == value[:, :1]).all():
            return tagged("columns", value[:, 0], value.shape[1])
        arrays[name := f"a{len(arrays)}"] = value
        return ["array", [name]]
    if isinstance(value, np.ndarray):
        return tagged("objects", value.shape, *value.ravel())
    if isinstance(value, pd.DataFrame):
        return tagged("frame", dict(value.reset_index(drop=True).items()))
    if isinstance(value, pd.Series) and isinstance(value.index, pd.MultiIndex):
        return tagged("labelled", value.index.to_frame(), value.to_numpy())
    if isinstance(value, pd.Series):
        return tagged("series", np.asarray(value), str(value.dtype))
    if value is pd.NA or value is pd.NaT:
        return tagged("missing", value is pd.NaT)
    if isinstance(value, date):
        return tagged("time" if isinstance(value, datetime) else "date", value.isoformat())
    if isinstance(value, range):
        return tagged("range", value.start, value.stop)
    if isinstance(value, list | tuple):
        return tagged("list" if isinstance(value, list) else "tuple", *value)
    if isinstance(value, frozenset):
        return tagged("set", *sorted(value))
    if isinstance(value, dict):
        return tagged("dict", *value.items())
    if type(value) in _CLASSES:
        return tagged(type(value).__name__, {f.name: getattr(value, f.name) for f in fields(value)})
    raise InputError(
        f"A checkpoint cannot keep a {type(value).__name__}. A plug-in's tables may hold numbers, "
        "text and times."
    )


def decode(coded: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(coded, list):
        return coded
    kind, parts = coded[0], [decode(part, arrays) for part in coded[1]]
    if kind in _BY_NAME:
        return _BY_NAME[kind](**parts[0])
    makers: dict[str, Any] = {
        "caution": Caution,
        "array": arrays.__getitem__,
        "columns": lambda column, count: np.repeat(column[:, None], count, axis=1),
        "objects": lambda shape, *cells: np.fromiter(cells, object).reshape(shape),
        "frame": pd.DataFrame,
        "series": lambda values, dtype: pd.Series(values, dtype=dtype),
        "labelled": lambda labels, values: pd.Series(values, pd.MultiIndex.from_frame(labels)),
        "set": lambda *items: frozenset(items),
        "missing": lambda timed: pd.NaT if timed else pd.NA,
        "time": datetime.fromisoformat,
        "date": date.fromisoformat,
        "range": range,
        "list": lambda *items: list(items),
        "tuple": lambda *items: items,
        "dict": lambda *items: dict(items),
    }
    return makers[kind](*parts)
