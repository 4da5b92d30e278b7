"""Saved results read back: each table on first use, once it is found as it was written."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case import Case, Series
from gridmarket.errors import InputError
from gridmarket.formats.atomic import entries
from gridmarket.formats.case_files import read_workbook, table_of
from gridmarket.formats.case_settings import check_version
from gridmarket.formats.draft import Draft
from gridmarket.formats.loader import as_case
from gridmarket.formats.results import checksums
from gridmarket.formats.results.checksums import damaged
from gridmarket.formats.results.columns import restored
from gridmarket.formats.results.csv_blocks import CsvBlocks
from gridmarket.formats.results.sizes import least_rows
from gridmarket.formats.sources import RECORD_SHEET, SUMMARY_FILE
from gridmarket.formats.tables.quoting import restore
from gridmarket.formats.tables.sheet import cell_text, typed_cells
from gridmarket.formats.tables.workbook import column_of, open_workbook
from gridmarket.formats.text import as_path, parse_json, read_json, reason

CONTENTS = "contents"
OPTIONS = "options"
CASE_FOLDER = "case"
CASE_PREFIX = "case."
TABLE_NAME = re.compile(r"\w[\w-]{0,30}")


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


def sealed_values(summary: Mapping[str, Any]) -> dict[str, int]:
    """The checksum of each entry of a summary. Its record of contents counts without these."""
    contents = {key: value for key, value in summary[CONTENTS].items() if key != "values"}
    return checksums.of_values({**summary, CONTENTS: contents})


def check_summary(path: Path, summary: Mapping[str, Any]) -> None:
    """Refuse a summary that is not as it was written. An earlier release's cannot be told."""
    contents = summary.get(CONTENTS)
    if isinstance(contents, dict) and isinstance(written := contents.get("values"), dict):
        for key, checksum in sealed_values(summary).items():
            if checksum != written.get(key):
                place = path / SUMMARY_FILE if path.is_dir() else path
                raise damaged(place, "the summary", f"its entry {key!r} is not as it was")


def case_rows(case: Case) -> dict[str, int]:
    """Of each sheet that holds a part of the case."""
    return {
        CASE_PREFIX + name: len(part.periods if isinstance(part, Series) else part)
        for name, part in case.parts.items()
        if len(part)
    }


