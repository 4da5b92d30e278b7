"""A benchmark's command line, its targets, and its output in Markdown and JSON."""

import argparse
import json
import os
import platform
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from math import isfinite, isinf, isnan, nan
from pathlib import Path
from typing import Any

from benchmarks.harness.race import ROOT, Contestant, Race, Run, faults
from gridmarket.formats.results.output import jsonable

OUT = ROOT / "benchmarks" / "out"
_PACKAGES = ("gridmarket", "cvxpy", "highspy", "clarabel")


def command(
    doc: str | None,
    cases: Sequence[str],
    contestants: Sequence[Contestant] = (),
    limit_s: float = nan,
) -> argparse.ArgumentParser:
    """The options that the benchmarks share. Without a `limit_s`, nothing is timed."""
    parser = argparse.ArgumentParser(description=doc)
    add = parser.add_argument
    add("--cases", nargs="+", default=list(cases), metavar="CASE", help=", ".join(cases))
    add("--out", type=Path, default=OUT, help="the folder to write to")
    if names := [contestant.name for contestant in contestants]:
        add("--contestants", nargs="+", choices=names, default=names)
    if not isnan(limit_s):
        add("--repeats", type=positive, default=5, help="fewer once the runs have taken 3 s")
        add("--time-limit", type=positive, default=limit_s, help=f"seconds a run ({limit_s:g})")
    return parser


def positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def chosen(contestants: Iterable[Contestant], options: argparse.Namespace) -> list[Contestant]:
    return [contestant for contestant in contestants if contestant.name in options.contestants]


def require_known(parser: argparse.ArgumentParser, cases: list[str], known: Iterable[str]) -> None:
    if unknown := sorted({*cases} - {*known}):
        parser.error(f"there is no case {unknown[0]}")


def best_of(runs: Sequence[Run]) -> tuple[float, str, bool]:
    """The least time of a right answer, whose it is, and whether it is only a lower bound."""
    times = [(run.seconds, run.contestant, False) for run in runs if run.ok]
    if not times:
        times = [(run.limit_s, run.contestant, True) for run in runs if run.status == "timed out"]
    return min(times, default=(nan, "no peer", False))


