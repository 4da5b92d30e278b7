"""A result's tables: built when first asked for, or read a few periods at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from gridmarket.case.periods import period_column


@dataclass(frozen=True)
class InParts:
    """Makes a long table whole, or the parts of it that hold a span of the case's periods."""

    whole: Callable[[], pd.DataFrame]
    parts: Callable[[range], Iterator[pd.DataFrame]]

    def __call__(self) -> pd.DataFrame:
        return self.whole()


TableMaker: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]


class Tables(Mapping[str, pd.DataFrame]):
    def __init__(self, makers: Mapping[str, TableMaker]) -> None:
        self._makers = makers
        self._made: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._made:
            maker = self._makers[name]
            self._made[name] = _timed(maker if isinstance(maker, pd.DataFrame) else maker())
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, (dict(self),)

    def parts(self, name: str, span: range) -> Iterator[pd.DataFrame]:
        """At least one part. Together they hold every row of `span`, and may hold others."""
        maker = self._makers[name]
        if isinstance(maker, InParts) and name not in self._made:
            yield from map(_timed, maker.parts(span))
        else:
            yield self[name]

    def has_parts(self, name: str) -> bool:
        """Whether `parts` can do without the whole table."""
        return isinstance(self._makers[name], InParts)

    def passed_on(self) -> dict[str, TableMaker]:
        """Makers for another result, which build nothing yet."""
        makers: dict[str, TableMaker] = {}
        for name in self:
            whole = partial(self.__getitem__, name)
            makers[name] = (
                InParts(whole, partial(self.parts, name)) if self.has_parts(name) else whole
            )
        return makers


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    """Timestamps become a datetime column, however a plug-in, a study or an old file held them."""
    period = table.get("period")
    if isinstance(period, pd.Series) and pd.api.types.infer_dtype(period) == "datetime":
        codes, labels = pd.factorize(period, use_na_sentinel=False)
        return table.assign(period=period_column(labels).take(codes))
    return table
