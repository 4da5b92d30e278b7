"""Runs the statements of a `.m` case file in order, and refuses any that it does not know."""

from typing import Any

import numpy as np

from gridmarket.errors import InputError
from gridmarket.formats.matpower.columns import INDEX_FUNCTIONS
from gridmarket.formats.matpower.expressions import SAVE_AS_MAT, Evaluator
from gridmarket.formats.matpower.scanner import SEPARATORS
from gridmarket.formats.matpower.values import MAX_NESTING, Matrix, ScriptError, matrix, scalar

_OPENERS = ("if", "for", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")


def run_script(text: str, origin: str) -> dict[str, Any]:
    """The fields of the case that the text defines."""
    outputs, variables = _run(text, origin)
    if len(outputs) > 1:  # version 1 returns its tables by position
        names = ["baseMVA", "bus", "gen", "branch", "areas", "gencost"]
        if len(outputs) == 5 and outputs[4] != "areas":
            names.remove("areas")
        given = zip(names, outputs, strict=False)
        return {name: variables[output] for name, output in given if output in variables}
    name = outputs[0] if outputs else "mpc"
    if isinstance(variables.get(name), dict):
        return dict(variables[name])
    if not outputs and "bus" in variables:
        return variables
    if isinstance(variables.get(outputs[0] if outputs else "chgtab"), Matrix):
        raise InputError(
            f"{origin}: this is a table of contingencies or scenarios, not a case. Give it as "
            "--contingencies or --load-profile."
        )
    raise InputError(
        f"{origin}: this is not a MATPOWER case, because it defines no struct with the tables "
        "bus, gen and branch."
    )


def run_change_table(text: str, origin: str) -> Matrix:
    """The table that the text returns, or else its variable `chgtab`."""
    outputs, variables = _run(text, origin)
    table = variables.get(outputs[0] if outputs else "chgtab")
    if not isinstance(table, Matrix):
        raise InputError(f"{origin}: this is not a MATPOWER change table: it defines no chgtab.")
    return table


def _run(text: str, origin: str) -> tuple[list[str], dict[str, Any]]:
    script = _Script(text, origin)
    try:
        with np.errstate(all="ignore"):
            return script.run(), script.variables
    except ScriptError as error:
        raise script.scanner.error(str(error)) from None


class _Script(Evaluator):
    def run(self) -> list[str]:
        """Run to the end of the first function, and return the names of its outputs."""
        scanner = self.scanner
        self._open_ifs = 0
        scanner.skip_separators()
        outputs = self._header() if scanner.accept("function") else []
        while not scanner.at("return") and (self._open_ifs or not self._at_last()):
            if scanner.token.kind == "eof":
                raise ScriptError("an `if` is never closed by `end`.")
            if not scanner.skip_separators():
                self._statement()
        if scanner.accept("end", "endfunction"):
            scanner.skip_separators()
            if not scanner.at("", "function"):
                raise ScriptError("this statement follows the `end` of the function.")
        return outputs

    def _at_last(self) -> bool:
        return self.scanner.at("", "end", "endfunction", "function")

    def _header(self) -> list[str]:
        scanner = self.scanner
        outputs = self._names() if scanner.at("[") else [scanner.name()]
        if not scanner.accept("="):
            outputs = []
        self._skip_statement()  # the name may be any file name, such as case-1.v2
        return outputs

    def _names(self) -> list[str]:
        """`[a, b, ~]`."""
        self.scanner.expect("[")
        names = []
        while not self.scanner.accept("]"):
            names.append("~" if self.scanner.accept("~") else self.scanner.name())
            self.scanner.accept(",")
        return names

    def _statement(self) -> None:
        scanner = self.scanner
        if scanner.accept("if"):
            self._choose_branch()
            return
        if self._open_ifs and scanner.at("else", "elseif", "end", "endif"):
            while not scanner.accept("end", "endif"):
                scanner.take()
                self._skip_branch()
            self._open_ifs -= 1
        elif scanner.accept("define_constants"):
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), list(constants.values()))
        elif scanner.at("["):
            names = self._names()
            scanner.expect("=")
            function = scanner.name()
            if len(names) > len(INDEX_FUNCTIONS.get(function, ())):
                raise ScriptError(f"this call of {function} is not supported. {SAVE_AS_MAT}")
            self._define(names, list(INDEX_FUNCTIONS.get(function, {}).values()))
            if scanner.accept("("):
                scanner.expect(")")
        else:
            self._assign()
        if not scanner.at(*SEPARATORS, ""):
            raise scanner.unexpected()

    def _define(self, names: list[str], columns: list[int]) -> None:
        self.calculator.spend(100 * len(names))
        for name, column in zip(names, columns, strict=False):
            self.variables[name] = matrix(float(column))

    def _assign(self) -> None:
        scanner, holder, line = self.scanner, self.variables, self.scanner.line
        name, depth = scanner.name(), 0
        while scanner.accept("."):
            holder, depth = holder.setdefault(name, {}), depth + 1
            if not isinstance(holder, dict):
                raise ScriptError(f"{name} is not a struct.")
            if depth > MAX_NESTING:
                raise ScriptError(f"fields nest deeper than the limit of {MAX_NESTING}.")
            name = scanner.name()
        if scanner.accept("="):
            holder[name] = self.calculator.copy(self.expression())
            return
        if not scanner.at("(") or not isinstance(holder.get(name), Matrix):
            raise ScriptError(f"the statement with {name[:40]} is not supported. {SAVE_AS_MAT}")
        subscripts = self.subscripts(holder[name])
        scanner.expect("=")
        bracketed = scanner.at("[")
        value = self.expression()
        if bracketed and isinstance(value, Matrix) and value.values.shape == (0, 0):
            self.calculator.delete(holder[name], subscripts)
        else:
            self.calculator.write(holder[name], subscripts, value, line)

    def _choose_branch(self) -> None:
        """After `if`: move to the first branch whose condition holds, or past the `end`."""
        while not scalar(self.expression()):
            self._skip_branch()
            if self.scanner.accept("end", "endif"):
                return
            if self.scanner.take().text == "else":
                break
        self._open_ifs += 1

    def _skip_branch(self) -> None:
        """Move to the `else`, `elseif` or `end` of this `if`."""
        scanner, depth = self.scanner, 0
        while depth or not scanner.at("else", "elseif", "end", "endif"):
            if scanner.token.kind == "eof":
                raise ScriptError("an `if` is never closed by `end`.")
            depth += scanner.at(*_OPENERS) - scanner.at(*_CLOSERS)
            if not scanner.accept(*SEPARATORS, "else", "try"):
                self._skip_statement()

    def _skip_statement(self) -> None:
        scanner, depth = self.scanner, 0
        while scanner.token.kind != "eof" and (depth > 0 or not scanner.at(*SEPARATORS)):
            depth += scanner.at("(", "[", "{") - scanner.at(")", "]", "}")
            scanner.take()
