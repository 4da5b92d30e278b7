"""MATLAB's values and the arithmetic on them, within a budget of memory and work.

A value is a Matrix, a str, a list (a cell array) or a dict (a struct).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_NESTING = 32

_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    "==": np.equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
}
_ELEMENTWISE = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "abs": np.abs,
    "isinf": np.isinf,
    "isnan": np.isnan,
}
FUNCTIONS = (*_ELEMENTWISE, "find", "size", "zeros", "ones")


class ScriptError(Exception):
    """A statement cannot be carried out. The interpreter adds the file and the line."""


@dataclass
class Matrix:
    """A 2-D array of floats or booleans, with the line of each row (0: none)."""

    values: np.ndarray
    lines: np.ndarray


def matrix(values: Any) -> Matrix:
    array = np.atleast_2d(values)
    return Matrix(array, np.zeros(len(array), dtype=int))


def numbers(value: Any) -> np.ndarray:
    if not isinstance(value, Matrix):
        raise ScriptError("a number is needed here, not text, a cell array or a struct.")
    return value.values.astype(float, copy=False)


def scalar(value: Any) -> float:
    values = numbers(value)
    if values.size != 1 or np.isnan(values).any():
        raise ScriptError("a single number is needed here.")
    return float(values.item())


class Calculator:
    """Every operation that allocates. The budget grows with the file, so no small file is slow."""

    def __init__(self, characters: int) -> None:
        self._largest = 1_000_000 + characters
        self._left = 20 * self._largest

    def spend(self, rows: float, columns: float = 1) -> None:
        cells = max(rows, 1) * max(columns, 1)
        self._left -= int(min(cells, self._largest))
        if cells > self._largest:
            raise ScriptError(f"a value would be over the limit of {self._largest:,} numbers.")
        if self._left < 0:
            raise ScriptError("the file computes too much. Save the case as a .mat file.")

    def copy(self, value: Any, depth: int = 0) -> Any:
        if depth > MAX_NESTING:
            raise ScriptError(f"values nest deeper than the limit of {MAX_NESTING}.")
        if isinstance(value, Matrix):
            self.spend(*value.values.shape)
            return Matrix(value.values.copy(), value.lines)
        self.spend(len(value))
        if isinstance(value, dict):
            self.spend(100 * len(value))  # a field costs far more than a number
            return {key: self.copy(field, depth + 1) for key, field in value.items()}
        return value

    def binary(self, symbol: str, left: Any, right: Any) -> Matrix:
        a, b = numbers(left), numbers(right)
        single = {
            "*": a.size == 1 or b.size == 1,
            "/": b.size == 1,
            "^": a.size == 1 and b.size == 1,
        }
        if not single.get(symbol, True):
            raise ScriptError(f"{symbol} between matrices is not supported. Is .{symbol} meant?")
        try:
            self.spend(*np.broadcast_shapes(a.shape, b.shape))
        except ValueError:
            raise ScriptError(f"the sizes {_size(a)} and {_size(b)} do not agree.") from None
        return matrix(_OPERATORS[symbol](a, b))

    def transpose(self, value: Any) -> Any:
        if isinstance(value, list):
            return value  # a cell array is kept flat
        self.spend(*numbers(value).shape)
        return matrix(value.values.T)

    def span(self, first: float, step: float, last: float) -> Matrix:
        """`first:step:last`."""
        if not np.isfinite([first, step, last]).all():
            raise ScriptError("a range must be finite.")
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self.spend(count)
        return matrix(first + step * np.arange(count))

    def call(self, name: str, arguments: list[Any]) -> Matrix:
        if name in ("zeros", "ones") and len(arguments) in (1, 2):
            given = np.concatenate([numbers(argument).ravel() for argument in arguments])
            if len(given) not in (1, 2) or not (given == np.floor(given)).all():
                raise ScriptError(f"{name} needs one or two whole numbers.")
            rows, columns = np.maximum(given[[0, -1]], 0)
            self.spend(rows, columns)
            return matrix(np.full((int(rows), int(columns)), float(name == "ones")))
        if name == "size" and len(arguments) == 2 and scalar(arguments[1]) in (1, 2):
            return matrix(float(numbers(arguments[0]).shape[int(scalar(arguments[1])) - 1]))
        if len(arguments) != 1:
            raise ScriptError(f"{name} is not supported with these arguments.")
        values = numbers(arguments[0])
        self.spend(*values.shape)
        if name == "size":
            return matrix(np.array(values.shape, dtype=float))
        if name == "find":
            found = np.flatnonzero(values.T) + 1.0
            return matrix(found if len(values) == 1 else found[:, None])
        return matrix(_ELEMENTWISE[name](values))

    def join(self, parts: list[Matrix], axis: int) -> Matrix:
        """`[a; b]` on axis 0 and `[a, b]` on axis 1. As in MATLAB, empty parts vanish."""
        parts = [part for part in parts if part.values.size]
        if not parts:
            return matrix(np.zeros((0, 0)))
        if len({part.values.shape[1 - axis] for part in parts}) > 1:
            raise ScriptError("the parts between the brackets differ in size.")
        self.spend(sum(part.values.size for part in parts))
        lines = parts[0].lines if axis else np.concatenate([part.lines for part in parts])
        return Matrix(np.concatenate([part.values for part in parts], axis), lines)

    def read(self, source: Matrix, subscripts: list[Any]) -> Matrix:
        """`source(rows, columns)`, or `source(positions)`. A subscript of None is `:`."""
        values = source.values
        if len(subscripts) == 1:
            self.spend(*values.shape)
            picked = values.T.ravel()[self._positions(subscripts[0], values.size)]
            if subscripts[0] is None:
                return matrix(picked[:, None])
            like = values if 1 in values.shape and values.size > 1 else subscripts[0].values
            if picked.size > 1 and 1 not in subscripts[0].values.shape:
                raise ScriptError("a matrix as a subscript is not supported.")
            return matrix(picked if len(like) == 1 else picked[:, None])
        rows, columns = map(self._positions, subscripts, values.shape)
        self.spend(len(rows), len(columns))
        return Matrix(values[np.ix_(rows, columns)], source.lines[rows])

    def write(self, target: Matrix, subscripts: list[Any], value: Any, line: int) -> None:
        """`target(rows, columns) = value`, in place. A subscript past the end grows the table."""
        new = numbers(value)
        rows, columns = (
            self._positions(subscript, size, grow=True)
            for subscript, size in zip(_pair(target, subscripts), target.values.shape, strict=True)
        )
        shape = (len(rows), len(columns))
        self.spend(*shape)
        vectors = 1 in shape and 1 in new.shape and new.size == shape[0] * shape[1]
        if new.size != 1 and new.shape != shape and not vectors:
            raise ScriptError(f"{_size(new)} values do not fit {shape[0]}×{shape[1]} places.")
        if 0 in shape:
            return
        height, width = target.values.shape
        more = (max(rows.max() + 1 - height, 0), max(columns.max() + 1 - width, 0))
        if any(more):
            self.spend(height + more[0], width + more[1])
            target.values = np.pad(target.values, [(0, more[0]), (0, more[1])])
            target.lines = np.pad(target.lines, (0, more[0]), constant_values=line)
        if value.values.dtype != bool:
            target.values = numbers(target)
        target.values[np.ix_(rows, columns)] = new.reshape(shape) if vectors else new

    def delete(self, target: Matrix, subscripts: list[Any]) -> None:
        """`target(rows, :) = []` or `target(:, columns) = []`."""
        rows, columns = _pair(target, subscripts)
        if rows is not None and columns is not None:
            raise ScriptError("only whole rows or columns can be deleted.")
        axis = int(columns is not None)
        gone = self._positions(columns if axis else rows, target.values.shape[axis])
        self.spend(*target.values.shape)
        target.values = np.delete(target.values, gone, axis)
        if not axis:
            target.lines = np.delete(target.lines, gone)

    def _positions(self, subscript: Any, size: int, grow: bool = False) -> np.ndarray:
        if subscript is None:
            return np.arange(size)
        wanted = numbers(subscript).T.ravel()
        self.spend(len(wanted))
        if subscript.values.dtype == bool:
            wanted = np.flatnonzero(wanted) + 1.0
        bad = (wanted != np.floor(wanted)) | (wanted < 1)
        bad |= wanted > (self._largest if grow else size)
        if bad.any():
            raise ScriptError(f"the subscript {wanted[bad][0]:g} is not among 1 to {size}.")
        return wanted.astype(int) - 1


def _pair(target: Matrix, subscripts: list[Any]) -> list[Any]:
    """Row and column subscripts. A single one runs along a vector."""
    if len(subscripts) == 2:
        return subscripts
    if 1 not in target.values.shape:
        raise ScriptError("give both a row and a column to change a table.")
    return [None, *subscripts] if len(target.values) == 1 else [*subscripts, None]


def _size(values: np.ndarray) -> str:
    return "×".join(map(str, values.shape))
