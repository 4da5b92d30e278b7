"""One run of a command: check where output goes, load, work, write, show."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

import gridmarket as gm
from gridmarket.cli.flags import LOAD, OUTPUT, Flag
from gridmarket.cli.progress import Progress
from gridmarket.cli.streams import Messages, print_json

if TYPE_CHECKING:
    from gridmarket.accounts.result import Result
    from gridmarket.case import Case


class Job:
    """Sorts the flags that were given into those of `load`, of output, and of the study."""

    def __init__(self, flags: Mapping[str, Any]) -> None:
        ctx = click.get_current_context()
        self.options = {k: v for k, v in flags.items() if v is not None and v is not False}
        self.inputs = [
            path
            for flag in ctx.command.params
            if isinstance(flag, Flag) and flag.reads
            if os.path.exists(path := self.options.get(flag.name or "", ""))
        ]
        self._shape, self.output = self._take(LOAD), self._take(OUTPUT)
        self.overwrite: bool = self.output.get("overwrite", False)
        self.warnings: Messages = ctx.obj

    def _take(self, flags: list[Flag]) -> dict[str, Any]:
        return {f.name: self.options.pop(f.name) for f in flags if f.name in self.options}

    def load(self, source: str) -> "Case":
        case = gm.load(source, **self._shape)
        self.inputs += case.sources
        return case.replace(sources=self.inputs)

    def run(self, kind: str, source: str, study: Callable[..., "Result"]) -> "Result":
        with Progress(self.warnings) as progress:
            result = study(self.load(source), progress=progress, **self.options)
        if "out" in self.output:
            result.write(self.output["out"], overwrite=self.overwrite)
        self.warnings.add(result.warnings)
        if "json" in self.output:
            print_json({"kind": result.kind, **result.summary})
        else:
            from gridmarket.report.terminal import show

            show(result)
        return result
