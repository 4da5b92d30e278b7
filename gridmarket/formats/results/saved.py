"""Saved results: the record of their column types, and the tables read back by it."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case import Case
from gridmarket.case.times import as_period
from gridmarket.errors import InputError
from gridmarket.formats.atomic import entries
from gridmarket.formats.case_files import read_workbook
from gridmarket.formats.case_settings import check_version
from gridmarket.formats.draft import Draft
from gridmarket.formats.loader import as_case
from gridmarket.formats.sources import RECORD_SHEET, SUMMARY_FILE
from gridmarket.formats.tables.delimited import text_columns
from gridmarket.formats.tables.quoting import restore
from gridmarket.formats.tables.sheet import Cells, cell_text, objects, typed_cells
from gridmarket.formats.tables.workbook import column_of, open_workbook
from gridmarket.formats.text import as_path, parse_json, read_json, read_text

CONTENTS = "contents"
CASE_FOLDER = "case"
CASE_PREFIX = "case."
TABLE_NAME = re.compile(r"\w[\w-]{0,30}")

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


def read_summary(path: Path) -> dict[str, Any]:
    """The summary of the results at `path`, with its record of contents."""
    summary = None
    if not path.exists():
        raise InputError(f"{path}: no such file or folder.")
    if (path / SUMMARY_FILE).is_file():
        summary = read_json(path / SUMMARY_FILE)
    elif not path.is_dir():
        with open_workbook(path) as book:
            rows = list(book.rows(RECORD_SHEET).values()) if RECORD_SHEET in book.names else []
        text = "".join(restore(cell_text(row[0]), csv=False) for row in rows[1:])
        summary = parse_json(text, str(path)) if text else None
    if not isinstance(summary, dict) or not {"format_version", "kind"} <= summary.keys():
        raise InputError(f"{path} holds no results of gridmarket.")
    check_version(summary["format_version"], str(path))
    return summary


def holds_results(path: str | os.PathLike[str]) -> bool:
    try:
        return os.path.exists(path) and bool(read_summary(as_path(path)))
    except InputError:
        return False


class SavedTables(Mapping[str, pd.DataFrame]):
    """The tables of saved results, each read on first use."""

    def __init__(self, path: Path, contents: Any) -> None:
        self._path = path.absolute()
        if contents is None:
            names = [Path(name).stem for name in entries(path) if name.endswith(".parquet")]
            contents = {"tables": dict.fromkeys(names)}
        tables = contents.get("tables") if isinstance(contents, dict) else None
        if not isinstance(tables, dict) or not all(map(TABLE_NAME.fullmatch, tables)):
            raise InputError(f"{path}: the summary's list of {CONTENTS} is damaged.")
        self._records: dict[str, Any] = tables
        self._frames: dict[str, pd.DataFrame] = {}
        self.has_case = bool(contents.get("case"))

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __contains__(self, name: object) -> bool:
        return name in self._records

    def __getitem__(self, name: str) -> pd.DataFrame:
        record = self._records[name]
        if name not in self._frames:
            with self._reading(name):
                self._frames[name] = self._read(name, record)
        return self._frames[name]

    def is_streamed(self, name: str) -> bool:
        return self.has_case and self._path.is_dir() and self.file(name).suffix == ".parquet"

    def parts(self, name: str, span: range) -> Iterator[pd.DataFrame]:
        """A streamed table's rows in a span of the case's periods."""
        import pyarrow.parquet as pq

        assert self.case is not None
        first, last = self.case.periods[span.start], self.case.periods[span.stop - 1]
        with self._reading(name), pq.ParquetFile(self.file(name)) as file:
            timed = file.schema.names[:1] == ["period"]
            yield file.schema_arrow.empty_table().to_pandas()
            for k in range(file.num_row_groups):
                held = file.metadata.row_group(k).column(0).statistics if timed else None
                if held and held.has_min_max and (held.max < first or held.min > last):
                    continue
                rows = file.read_row_group(k)
                if timed:
                    rows = rows.filter((pc.field("period") >= first) & (pc.field("period") <= last))
                yield rows.to_pandas(integer_object_nulls=True)

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, OSError) as error:
            raise InputError(
                f"{self._path}: the table {name} was changed or damaged after it was written: "
                f"{str(error)[:200]}"
            ) from error

    @cached_property
    def case(self) -> Case | None:
        """The case that was saved with the results."""
        if not self.has_case:
            return None
        if self._path.is_dir():
            return as_case(self._path / CASE_FOLDER)
        draft = Draft()
        with open_workbook(self._path) as book:
            draft.add(read_workbook(book, CASE_PREFIX))
        return draft.build()

    def file(self, name: str) -> Path:
        """Where a table of a results folder lies."""
        parquet = self._path / f"{name}.parquet"
        return (
            parquet if not self._records[name] and parquet.exists() else parquet.with_suffix(".csv")
        )

    def _read(self, name: str, record: Any) -> pd.DataFrame:
        csv = self._path.is_dir()
        if csv and self.file(name).suffix == ".parquet":
            import pyarrow.parquet as pq

            saved: pd.DataFrame = pq.read_table(self.file(name)).to_pandas(
                integer_object_nulls=True
            )
            return saved
        if not record:
            return pd.read_csv(self.file(name), dtype=str, keep_default_na=False)
        types = record["types"]
        if not types:
            return pd.DataFrame()
        if csv:
            texts = text_columns(read_text(self.file(name)).encode(), ",", len(types))
            columns = [Cells(text[0].as_py(), text[1:]) for text in texts]
        else:
            with open_workbook(self._path) as book:
                rows = book.rows(name)
            numbers = range(1, max(rows) + 1)
            cells = [column_of(rows, numbers, i) for i in range(len(types))]
            columns = [typed_cells(cell_text(values[0]), values[1:]) for values in cells]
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
