"""A summary and named tables: what every clearing and study returns."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from html import escape
from os import PathLike
from typing import Any

import pandas as pd

from gridmarket.accounts.lookup import Lookup
from gridmarket.accounts.run_options import (
    as_record,
    from_record,
    from_summary,
    without_plugins,
)
from gridmarket.accounts.snapshot import Snapshot
from gridmarket.accounts.tables import InParts, Tables
from gridmarket.accounts.tables import TableMaker as TableMaker
from gridmarket.case import Case
from gridmarket.case.periods import named_period
from gridmarket.errors import Caution, InputError, coded, recoded, suggestion
from gridmarket.formats.loader import as_case
from gridmarket.formats.sources import is_results
from gridmarket.formats.text import as_path
from gridmarket.version import __version__

Path = str | PathLike[str]


class Result:
    """`summary` is a mapping and `tables` holds DataFrames, which are attributes too.

    `kind` is "clear", or the name of the study. `case` is the case that was cleared, and
    `options` the keywords that it was cleared with. Every study takes a result in place of a case.
    """

    _options: Mapping[str, Any] | None = None

    def __init__(
        self,
        kind: str,
        summary: Mapping[str, Any],
        tables: Mapping[str, TableMaker],
        case: Case | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.kind, self.case, self._options = kind, case, options
        self._summary = {**summary, **coded(summary.get("warnings", ()))}
        self._summary.setdefault("version", __version__)
        self.tables = Tables(tables)

    @property
    def summary(self) -> Mapping[str, Any]:
        return dict(self._summary)

    @property
    def warnings(self) -> tuple[Caution, ...]:
        return tuple(self._summary["warnings"])

    @property
    def options(self) -> Mapping[str, Any] | None:
        """The run's keywords that are not at their default, with each file's content in its place.

        `zones`, `voll` and `domain` are part of `case`. None if the result tells nothing of them.
        """
        if self._options is not None:
            return dict(self._options)
        told = "options" in self._summary or self.kind in ("clear", "compare")
        return from_summary(self._summary, self.case) if told and self.case else None

    @options.setter
    def options(self, options: Mapping[str, Any]) -> None:
        self._options = options

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_options": self._options and without_plugins(self._options)}

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"This result has no table {name!r}.{suggestion(name, tables)}")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        case, tables = self._summary.get("case"), ", ".join(self.tables)
        return f"<Result of {self.kind} on {case!r}; tables: {tables}>"

    def _repr_html_(self) -> str:
        def shown(value: Any) -> str:
            if not isinstance(value, float):
                return escape(str(value))
            return f"{value:,.6g}" if abs(value) < 1e5 else f"{value:,.0f}"

        facts = {k: v for k, v in self._summary.items() if isinstance(v, str | int | float)}
        rows = "".join(
            f"<tr><th>{escape(k)}</th><td>{shown(v)}</td></tr>" for k, v in facts.items()
        )
        said = [*self._summary.get("findings", ()), *self._summary.get("explanation", ())]
        findings = "".join(f"<p>{escape(text)}</p>" for text in said)
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        body = f"{findings}<table>{rows}</table><ul>{notes}</ul>"
        tables = escape(", ".join(self.tables))
        # The class keeps a notebook from typesetting a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore">{body}<p>Tables: {tables}</p></div>'

    def lookup(self, table: str, /, **where: Any) -> pd.DataFrame:
        """The rows of a table that match: `result.lookup("prices", bus=59, period=18)`.

        Each keyword names a column, and takes one value or a list. A number finds the name that
        reads the same, a bus also answers to its `name`, and a branch to FROM-TO. A bare date as
        `period` is that whole day; `start` and `end` give a run of periods, both included.

        Raises:
            InputError: The result has no such table, column, name or period.
        """
        return Lookup(self.tables, self.case, table, where).rows()

    def wide(
        self, table: str, column: str | None = None, /, *, by: str | None = None, **where: Any
    ) -> pd.DataFrame:
        """One figure with a row for each period: `result.wide("prices")` has a column a bus.

        Args:
            table: A table with periods, such as "prices", "flows" or "dispatch". In those of
                `dispatch` and `steps`, MW sold are positive and MW bought negative.
            column: The figure. By default the table's main one, such as price or flow.
            by: What heads the columns. By default the table's first label.
            **where: As for `lookup`.
        """
        return Lookup(self.tables, self.case, table, where).wide(column, by)

    def write(self, path: Path, *, overwrite: bool = False) -> None:
        """Write a folder of CSV files, or one workbook if `path` ends in .xlsx."""
        from gridmarket.formats.results.output import write_tables

        case, tables = self.case, self.tables
        parts = {name: tables.parts(name, case.span) if case else tables[name] for name in tables}
        record = None if self._options is None else as_record(self._options)
        write_tables(
            path,
            parts,
            self._summary,
            kind=self.kind,
            overwrite=overwrite,
            case=case,
            options=record,
        )

    def to_pandapower(self, net: Any, period: Any = None) -> Any:
        """A copy of the net that this case came from, set to one period's dispatch."""
        from gridmarket.formats.pandapower import write_back

        if self.kind != "clear" or self.case is None:
            raise InputError("Only the result of clear can be written to a pandapower net.")
        return write_back(net, *snapshot_of(self, period).for_pandapower())


