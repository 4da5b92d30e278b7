"""A saved CSV table, read a block of rows at a time."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from gridmarket.case.periods import period_column
from gridmarket.case.times import as_period
from gridmarket.formats.results.columns import restored
from gridmarket.formats.tables.delimited import text_columns
from gridmarket.formats.tables.sheet import Cells
from gridmarket.formats.text import decode

_BLOCK_BYTES = 1 << 23
_PERIOD_TYPES = ("period", "integer")


class CsvBlocks:
    """Each line is a row, since a line break in a name is written as an escape."""

    def __init__(self, path: Path, record: Any) -> None:
        self._path, self._record = path, record
        self._blocks: list[range] = []
        self._periods: dict[range, pd.Index] = {}
        with path.open("rb") as file:
            self._header, size = file.readline(), os.fstat(file.fileno()).st_size
            while (start := file.tell()) < size or not self._blocks:
                file.seek(min(start + _BLOCK_BYTES, size))
                file.readline()
                self._blocks.append(range(start, file.tell()))

    def whole(self) -> pd.DataFrame:
        parts = list(self.parts())
        if len(parts) == 1:
            return parts[0]
        return pd.concat(parts, ignore_index=not self._record["index"])

    def parts(self, periods: pd.Index | None = None) -> Iterator[pd.DataFrame]:
        """At least one. With `periods`, blocks that hold none of them may be left out."""
        blocks = self._blocks
        timed = self._header.startswith(b"period,") and self._record["types"][0] in _PERIOD_TYPES
        if periods is not None and len(blocks) > 1 and timed:
            blocks = [b for b in blocks if self._periods_in(b).isin(periods).any()] or blocks[:1]
        for block in blocks:
            text = decode(self._header + self._bytes(block), str(self._path))
            cells = text_columns(text.encode(), ",", len(self._record["types"]))
            yield restored([Cells(c[0].as_py(), c[1:]) for c in cells], self._record, csv=True)

    def count_rows(self) -> int:
        """A last row that does not end was cut short, and does not count."""
        return sum(self._bytes(block).count(b"\n") for block in self._blocks)

    def _bytes(self, block: range) -> bytes:
        with self._path.open("rb") as file:
            file.seek(block.start)
            return file.read(len(block))

    def _periods_in(self, block: range) -> pd.Index:
        if block not in self._periods:
            first = pa.csv.read_csv(
                io.BytesIO(self._bytes(block)),
                pa.csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
                convert_options=pa.csv.ConvertOptions(
                    column_types={"f0": pa.string()}, include_columns=["f0"]
                ),
            )
            texts = first.column(0).unique().to_pylist()
            self._periods[block] = period_column(map(as_period, filter(None, texts)))
        return self._periods[block]
