"""The spans that a result keeps. Those of a long horizon wait in a temporary file."""

import mmap
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from io import FileIO
from typing import Any, Literal

import numpy as np

from gridmarket.clearing.cleared import ClearedSpan, Extras, Pricing
from gridmarket.transmission.base import Transmission

_MOST_CELLS = 6_000_000
"""Of a horizon that stays in memory: about 50 MB, since a study may hold a dozen results."""
_LEAST_BYTES = 4096
"""Of an array that is worth a trip to the file."""


@dataclass(frozen=True)
class _Filed:
    """Where an array lies in the file."""

    start: int
    dtype: np.dtype
    shape: tuple[int, ...]
    order: Literal["C", "F"]


class KeptSpans(Sequence[ClearedSpan]):
    """Each span comes back as it was added. A caller that holds one at a time needs little memory.

    The file has no name, so it goes with the result, or with the process however that ends.
    """

    def __init__(self, cells: int) -> None:
        """`cells` is the size of the whole horizon: its periods × their buses, lines and steps."""
        self._long = cells > _MOST_CELLS
        self._kept: list[ClearedSpan] = []
        self._last: tuple[ClearedSpan, ClearedSpan] | None = None
        """The span that was read last: as it is kept, and with its arrays."""
        self.periods: list[range] = []
        """Of each span, to find one without reading the others."""

    def append(self, cleared: ClearedSpan) -> None:
        self._kept.append(_with_arrays(cleared, self._put) if self._long else cleared)
        self.periods.append(cleared.span)

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, place: Any) -> Any:
        kept, last = self._kept[place], self._last
        if not self._long:
            return kept
        if last is None or last[0] is not kept:
            self._last = last = kept, _with_arrays(kept, self._get)
        return last[1]

    @cached_property
    def _file(self) -> FileIO:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _put(self, array: np.ndarray) -> np.ndarray | _Filed:
        """An array that the disk has no room for stays in memory."""
        if not array.size:
            return array.copy()  # even an empty view holds on to the array that it was cut from
        if array.dtype.hasobject or array.nbytes < _LEAST_BYTES or 0 in array.strides:
            return array
        order: Literal["C", "F"] = "F" if np.isfortran(array) else "C"
        with suppress(OSError):
            start = self._file.tell()
            if self._file.write(array.ravel(order).data) == array.nbytes:
                return _Filed(start, array.dtype, array.shape, order)
        return array

    def _get(self, kept: np.ndarray | _Filed) -> np.ndarray:
        if isinstance(kept, np.ndarray):
            return kept
        # A map has no position in the file, which threads and forked processes would share.
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            return np.ndarray(kept.shape, kept.dtype, mapped, kept.start, order=kept.order).copy(
                "K"
            )


def _with_arrays(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy with each of a span's own arrays changed. What spans share, such as a grid, stays."""
    if isinstance(value, np.ndarray | _Filed):
        return change(value)
    if type(value) in (list, tuple):
        return type(value)(_with_arrays(item, change) for item in value)
    if type(value) is dict:
        return {key: _with_arrays(item, change) for key, item in value.items()}
    if isinstance(value, ClearedSpan | Pricing | Extras | Transmission):
        value = copy(value)
        vars(value).update(_with_arrays(vars(value), change))
    return value
