"""A CSV file to a sheet: finds the separator and the header, and keeps each row's line number."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gridmarket.case.schema import TableSpec
from gridmarket.errors import InputError, listing
from gridmarket.formats import limits
from gridmarket.formats.tables.sheet import SPACES, Cells, Sheet, find_header
from gridmarket.formats.text import read_text

_SEPARATORS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_FILLED_LINE = re.compile(r'^[ \t,;|"\xa0]*+[^\n].*', re.MULTILINE)


def read_delimited(
    path: Path, spec: TableSpec, encoding: str | None, *, most_columns: int = limits.MAX_COLUMNS
) -> Sheet:
    """The file's cells. `spec` serves to tell the header from the titles above it."""
    origin, notes = str(path), list[str]()
    text = read_text(path, notes, encoding)
    if text.startswith("```"):
        text = re.sub(r"(?m)^```.*", "", text)
    lines = list(islice(_FILLED_LINE.finditer(text), limits.MAX_TITLE_ROWS + 1))
    separators = _SEPARATORS
    if lines and (stated := _SEP_LINE.match(lines[0][0])) and stated[1] != '"':
        separators, lines = stated[1], lines[1:]
    if not lines:
        raise InputError(
            f"{origin} is empty. It needs a header: "
            f"{','.join(c.name for c in spec.columns if c.required) or 'a name for each column.'}"
        )
    split = {
        s: [_split(line[0], s, origin)[: most_columns + 1] for line in lines] for s in separators
    }
    found = {s: find_header(rows, spec) for s, rows in split.items()}
    separator = max(found, key=lambda s: (found[s][0], len(split[s][found[s][1]])))
    rows, at = split[separator], found[separator][1]
    if len(rows[at]) > most_columns:
        raise InputError(f"{origin} has more than {most_columns:,} columns.")
    numbers = [text.count("\n", 0, line.start()) + 1 for line in lines[: at + 1]]
    titles = dict(zip(numbers[:at], rows[:at], strict=True))
    sheet = Sheet(origin, [], np.zeros(0, int), separator, numbers[at], titles, notes)
    body = text[lines[at].end() + 1 :].rstrip("\n")
    columns = _tidy_columns(body, separator, len(rows[at]))
    if columns is None:
        columns = _untidy_columns(body, sheet, rows[at], numbers[at] + 1)
    else:
        sheet.rows = np.arange(len(columns[0])) + numbers[at] + 1
    sheet.columns = [Cells(*pair) for pair in zip(rows[at], columns, strict=True)]
    return sheet


def _split(line: str, separator: str, origin: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    except csv.Error:
        if len(line.split(separator)) > 1:
            raise InputError(f"{origin}: a cell is too long for a table.") from None
        return [line]
    return cells


def text_columns(data: bytes, separator: str, width: int) -> list[pa.Array]:
    """Every cell of a well-formed CSV text, empty lines included."""
    names = [str(i) for i in range(width)]
    table = pa.csv.read_csv(
        pa.BufferReader(data),
        pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pa.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return [column.combine_chunks() for column in table.columns]


def _tidy_columns(body: str, separator: str, width: int) -> list[pa.Array] | None:
    """The fast way, open when every line is one row of the header's width."""
    if not separator.isascii() or ('"' in body and (' "' in body or body.count('"') % 2)):
        return None
    try:
        columns = text_columns(body.encode(), separator, width)
    except pa.ArrowInvalid:
        return None
    return columns if len(columns[0]) == body.count("\n") + 1 else None


def _untidy_columns(body: str, sheet: Sheet, header: list[str], first: int) -> list[pa.Array]:
    separator, width = sheet.separator or ",", len(header)
    named = max((i + 1 for i, name in enumerate(header) if name.strip(SPACES)), default=0)
    lines = io.StringIO(body + "\n").readlines()
    style = {"delimiter": separator, "skipinitialspace": separator != " "}
    reader = csv.reader(lines, **style)  # type: ignore[arg-type]
    records, rows, short, done = [], [], [], 0
    try:
        for record in reader:
            if reader.line_num > done + 1:
                # A cell may hold line breaks, but a stray quote must not swallow rows.
                list(csv.reader(lines[done : reader.line_num], strict=True, **style))  # type: ignore[arg-type]
            row, done = first + done, reader.line_num
            if len(record) != width:
                if not "".join(record).strip(SPACES) or record[0].startswith("# "):
                    continue
                if "".join(record[width:]).strip(SPACES):
                    raise InputError(
                        f"{sheet.origin}, row {row}: {len(record)} cells stand under a header of "
                        f"{width}. Put a name or number that contains {separator!r} in quotes."
                    )
                if len(record) < named:
                    short.append(row)
                record = (record + [""] * width)[:width]
            records.append(record)
            rows.append(row)
    except csv.Error as error:
        raise InputError(
            f"{sheet.origin}, row {first + done}: a quote is not closed, or a cell is too long."
        ) from error
    if short:
        sheet.note(
            "short-rows",
            f"these rows end early, so their last cells count as empty: {listing(short)}.",
        )
    sheet.rows = np.array(rows, dtype=int)
    return [pa.array([record[i] for record in records], pa.string()) for i in range(width)]