def snapshot_of(result: Result, period: Any) -> Snapshot:
    assert result.case is not None
    period = find_period(result.case, period)

    def rows(name: str) -> pd.DataFrame | None:
        return result.lookup(name, period=period) if name in result.tables else None

    return Snapshot(result.case, period, rows)


def find_period(case: Case, period: Any) -> Any:
    """The case's label for a period. None stands for the only one."""
    if period is None and len(case.periods) > 1:
        raise InputError(f"Name a period from {case.periods[0]} to {case.periods[-1]}.")
    return case.periods[0] if period is None else named_period(case.periods, period)


def open_result(path: Path) -> Result:
    """Open a folder or workbook that `Result.write`, `--out` or `--stream` made."""
    from gridmarket.formats.results.output import read_tables

    summary, tables = read_tables(path)
    summary.pop("format_version")
    summary.setdefault("version", "0.1.0")  # the only one that did not always record itself
    summary["warnings"] = recoded(summary)
    makers: dict[str, TableMaker] = {name: partial(tables.__getitem__, name) for name in tables}
    for name in filter(tables.has_parts, tables):
        makers[name] = InParts(partial(tables.__getitem__, name), partial(tables.parts, name))
    options = tables.options and from_record(tables.options)
    case = tables.case
    if case and summary.get("projects") and summary["kind"] in ("clear", "compare"):
        case = case.replace(projects=map(tuple, summary["projects"]))
    return Result(summary.pop("kind"), summary, makers, case, options)


def is_saved_result(source: Any) -> bool:
    from gridmarket.formats.results.saved import holds_results

    named = isinstance(source, str | PathLike)
    return named and (is_results(as_path(source)) or holds_results(source))


def case_or_result(source: Any) -> Case | Result:
    """A result that has its case, be it at hand or saved. Anything else is read as a case."""
    saved = is_saved_result(source)
    if not saved and not isinstance(source, Result):
        return as_case(source)
    result: Result = open_result(source) if saved else source
    if result.case is None:
        name = source if saved else "This"
        raise InputError(f"{name} is a result of {result.kind} without a case. Give a case.")
    if saved:
        result.case = result.case.replace(sources=[*result.case.sources, as_path(source)])
    return result


def case_of(source: Any) -> Case:
    """For work in which no option of a run plays a part."""
    found = case_or_result(source)
    case = found.case if isinstance(found, Result) else found
    assert case is not None
    return case


def options_beside(case: Case) -> Iterator[tuple[Path, Mapping[str, Any]]]:
    """If the case was read from inside saved results: their folder, and their run's options."""
    from gridmarket.formats.results.output import read_tables
    from gridmarket.formats.results.saved import CASE_FOLDER

    for folder in (path.parent for path in case.sources if path.name == CASE_FOLDER):
        if is_results(folder):
            with suppress(InputError):  # the case may serve though the results are damaged
                summary, tables = read_tables(folder)
                record = tables.options
                yield folder, from_record(record) if record else from_summary(summary, case)
