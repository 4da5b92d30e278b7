"""Times contestants, each in its own process under limits of time and memory."""

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import isinf, nan
from pathlib import Path
from statistics import median
from typing import Any

import psutil

ROOT = Path(__file__).parents[2]
OURS = "gridmarket"
BARE_SCRIPT = "bare script"
_PREPARE_SECONDS = 300
_MEMORY_SHARE = 0.6
_THREADS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Contestant:
    """`function` is `module:name`. `warm_up` holds the arguments of a small, untimed run.

    `checkout` is the folder from which its process imports gridmarket.
    """

    name: str
    function: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    warm_up: Mapping[str, Any] | None = None
    checkout: Path = ROOT


@dataclass
class Run:
    """`status` is ok, wrong, failed, timed out, out of memory or skipped."""

    case: str
    contestant: str
    limit_s: float
    status: str = "ok"
    times_s: list[float] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)
    peak_mb: float = nan
    note: str = ""
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    @property
    def is_peer(self) -> bool:
        """Whether it is of another tool than this project's."""
        return OURS not in self.contestant and self.contestant != BARE_SCRIPT

    @property
    def seconds(self) -> float:
        """The median. Only a right answer has one."""
        return median(self.times_s) if self.ok else nan

    def require(self, low: float, high: float, source: str) -> None:
        """Mark the run wrong unless every repeat's objective lies between the two."""
        if self.ok and (bad := [value for value in self.objectives if not low <= value <= high]):
            self.status, self.note = "wrong", f"{bad[0]:,.10g} disagrees with {source}"


class _Process:
    def __init__(self, checkout: Path) -> None:
        # A killed contestant cannot tidy up, so its temporary files go in a folder of ours.
        self._folder = tempfile.TemporaryDirectory(prefix="gridmarket-benchmark-")
        self._log = Path(self._folder.name) / "log"
        with self._log.open("w") as log:
            self._child = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.harness.child", checkout],
                cwd=ROOT,
                env={**os.environ, **_THREADS, "TMPDIR": self._folder.name},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,
            )
        self._events: queue.Queue[dict[str, Any]] = queue.Queue()
        self.warm, self.idle = False, True
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._child.stdout is not None
        with self._child.stdout as lines:
            for line in lines:
                self._events.put(json.loads(line))
        self._events.put({"event": "died"})

    def _memory_mb(self) -> float:
        """Of the process and those it started, such as a solver or workers."""
        with suppress(psutil.Error):
            own = psutil.Process(self._child.pid)
            return sum(p.memory_info().rss for p in (own, *own.children(recursive=True))) / 1e6
        return 0.0

    def perform(self, request: dict[str, Any], run: Run) -> None:
        assert self._child.stdin is not None
        self.idle, run.peak_mb = False, 0.0
        print(json.dumps(request), file=self._child.stdin, flush=True)
        deadline, timing = time.monotonic() + _PREPARE_SECONDS, False
        most_mb = _MEMORY_SHARE * psutil.virtual_memory().total / 1e6
        while run.ok and not self.idle:
            try:
                event = self._events.get(timeout=0.2)
            except queue.Empty:
                run.peak_mb = max(run.peak_mb, self._memory_mb())
                if run.peak_mb > most_mb:
                    run.status, run.note = "out of memory", f"over {most_mb:,.0f} MB"
                elif time.monotonic() > deadline and timing:
                    run.status = "timed out"
                elif time.monotonic() > deadline:
                    run.status, run.note = "failed", f"not ready within {_PREPARE_SECONDS} s"
                continue
            kind = event["event"]
            timing, self.idle = kind == "started", kind in ("done", "gave up", "missing", "error")
            self.warm |= timing
            deadline = time.monotonic() + (run.limit_s if timing else _PREPARE_SECONDS)
            if kind == "ran":
                run.times_s.append(event["seconds"])
                run.objectives.append(event["facts"].pop("objective"))
                run.facts, run.peak_mb = event["facts"], max(run.peak_mb, event["peak_mb"])
            elif kind == "gave up":
                run.status = "timed out"
            elif kind == "missing" and run.is_peer:
                run.status, run.note = "skipped", event["message"]
            elif kind in ("missing", "error"):
                run.status, run.note = "failed", event["message"]
            elif kind == "died":
                last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
                run.status, run.note = "failed", f"exit code {self._child.wait()}. {last}".strip()

    def close(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._child.pid, signal.SIGKILL)
        self._child.wait()
        assert self._child.stdin is not None
        with suppress(OSError):
            self._child.stdin.close()
        self._folder.cleanup()


class Race:
    """Runs contestants one after another, and keeps every run.

    Args:
        growing: Cases come smallest first, so a peer that passes a limit is spared the rest.
        reuse: A contestant keeps its process from case to case. That saves the imports, but
            peak memory then means nothing, and is left out.
        cpu_time: Count the CPU seconds of all the process's threads, for work on one core.
    """

    def __init__(
        self, repeats: int, *, growing: bool = False, reuse: bool = False, cpu_time: bool = False
    ) -> None:
        self.runs: list[Run] = []
        self._repeats, self._growing, self._reuse = repeats, growing, reuse
        self._cpu_time = cpu_time
        self._processes: dict[str, _Process] = {}
        self._beaten: dict[str, Run] = {}

    def __enter__(self) -> "Race":
        return self

    def __exit__(self, *_: object) -> None:
        while self._processes:
            self._processes.popitem()[1].close()

    def run(self, label: str, contestant: Contestant, limit_s: float, **arguments: Any) -> Run:
        run, name = Run(label, contestant.name, limit_s), contestant.name
        self.runs.append(run)
        if earlier := self._beaten.get(name):
            run.status, run.note = "skipped", f"{earlier.status} on {earlier.case}"
            return run
        print(f"{label}, {name}: ", end="", file=sys.stderr, flush=True)
        process = self._processes[name] = self._processes.get(name) or _Process(contestant.checkout)
        warm_up = None if process.warm else contestant.warm_up
        request = {
            "function": contestant.function,
            "arguments": {**contestant.settings, **arguments},
            "warm_up": None if warm_up is None else {**contestant.settings, **warm_up},
            "repeats": self._repeats,
            "cpu_time": self._cpu_time,
        }
        process.perform(request, run)
        if self._reuse:
            run.peak_mb = nan
        if not (self._reuse and process.idle):
            self._processes.pop(name).close()
        if self._growing and run.status in ("timed out", "out of memory") and run.is_peer:
            self._beaten[name] = run
        outcome = f"{run.seconds:.3g} s" if run.ok else f"{run.status} {run.note[:200]}"
        print(outcome, file=sys.stderr, flush=True)
        return run


def faults(runs: Sequence[Run]) -> list[str]:
    """Our wrong answers and crashes. One peer's word against ours counts if no other backs us."""
    backed = {run.case for run in runs if run.is_peer and run.ok}
    disputes = [r for r in runs if r.is_peer and r.status == "wrong" and r.case not in backed]
    failures = [r for r in runs if not r.is_peer and r.status in ("wrong", "failed")]
    return [f"{run.case}, {run.contestant}: {run.note}" for run in (*failures, *disputes)]


def require_agreement(runs: list[Run], tolerance: float = 1e-6) -> None:
    """Every objective must match that of the first run to finish, to a relative tolerance."""
    if first := next((run for run in runs if run.ok), None):
        value = first.objectives[0]
        margin = 0.0 if isinf(value) else tolerance * abs(value)
        for run in runs:
            run.require(value - margin, value + margin, f"{first.contestant}'s {value:,.10g}")
