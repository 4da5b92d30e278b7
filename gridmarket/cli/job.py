"""One run of a command: load, check where output goes, work, write, show."""

import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

import click

import gridmarket as gm
from gridmarket.cli.flags import CHANGES, LOAD, OUTPUT, Flag
from gridmarket.cli.progress import Progress
from gridmarket.cli.streams import Messages, print_json, tell
from gridmarket.errors import InputError
from gridmarket.timing import timed

if TYPE_CHECKING:
    from gridmarket.accounts.result import Result
    from gridmarket.case import Case

_log = logging.getLogger(__name__)


class Job:
    """Sorts the flags that were given into those of `load`, of output, and of the study itself."""

    def __init__(self, kind: str, flags: Mapping[str, Any]) -> None:
        ctx = click.get_current_context()
        self.kind, self._start = kind, time.monotonic()
        self.options = {k: v for k, v in flags.items() if v is not None and v is not False}
        self.inputs: list[Any] = [
            path
            for flag in ctx.command.params
            if isinstance(flag, Flag) and flag.reads
            if os.path.exists(path := self.options.get(flag.name or "", ""))
        ]
        self._changes = self._take(CHANGES)
        self._shape, self.targets = self._take(LOAD), self._take(OUTPUT)
        self.overwrite: bool = self.targets.pop("overwrite", False)
        self._json: bool = self.targets.pop("json", False)
        if "figure_format" in self.targets and "figures" not in self.targets:
            raise InputError("--figure-format needs --figures DIR.")
        self._format = self.targets.pop("figure_format", "png")
        self._messages: Messages = ctx.obj

    def _take(self, flags: list[Flag]) -> dict[str, Any]:
        return {f.name: self.options.pop(f.name) for f in flags if f.name in self.options}

    @contextmanager
    def working(self, text: str) -> Iterator[Progress]:
        """Whatever a library prints meanwhile goes to stderr, so stdout holds the answer alone."""
        with (
            timed(_log, "%s", text),
            Progress(self._messages, text, self._start) as progress,
            redirect_stdout(sys.stderr),
        ):
            yield progress

    def load(self, source: str) -> "Case":
        """The case alone, for a command in which no option of a run plays a part."""
        from gridmarket.accounts.result import case_of

        return case_of(self.load_or_open(source))

    def load_or_open(self, source: str) -> "Case | Result":
        """A case, or saved results. If flags shape their case, only their options still hold."""
        from gridmarket.accounts.result import Result, case_or_result, is_saved_result

        with self.working(f"Reading {source}"):
            if not is_saved_result(source):
                return self._shaped(source)
            result = case_or_result(source)
            assert isinstance(result, Result)
            result.case = self._shaped(result.case)
        if self._shape or self._changes:
            return Result(
                f"{result.kind} whose case flags have changed", {}, {}, result.case, result.options
            )
        return result

    def _shaped(self, source: Any) -> "Case":
        """The case, which counts each option's file among its sources, so that none is replaced."""
        case = gm.load(source, **self._shape, changes=self._projects())
        self.inputs += case.sources
        return case.replace(sources=self.inputs)

    def _projects(self) -> list[Any]:
        """Those of --changes, and then the quick edits as one more."""
        from gridmarket.case.quick_edits import QuickEdits

        quick = {flag: given for flag, given in self._changes.items() if flag != "changes"}
        return [*self._changes.get("changes", ()), *([QuickEdits(**quick)] if quick else [])]

    def take_projects(self) -> list[Any]:
        """The projects, which `load` then leaves unmade."""
        projects, self._changes = self._projects(), {}
        self.inputs += [path for path in projects if isinstance(path, str) and os.path.exists(path)]
        return projects

    def take_voll(self) -> float | None:
        """The value of lost load, which `load` then leaves unset."""
        voll: float | None = self._shape.pop("voll", None)
        return voll

    def open(self, source: str) -> "Result":
        """Saved results."""
        self.inputs.append(source)
        return gm.open_result(source)

    def check_targets(self) -> None:
        from gridmarket.cli.targets import check_targets

        check_targets(self.targets, self.kind, self.overwrite, self.inputs)
        if "checkpoint" in self.options:
            from gridmarket.horizon.checkpoint import check_apart

            for target in self.targets.values():
                check_apart(self.options["checkpoint"], target)

    def check_workbook(self, source: "Case | Result | list[Case | Result]") -> None:
        from gridmarket.cli.workbooks import check_workbook_holds

        if "out" in self.targets:
            check_workbook_holds(self.targets["out"], source, self.kind, self.options)

    def run(self, study: str, source: Any, *records: str) -> "Result":
        """Call the public function of this name, which is imported only once the input is sound.

        `records` names the tables that --json prints with the summary.
        """
        case = self.load_or_open(source) if isinstance(source, str) else source
        self.check_targets()
        self.check_workbook(case)
        for name in self.targets.keys() & {"stream", "write_problem"}:
            self.options |= {name: self.targets[name], "overwrite": self.overwrite}
        with self.working("Clearing") as progress:
            result = getattr(gm, study)(case, progress=progress, **self.options)
        self.finish(result, records)
        return result

    def finish(self, result: "Result", records: Sequence[str] = ()) -> None:
        """Files come first, so that a reader who closes the pipe loses none."""
        self._messages.add(result.warnings)
        with self.working("Writing"):
            if "out" in self.targets:
                from gridmarket.cli.workbooks import write_or_rescue

                write_or_rescue(result, self.targets["out"], overwrite=self.overwrite)
            if "csv" in self.targets:
                from gridmarket.formats.atomic import atomic_file
                from gridmarket.formats.tables.writer import write_csv

                with atomic_file(self.targets["csv"], overwrite=self.overwrite) as file:
                    write_csv(file, result.tables[result.kind])
            if "report" in self.targets:
                from gridmarket.report.html.page import write_page

                path, command = self.targets["report"], self._messages.command
                write_page(result, path, overwrite=self.overwrite, command=command)
            if "figures" in self.targets:
                folder = self.targets["figures"]
                gm.save_figures(result, folder, format=self._format, overwrite=self.overwrite)
        if self._json:
            from gridmarket.formats.saver import format_version

            tables = {name: result.tables[name] for name in records if name in result.tables}
            head = {"format_version": format_version(result.case), "kind": result.kind}
            print_json({**head, **result.summary, **({"tables": tables} if tables else {})})
        else:
            from gridmarket.report.terminal.show import show

            show(result)
        self._messages.show()
        if self.targets:
            tell(f"Wrote {', '.join(dict.fromkeys(self.targets.values()))}")
