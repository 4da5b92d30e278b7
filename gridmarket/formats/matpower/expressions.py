"""Evaluates the expressions that case files use. Nothing outside this file's lists can run."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from math import inf, nan, pi
from typing import Any

import numpy as np

from gridmarket.errors import InputError
from gridmarket.formats.matpower.scanner import Scanner
from gridmarket.formats.matpower.values import (
    FUNCTIONS,
    MAX_NESTING,
    Calculator,
    Matrix,
    ScriptError,
    matrix,
    scalar,
)

SAVE_AS_MAT = "Run the file in MATLAB or Octave, and save the case with savecase('case.mat', mpc)."

_CONSTANTS = {
    "Inf": inf,
    "inf": inf,
    "NaN": nan,
    "nan": nan,
    "pi": pi,
    "true": True,
    "false": False,
}
_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_BINDING = {symbol: level for level, group in enumerate(_LEVELS) for symbol in group.split()}
_SIGNS = ("+", "-", "~", "!")


@dataclass
class _End:
    """What `end` means in the subscript being read."""

    size: int
    used: bool = False


class Evaluator:
    """Computes each expression as it is parsed.

    `listed` is true directly inside `[ ]` or `{ }`, where `1 -2` is two values and `1 - 2` one.
    """

    def __init__(self, text: str, origin: str) -> None:
        self.scanner = Scanner(text, origin)
        self.calculator = Calculator(len(text))
        self.variables: dict[str, Any] = {}
        self._depth = 0
        self._ends: list[_End] = []

    def expression(self, listed: bool = False, level: int = 0) -> Any:
        scanner = self.scanner
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ScriptError(f"an expression nests deeper than the limit of {MAX_NESTING}.")
        value = self._signed(listed)
        while scanner.token.kind == "symbol" and _BINDING.get(scanner.token.text, -1) >= level:
            if (
                listed
                and scanner.at("+", "-")
                and scanner.token.spaced
                and not scanner.blank_follows()
            ):
                break
            symbol = scanner.take().text
            right = self.expression(listed, _BINDING[symbol] + 1)
            if symbol != ":":
                value = self.calculator.binary(symbol, value, right)
            elif scanner.accept(":"):
                last = self.expression(listed, _BINDING[":"] + 1)
                value = self.calculator.span(scalar(value), scalar(right), scalar(last))
            else:
                value = self.calculator.span(scalar(value), 1.0, scalar(right))
        self._depth -= 1
        return value

    def subscripts(self, value: Any) -> list[Any]:
        """`(rows, columns)` or `(positions)` of a matrix. None stands for `:`."""
        if not isinstance(value, Matrix):
            raise ScriptError(f"only a table of numbers can be indexed. {SAVE_AS_MAT}")
        scanner, shape = self.scanner, value.values.shape
        scanner.expect("(")
        found: list[Any] = []
        while True:
            self._ends.append(_End(shape[len(found)]))
            found.append(None if scanner.accept(":") else self.expression())
            used_end = self._ends.pop().used
            if len(found) == 2 or not scanner.accept(","):
                break
        if len(found) == 1 and used_end and shape[1] != 1:
            raise ScriptError("with `end`, give both a row and a column.")
        scanner.expect(")")
        return found

    def _signed(self, listed: bool, exponent: bool = False) -> Any:
        """A value with its signs and powers: -2^2 is −4, and 2^-1 is 0.5."""
        scanner, signs = self.scanner, []
        while scanner.at(*_SIGNS):
            signs.append(scanner.take().text)
        value = self._operand(listed)
        while not exponent and scanner.at("^", ".^", "'", ".'"):
            symbol = scanner.take().text
            if symbol.endswith("'"):
                value = self.calculator.transpose(value)
            else:
                value = self.calculator.binary(symbol, value, self._signed(listed, exponent=True))
        for sign in reversed(signs):
            value = self.calculator.binary(sign if sign in "+-" else "==", matrix(0.0), value)
        return value

    def _operand(self, listed: bool) -> Any:
        scanner = self.scanner
        kind = scanner.token.kind
        if kind == "number":
            return matrix(float(scanner.take().text.lower().replace("d", "e")))
        if kind == "string":
            return scanner.take().text
        if kind == "name":
            return self._named(listed)
        if scanner.at("["):
            return self._table()
        if scanner.at("{"):
            return self._cells()
        scanner.expect("(")
        value = self.expression()
        scanner.expect(")")
        return value

    def _named(self, listed: bool) -> Any:
        scanner, name = self.scanner, self.scanner.token.text
        if name == "end" and self._ends:
            scanner.take()
            self._ends[-1].used = True
            return matrix(float(self._ends[-1].size))
        if name not in self.variables and name not in _CONSTANTS and name not in FUNCTIONS:
            raise ScriptError(f"{name[:40]} is not a known variable or function. {SAVE_AS_MAT}")
        scanner.take()
        if name not in self.variables:
            return matrix(_CONSTANTS[name]) if name in _CONSTANTS else self._call(name)
        value = self.variables[name]
        while scanner.accept("."):
            field = scanner.name()
            if not isinstance(value, dict) or field not in value:
                raise ScriptError(f"{name} has no field {field}.")
            name, value = f"{name}.{field}", value[field]
        if scanner.at("(") and not (listed and scanner.token.spaced):
            return self.calculator.read(value, self.subscripts(value))
        return value

    def _call(self, name: str) -> Matrix:
        self.scanner.expect("(")
        arguments = [self.expression()]
        while self.scanner.accept(","):
            arguments.append(self.expression())
        self.scanner.expect(")")
        return self.calculator.call(name, arguments)

    def _rows(self, close: str) -> list[tuple[int, list[Any]]]:
        """The line and the values of each row, up to the closing bracket."""
        scanner, rows, opened = self.scanner, [], self.scanner.line
        while not scanner.accept(close):
            if scanner.accept(";", "\n"):
                continue
            line, row = scanner.line, []
            if close == "]" and (plain := scanner.plain_row()):
                row.append(matrix(plain))
            while not scanner.at(";", "\n", close):
                if scanner.token.kind == "eof" or scanner.at("="):
                    raise scanner.error(f"the table from line {opened} has no closing {close}.")
                row.append(self.expression(listed=True))
                if not (
                    scanner.accept(",") or scanner.token.spaced or scanner.at(";", "\n", close, "")
                ):
                    raise scanner.unexpected()
            rows.append((line, row))
        return rows

    def _table(self) -> Matrix:
        if self._depth == 1 and (plain := self.scanner.plain_table(cache(self._constant))):
            return Matrix(*plain)
        self.scanner.take()
        rows = []
        for line, cells in self._rows("]"):
            if not all(isinstance(cell, Matrix) for cell in cells):
                raise InputError(f"{self.scanner.origin}, line {line}: a table holds only numbers.")
            row = self.calculator.join(cells, axis=1)
            if row.values.size:
                rows.append((line, Matrix(row.values, np.where(row.lines, row.lines, line))))
        widths = Counter(row.values.shape[1] for _, row in rows)
        for usual, _ in widths.most_common(1):
            for line, row in rows:
                if row.values.shape[1] != usual:
                    raise InputError(
                        f"{self.scanner.origin}, line {line}: this row has "
                        f"{row.values.shape[1]} values, but others in its table have {usual}."
                    )
        return self.calculator.join([row for _, row in rows], axis=0)

    def _constant(self, name: str) -> str | None:
        """The text of a variable that holds one number."""
        value = self.variables.get(name)
        single = isinstance(value, Matrix) and value.values.size == 1
        return repr(float(self.variables[name].values.item())) if single else None

    def _cells(self) -> list[Any]:
        names = self.scanner.plain_names()
        cells = [cell for _, row in self._rows("}") for cell in row]
        if not all(isinstance(cell, str | Matrix) for cell in cells):
            raise ScriptError("a cell array may hold only text and numbers.")
        return [*names, *cells]
