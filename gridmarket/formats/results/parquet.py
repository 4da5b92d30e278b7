"""Results written to Parquet piece by piece."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gridmarket.case import Case
from gridmarket.formats.atomic import PathLike
from gridmarket.formats.results.output import results_folder, write_summary


class TableStream:
    """Appends rows to NAME.parquet. Set `summary` and `options` before the stream ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}
        self.summary: dict[str, Any] = {}
        self.options: dict[str, Any] | None = None
        self.rows: Counter[str] = Counter()

    def append(self, name: str, frame: pd.DataFrame) -> None:
        columns = {column: _arrow(values) for column, values in frame.items()}
        table = pa.table(columns)
        if name not in self._writers:
            labels = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            path = self._folder / f"{name}.parquet"
            self._writers[name] = pq.ParquetWriter(path, table.schema, use_dictionary=labels)
        self._writers[name].write_table(table.cast(self._writers[name].schema))
        self.rows[name] += len(frame)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def _arrow(values: pd.Series) -> pa.Array:
    """Types that do not depend on the rows at hand: times with an offset are stored in UTC."""
    array = pa.array(values, from_pandas=True)
    if pa.types.is_timestamp(array.type):
        return array.cast(pa.timestamp("us", "UTC" if array.type.tz else None))
    return array.cast(pa.string()) if pa.types.is_null(array.type) else array


@contextmanager
def streaming(path: PathLike, case: Case, *, overwrite: bool) -> Iterator[TableStream]:
    with results_folder(path, kind="clear", overwrite=overwrite, inputs=case.sources) as folder:
        stream = TableStream(folder)
        try:
            yield stream
        finally:
            stream.close()
        write_summary(
            folder,
            stream.summary,
            kind="clear",
            case=case,
            rows=stream.rows,
            options=stream.options,
        )