class Report:
    """`packages` are the peers whose versions to state. `note` says which data were used."""

    def __init__(
        self, name: str, doc: str | None, packages: Sequence[str] = (), note: str = ""
    ) -> None:
        self._name, self._doc, self._start = name, (doc or "").strip(), time.monotonic()
        self._note = note
        self.skipped: list[str] = []
        self._packages = (*_PACKAGES, *packages)
        self.tables: dict[str, list[Mapping[str, Any]]] = {}
        self.targets: list[dict[str, Any]] = []

    def target(
        self,
        what: str,
        value: float,
        goal: float,
        *,
        ours: Iterable[Run],
        at_most: bool = False,
        bound: bool = False,
        unit: str = "×",
        required: bool = False,
    ) -> None:
        """A failure among `ours` misses the target. A `bound` errs on the side of missing it.

        A `required` target is one of accuracy, so that to miss it is to be wrong.
        """
        if not all(run.ok for run in ours):
            verdict, value = "missed", nan
        elif not isnan(value) and (value <= goal if at_most else value >= goal):
            verdict = "met"
        else:
            verdict = "not decided" if isnan(value) or bound else "missed"
        if required and verdict != "met":
            verdict = "wrong"
        side = "at most" if at_most else "at least"
        measured = "" if isnan(value) else f"{side * bound} {_cell(value)} {unit}".strip()
        row = {"target": what, "measured": measured, "goal": f"{side} {goal:,g} {unit}"}
        self.targets.append({**row, "verdict": verdict, "value": value})

    def faster(self, what: str, ours: Run, peers: Sequence[Run], goal: float) -> None:
        """The fastest right peer's time over ours. A time limit stands in if none finished."""
        seconds, name, bound = best_of(peers)
        self.target(f"{what} ({name})", seconds / ours.seconds, goal, ours=[ours], bound=bound)

    def within(self, what: str, ours: Run, others: Sequence[Run], goal: float) -> None:
        """Our time over the best of the others'."""
        seconds, name, bound = best_of(others)
        ratio = ours.seconds / seconds
        self.target(f"{what} ({name})", ratio, goal, ours=[ours], at_most=True, bound=bound)

    def memory(self, ours: Run, goal_mb: float) -> None:
        what = f"{ours.case}, {ours.contestant}: peak memory"
        self.target(what, ours.peak_mb, goal_mb, ours=[ours], at_most=True, unit="MB")

    def write(self, folder: Path, runs: Sequence[Run] = ()) -> int:
        """Print and save. Returns the exit code: 1 for a wrong answer or a crash, and else 0."""
        skipped = [f"{r.case}, {r.contestant}: {r.note}" for r in runs if r.status == "skipped"]
        remarks = {
            "skipped": [*self.skipped, *skipped],
            "missed": self._with_verdict("missed"),
            "faults": [*self._with_verdict("wrong"), *faults(runs)],
        }
        tables = dict(self.tables)
        if self.targets:
            tables["Targets"] = [{k: t[k] for k in t if k != "value"} for t in self.targets]
        if runs:
            tables["Runs"] = [_row(run) for run in runs]
        setting = {
            "machine": f"{_processor()}, {os.cpu_count()} cores",
            "python": platform.python_version(),
            **{package: _version(package) for package in self._packages},
            "duration": f"{time.monotonic() - self._start:,.0f} s",
        }
        parts = [f"# {self._name}", self._doc, *filter(None, [self._note])]
        for title, rows in tables.items():
            parts += [f"## {title}", _markdown(rows)]
        for kind in ("skipped", "faults"):
            if remarks[kind]:
                parts += [f"## {kind.title()}", "\n".join(f"- {line}" for line in remarks[kind])]
        text = "\n\n".join([*parts, "; ".join(f"{k} {v}" for k, v in setting.items())]) + "\n"
        record = {
            "format_version": 1,
            "setting": setting,
            "note": self._note,
            **remarks,
            "tables": self.tables,
            "targets": self.targets,
            "runs": [asdict(run) | {"seconds": run.seconds} for run in runs],
        }
        print(text, flush=True)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{self._name}.md").write_text(text, encoding="utf-8")
        (folder / f"{self._name}.json").write_text(json.dumps(jsonable(record), indent=1))
        return int(bool(remarks["faults"]))

    def _with_verdict(self, verdict: str) -> list[str]:
        return [
            f"{target['target']}: {target['measured'] or 'no figure'}, against {target['goal']}"
            for target in self.targets
            if target["verdict"] == verdict
        ]


Part = Callable[[Race, Report, argparse.Namespace], None]


def run_parts(report: Report, parts: Mapping[str, Part], options: argparse.Namespace) -> int:
    """Measure the parts that were asked for, and write the report."""
    with Race(options.repeats) as race:
        for part in options.cases:
            parts[part](race, report, options)
    return report.write(options.out, race.runs)


def _row(run: Run) -> dict[str, Any]:
    objective = run.objectives[0] if run.objectives else nan
    notes = [run.note[:160], *(f"{k} {_cell(v)}" for k, v in run.facts.items())]
    if run.status == "wrong":
        notes.append(f"after {min(run.times_s):.3g} s")
    return {
        "case": run.case,
        "contestant": run.contestant,
        "status": run.status,
        "median s": f"over {_cell(run.limit_s)}" if run.status == "timed out" else run.seconds,
        "runs": len(run.times_s),
        "peak MB": run.peak_mb,
        "objective": "infeasible" if isinf(objective) else f"{objective:,.2f}".replace("nan", ""),
        "note": "; ".join(filter(None, notes)),
    }


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if not isfinite(value) else format(value, ",.0f" if abs(value) >= 100 else ".3g")
    return " ".join(str(value).split()).replace("|", "\\|")


def _markdown(rows: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([_cell(row.get(n, "")) for n in names] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _processor() -> str:
    facts = Path("/proc/cpuinfo")
    lines = facts.read_text().splitlines() if facts.exists() else []
    named = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return named[0] if named else platform.machine()