class SavedTables(Mapping[str, pd.DataFrame]):
    """The tables of saved results, each checked and read on first use.

    Earlier releases recorded no checksums or rows. Their tables must have what the case calls for.
    """

    def __init__(self, path: Path, summary: Mapping[str, Any]) -> None:
        self._path, self._summary, contents = path.absolute(), summary, summary.get(CONTENTS)
        if contents is None:
            names = [Path(name).stem for name in entries(path) if name.endswith(".parquet")]
            contents = {"tables": dict.fromkeys(names)}
        tables = contents.get("tables") if isinstance(contents, dict) else None
        if not isinstance(tables, dict) or not all(map(TABLE_NAME.fullmatch, tables)):
            raise InputError(f"{path}: the summary's list of {CONTENTS} is damaged.")
        self._records: dict[str, Any] = tables
        self._rows: dict[str, int] = contents.get("rows", {})
        self._files: dict[str, int] = contents.get("files", {})
        self._frames: dict[str, pd.DataFrame] = {}
        self._blocks: dict[str, CsvBlocks] = {}
        self._checked: dict[str, tuple[int, int]] = {}
        """The size and time of each table's file, when it was found sound."""
        self.has_case = bool(contents.get("case"))
        self.options: dict[str, Any] | None = contents.get(OPTIONS)
        """The record of the run's options, which earlier releases did not keep."""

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

    def has_parts(self, name: str) -> bool:
        """Whether `parts` can read this table."""
        if not (self.has_case and self._path.is_dir()):
            return False
        record = self._records[name]
        return bool(record.get("types")) if record else self.file(name).suffix == ".parquet"

    def parts(self, name: str, span: range) -> Iterator[pd.DataFrame]:
        """At least one. They hold a table's rows in a span of the case's periods, or more."""
        assert self.case is not None
        with self._reading(name):
            self._check(name)
            if name not in self._blocks:
                yield from self._row_groups(name, span)
            elif span == self.case.span:
                yield from self._blocks[name].parts()
            else:
                yield from self._blocks[name].parts(self.case.period_index[span.start : span.stop])

    def _row_groups(self, name: str, span: range) -> Iterator[pd.DataFrame]:
        import pyarrow.parquet as pq

        assert self.case is not None
        first, last = self.case.periods[span.start], self.case.periods[span.stop - 1]
        with pq.ParquetFile(self.file(name)) as file:
            timed = file.schema.names[:1] == ["period"] and span != self.case.span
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
        except FileNotFoundError:
            raise self._damaged(name, "its file is missing") from None
        except PermissionError as error:
            raise InputError(f"{error.filename}: cannot be read: {reason(error)}.") from error
        except (ValueError, TypeError, LookupError, OSError, pa.ArrowException) as error:
            raise self._damaged(name, str(error)[:200].rstrip(".")) from error

    def _damaged(self, name: str, how: str) -> InputError:
        place = self.file(name) if self._path.is_dir() else self._path
        return damaged(place, f"the table {name}", how)

    def _check(self, name: str) -> None:
        """Of a folder's table. A file that is replaced meanwhile is checked again."""
        file, record = self.file(name), self._records[name]
        status = file.stat()
        if self._checked.get(name) == (stamp := (status.st_size, status.st_mtime_ns)):
            return
        if record and record["types"]:
            self._blocks[name] = CsvBlocks(file, record)
        written = self._files.get(file.name)
        if written is None or written != checksums.of_file(file):
            if name in self._blocks:
                self._check_rows(name, self._blocks[name].count_rows())
            elif file.suffix == ".parquet":
                import pyarrow.parquet as pq

                self._check_rows(name, pq.read_metadata(file).num_rows)
            if written is not None:
                raise self._damaged(name, "its checksum differs")
        self._checked[name] = stamp

    def _check_rows(self, name: str, count: int) -> None:
        if name in self._rows:
            if count != self._rows[name]:
                raise self._damaged(name, f"it has {count:,} rows, and had {self._rows[name]:,}")
        elif count < (least := self._least_rows.get(name, 0)):
            raise self._damaged(name, f"it has {count:,} rows, and its case calls for {least:,}")

    @cached_property
    def _least_rows(self) -> dict[str, int]:
        if self.case is None:
            return {}
        return least_rows(self.case, self._summary["kind"], self._summary.get("network"))

    @cached_property
    def case(self) -> Case | None:
        """The case that was saved with the results."""
        if not self.has_case:
            return None
        if self._path.is_dir():
            self._check_case_folder()
            return as_case(self._path / CASE_FOLDER)
        draft = Draft()
        with open_workbook(self._path) as book:
            draft.add(read_workbook(book, CASE_PREFIX))
        case = draft.build()
        found = case_rows(case)
        for name, count in self._rows.items():
            if name.startswith(CASE_PREFIX) and found.get(name, 0) != count:
                how = f"its sheet {name} has {found.get(name, 0):,} rows, and had {count:,}"
                raise damaged(self._path, "the case", how)
        return case

    def _check_case_folder(self) -> None:
        folder = self._path / CASE_FOLDER
        written = {
            self._path / name: checksum
            for name, checksum in self._files.items()
            if name.startswith(f"{CASE_FOLDER}/")
        }
        for file, checksum in written.items():
            if not file.is_file():
                raise damaged(file, "the case", "this file is missing")
            with self._reading(CASE_FOLDER):
                if checksums.of_file(file) != checksum:
                    raise damaged(file, "the case", "this file's checksum differs")
        for file in (folder / name for name in entries(folder) if written):
            if file not in written and table_of(file):
                raise damaged(file, "the case", "this file was no part of it")

    def file(self, name: str) -> Path:
        """Where a table of a results folder lies."""
        csv, parquet = (self._path / f"{name}.{ending}" for ending in ("csv", "parquet"))
        return csv if self._records[name] or (csv.exists() and not parquet.exists()) else parquet

    def _read(self, name: str, record: Any) -> pd.DataFrame:
        if record and not record["types"]:
            return pd.DataFrame()
        if not self._path.is_dir():
            return self._read_sheet(name, record)
        self._check(name)
        if name in self._blocks:
            return self._blocks[name].whole()
        if self.file(name).suffix == ".csv":
            return pd.read_csv(self.file(name), dtype=str, keep_default_na=False)
        import pyarrow.parquet as pq

        saved: pd.DataFrame = pq.read_table(self.file(name)).to_pandas(integer_object_nulls=True)
        return saved

    def _read_sheet(self, name: str, record: Any) -> pd.DataFrame:
        """A workbook is a zip archive, which has checksums of its own."""
        with open_workbook(self._path) as book:
            if name not in book.names:
                raise self._damaged(name, "its sheet is missing")
            rows = book.rows(name)
        self._check_rows(name, len(rows.keys() - {1}))
        numbers = range(1, max(rows) + 1)
        cells = [column_of(rows, numbers, i) for i in range(len(record["types"]))]
        columns = [typed_cells(cell_text(values[0]), values[1:]) for values in cells]
        return restored(columns, record, csv=False)
