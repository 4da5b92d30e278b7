"""Clears tasks in this process, and keeps each window in a checkpoint or takes it from there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.decision import Decision
from gridmarket.errors import InputError, notify
from gridmarket.horizon.checkpoint import Checkpoint
from gridmarket.horizon.progress import ProgressLine
from gridmarket.horizon.records import WindowRecord, decode, encode
from gridmarket.horizon.span import SpanClearer, WarmStart
from gridmarket.horizon.task_clearer import HorizonRun, Outcome, TaskClearer
from gridmarket.horizon.tasks import Task, Window


@dataclass
class TaskRunner:
    run: HorizonRun
    store: Checkpoint | None
    control: RunControl
    progress: ProgressLine
    warm: tuple[WarmStart, WarmStart] | None = None
    """Where a horizon of one task starts."""
    decisions: dict[range, Decision] | None = None
    """If given, each span's schedule is noted here, and one that is here already is kept."""
    needs_last: bool = False
    """Whether the horizon's last window must be solved here, so that `last` has its problem."""
    last: SpanClearer | None = None
    warn: Callable[[str], None] = lambda text: notify([text])
    """A worker's runner must warn through its parent."""

    def records(self, task: Task, *, resumable: bool) -> list[WindowRecord]:
        found = (record for _, record, _ in self.windows(task))
        return [record if resumable else replace(record, handovers=[]) for record in found]

    def windows(self, task: Task) -> Iterator[tuple[Window, WindowRecord, Outcome | None]]:
        """Each window with its record, and with its outcome unless the checkpoint had it."""
        final, saved = self.run.horizon.tasks[-1].windows[-1], 0
        for window in task.windows:
            if (self.needs_last and window is final) or (
                record := self._read(task, window)
            ) is None:
                break
            saved += 1
            self._count(window, record, resumed=True)
            yield window, record, None
        if saved == len(task.windows):
            return
        clearer = self._clearer_after(task, saved)
        for window in task.windows[saved:]:
            outcome = clearer.clear(window, settled=(self.decisions or {}).get(window.ahead))
            if self.control.interrupted and (self.store is not None or window is not final):
                raise KeyboardInterrupt  # the search caught it, but it was meant for the whole run
            if self.decisions is not None and clearer.decision is not None:
                self.decisions[window.ahead] = clearer.decision
            self.last, record = clearer.main, clearer.record(window, outcome)
            if self.run.guide is not None:
                record = replace(record, schedules=self.run.guide.take_latest())
            self._save(task, window, record)
            self._count(window, record)
            yield window, record, outcome

    def _clearer_after(self, task: Task, saved: int) -> TaskClearer:
        clearer = TaskClearer(self.run, task, self.control, self.progress, self.warm)
        self._drop(task, task.windows[saved:])
        for count, window in enumerate(task.windows[:saved]):
            self.progress(f"Retracing span {count + 1:,} of {saved:,}")
            if (record := self._read(task, window)) is None:
                raise InputError("The checkpoint changed during the run. Give each run its own.")
            clearer.follow(window, record)
            self.progress.start_over()
        return clearer

    def holds(self, task: Task) -> bool:
        store = self.store
        return store is not None and all(
            store.holds(_name(task, window)) for window in task.windows
        )

    def receive(self, position: int, records: list[WindowRecord], *, saved: bool) -> None:
        """Take note of a task that a worker has cleared."""
        task = self.run.horizon.tasks[position]
        self._drop(task, () if saved else task.windows)
        for window, record in zip(task.windows, records, strict=True):
            if not saved:
                self._save(task, window, record)
            self.progress.note_gap(record.gap)
        self.progress.arrive(position, len(task.kept))

    def _read(self, task: Task, window: Window) -> WindowRecord | None:
        if self.store is None or not self.store.holds(_name(task, window)):
            return None
        notes: list[str] = []
        record = self.store.read(_name(task, window), decode, notes)
        for note in notes:
            self.warn(note)
        return record

    def _save(self, task: Task, window: Window, record: WindowRecord) -> None:
        if self.store is not None:
            arrays: dict[str, Any] = {}
            self.store.write(_name(task, window), encode(record, arrays), arrays)

    def _drop(self, task: Task, windows: tuple[Window, ...]) -> None:
        """What was saved after a window that is cleared again may rest on another answer to it."""
        if self.store is not None:
            for window in windows:
                self.store.drop(_name(task, window))

    def _count(self, window: Window, record: WindowRecord, *, resumed: bool = False) -> None:
        self.progress.note_gap(record.gap)
        self.progress.finish(0 if window.warm_up else len(window.kept), resumed=resumed)


def _name(task: Task, window: Window) -> str:
    return f"periods-{window.kept.start + 1:06}-{window.kept.stop:06}-from-{task.kept.start + 1:06}"
