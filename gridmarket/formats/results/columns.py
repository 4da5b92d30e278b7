"""The record of a table's column types, and its cells read back by that record."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case.times import as_period
from gridmarket.formats.tables.quoting import restore
from gridmarket.formats.tables.sheet import Cells, objects

_TYPES = {
    "floating": "number",
    "mixed-integer-float": "number",
    "integer": "integer",
    "boolean": "flag",
    "datetime": "period",
    "datetime64": "period",
}
# The pandas types that a column's cells alone do not give back.
_KEPT_DTYPE = re.compile(r"object|U?Int\d+|Float\d+|boolean")


def describe(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The frame with a meaningful index as its first columns, and the record of their types."""
    index = frame.index
    labelled = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
    levels = index.nlevels if labelled and (len(index) or any(index.names)) else 0
    if levels:
        frame = frame.reset_index(allow_duplicates=True)
    types = [_type(*item) for item in frame.items()]
    return frame, {"types": types, "dtypes": list(map(str, frame.dtypes)), "index": levels}


def _type(name: Any, values: pd.Series) -> str:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    found = _TYPES.get(pd.api.types.infer_dtype(values))
    if found:
        return found
    if name == "period" or pd.api.types.infer_dtype(values).startswith("mixed"):
        try:
            if all(as_period(period) == period for period in values.dropna().unique()):
                return "period"
        except ValueError:
            pass
    return "text or null" if values.hasnans else "text"


def restored(columns: list[Cells], record: Any, *, csv: bool) -> pd.DataFrame:
    """The frame that `describe` gave this record for."""
    types = record["types"]
    frame = pd.DataFrame({i: _restored(c, types[i], csv) for i, c in enumerate(columns)})
    for i, dtype in enumerate(record.get("dtypes", ())):
        if dtype.startswith("datetime64"):
            frame[i] = _as_datetimes(frame[i], dtype)
        elif columns[i].header == "period" and frame[i].dtype.kind == "M":
            continue  # Timestamps are a datetime column, however they were held.
        elif _KEPT_DTYPE.fullmatch(dtype) and not types[i].startswith("text"):
            frame[i] = frame[i].astype(dtype)
    headers, levels = [restore(c.header, csv=csv) for c in columns], record["index"]
    if levels:
        frame = frame.set_index(list(range(levels))).rename_axis(headers[:levels])
    return frame.set_axis(headers[levels:], axis="columns")


def _as_datetimes(times: pd.Series, dtype: str) -> pd.Series:
    """A datetime column in the zone that it had, or in UTC if that zone has no usable name."""
    times = pd.to_datetime(times, utc="," in dtype)
    with suppress(TypeError):
        return times.astype(dtype)
    return times


def _restored(cells: Cells, kind: str, csv: bool) -> Any:
    if kind in ("number", "integer"):
        text = pc.if_else(pc.equal(cells.text, ""), None, cells.text)
        if kind == "integer" and text.null_count:
            return pd.Series(pc.cast(text, pa.int64()).to_pylist(), dtype=object)
        return np.array(pc.cast(text, pa.int64() if kind == "integer" else pa.float64()))
    codes, texts = cells.distinct()
    if kind in ("text", "text or null"):
        empty = "" if kind == "text" else None
        return objects([restore(text, csv=csv) if text else empty for text in texts])[codes]
    convert = as_period if kind == "period" else lambda t: {"true": True, "false": False}[t.lower()]
    values = pd.Series([convert(text) if text else None for text in texts], dtype=object)
    values = values if values.hasnans else values.infer_objects()
    return values.take(codes).reset_index(drop=True)
