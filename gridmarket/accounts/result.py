"""A summary and named tables: what every clearing and study returns."""

from collections.abc import Callable, Iterator, Mapping
from html import escape
from os import PathLike
from typing import Any, TypeAlias

import pandas as pd

from gridmarket.case import Case
from gridmarket.case.table import as_period
from gridmarket.errors import Caution, InputError, coded, recoded, suggestion

Path = str | PathLike[str]
TableMaker: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]


class _Lazy(Mapping[str, pd.DataFrame]):
    """Tables that are built when first asked for."""

    def __init__(self, makers: Mapping[str, TableMaker]) -> None:
        self._makers = makers
        self._made: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._made:
            maker = self._makers[name]
            self._made[name] = maker if isinstance(maker, pd.DataFrame) else maker()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Lazy, (dict(self),)


class Result:
    """`summary` is a mapping and `tables` holds DataFrames, which are attributes too.

    `kind` is "clear", or the name of the study. `case` is the case that was cleared.
    """

    def __init__(
        self,
        kind: str,
        summary: Mapping[str, Any],
        tables: Mapping[str, TableMaker],
        case: Case | None = None,
    ) -> None:
        self.kind, self.case = kind, case
        self._summary = {**summary, **coded(summary.get("warnings", ()))}
        self.tables: Mapping[str, pd.DataFrame] = _Lazy(tables)

    @property
    def summary(self) -> Mapping[str, Any]:
        return dict(self._summary)

    @property
    def warnings(self) -> tuple[Caution, ...]:
        return tuple(self._summary["warnings"])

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

    def write(self, path: Path, *, overwrite: bool = False) -> None:
        """Write a folder of CSV files, or one workbook if `path` ends in .xlsx."""
        from gridmarket.formats.results.output import write_tables

        write_tables(
            path, self.tables, self._summary, kind=self.kind, overwrite=overwrite, case=self.case
        )

    def to_pandapower(self, net: Any, period: Any = None) -> Any:
        """A copy of the net that this case came from, set to one period's dispatch."""
        from gridmarket.formats.pandapower import write_back

        if self.kind != "clear" or self.case is None:
            raise InputError("Only the result of clear can be written to a pandapower net.")
        period = find_period(self.case, period)
        branches = self.case.table("branches")
        tables = (self.tables[name] for name in ("dispatch", "flows", "prices"))
        dispatch, flows, prices = (table[table["period"] == period] for table in tables)
        return write_back(net, dispatch, flows, prices, branches["branch"][~branches["in_service"]])


def find_period(case: Case, period: Any) -> Any:
    """The case's label for a period. None stands for the only one."""
    if period is None and len(case.periods) == 1:
        return case.periods[0]
    try:
        return case.periods[case.periods.index(as_period(period))]
    except ValueError:
        raise InputError(
            f"Name a period from {case.periods[0]} to {case.periods[-1]}"
            + ("." if period is None else f", not {period}.")
        ) from None


def open_result(path: Path) -> Result:
    """Open a folder or workbook that `Result.write`, `--out` or `--stream` made."""
    from gridmarket.formats.results.output import read_tables

    summary, tables = read_tables(path)
    summary.pop("format_version")
    summary["warnings"] = recoded(summary)
    return Result(summary.pop("kind"), summary, tables, tables.case)
