"""Clears tasks in this process, and keeps each cut in a checkpoint or takes it from there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.decision import Decision
from gridmarket.errors import Caution, InputError, notify
from gridmarket.horizon.chain import Chain, Outcome, Run
from gridmarket.horizon.checkpoint import Checkpoint
from gridmarket.horizon.cuts import Cut, Task
from gridmarket.horizon.pace import Pace
from gridmarket.horizon.records import Record, decode, encode
from gridmarket.horizon.span import SpanClearer, WarmStart


@dataclass
class Clerk:
    run: Run
    store: Checkpoint | None
    control: RunControl
    pace: Pace
    warm: tuple[WarmStart, WarmStart] | None = None
    """Where a horizon of one task starts."""
    decisions: dict[range, Decision] | None = None
    """If given, each span's schedule is noted here, and one that is here already is kept."""
    needs_last: bool = False
    """Whether the horizon's last cut must be solved here, so that `last` has its problem."""
    last: SpanClearer | None = None
    warn: Callable[[str], None] = lambda text: notify([text])
    """A worker's clerk must warn through its parent."""

    def cuts(self, task: Task) -> Iterator[tuple[Cut, Outcome | Record]]:
        """Each cut with its record if the checkpoint has it, and else with its outcome."""
        return ((cut, outcome or record) for cut, record, outcome in self._clear(task))

    def records(self, task: Task, *, resumable: bool) -> list[Record]:
        found = (record for _, record, _ in self._clear(task))
        return [record if resumable else replace(record, handovers=[]) for record in found]

    def _clear(self, task: Task) -> Iterator[tuple[Cut, Record, Outcome | None]]:
        final, saved = self.run.horizon.tasks[-1].cuts[-1], 0
        for cut in task.cuts:
            if (self.needs_last and cut is final) or (record := self._read(task, cut)) is None:
                break
            saved += 1
            self._count(cut, record, resumed=True)
            yield cut, record, None
        if saved == len(task.cuts):
            return
        chain = self._chain_after(task, saved)
        for cut in task.cuts[saved:]:
            outcome = chain.clear(cut, settled=(self.decisions or {}).get(cut.ahead))
            if self.control.interrupted and (self.store is not None or cut is not final):
                raise KeyboardInterrupt  # the search caught it, but it was meant for the whole run
            if self.decisions is not None and chain.decision is not None:
                self.decisions[cut.ahead] = chain.decision
            self.last, record = chain.main, chain.record(cut, outcome)
            self._save(task, cut, record)
            self._count(cut, record)
            yield cut, record, outcome

    def _chain_after(self, task: Task, saved: int) -> Chain:
        chain = Chain(self.run, task, self.control, self.pace, self.warm)
        self._drop(task, task.cuts[saved:])
        for count, cut in enumerate(task.cuts[:saved]):
            self.pace(f"Retracing span {count + 1:,} of {saved:,}")
            if (record := self._read(task, cut)) is None:
                raise InputError("The checkpoint changed during the run. Give each run its own.")
            chain.follow(cut, record)
            self.pace.start_over()
        return chain

    def holds(self, task: Task) -> bool:
        store = self.store
        return store is not None and all(store.holds(_name(task, cut)) for cut in task.cuts)

    def receive(self, position: int, records: list[Record], *, saved: bool) -> None:
        """Take note of a task that a worker has cleared."""
        task = self.run.horizon.tasks[position]
        self._drop(task, () if saved else task.cuts)
        for cut, record in zip(task.cuts, records, strict=True):
            if not saved:
                self._save(task, cut, record)
            self.pace.note_gap(record.gap)
        self.pace.arrive(position, len(task.kept))

    def _read(self, task: Task, cut: Cut) -> Record | None:
        if self.store is None or not self.store.holds(_name(task, cut)):
            return None
        notes: list[str] = []
        record = self.store.read(_name(task, cut), decode, notes)
        if record is not None and any(span.verdict is None for span in record.spans):
            text = "An earlier release saved periods with no proof, so they are cleared again."
            record, notes = None, [Caution("checkpoint-unproved", text)]
        for note in notes:
            self.warn(note)
        return record

    def _save(self, task: Task, cut: Cut, record: Record) -> None:
        if self.store is not None:
            arrays: dict[str, Any] = {}
            self.store.write(_name(task, cut), encode(record, arrays), arrays)

    def _drop(self, task: Task, cuts: tuple[Cut, ...]) -> None:
        """What was saved after a cut that is cleared again may rest on another answer to it."""
        if self.store is not None:
            for cut in cuts:
                self.store.drop(_name(task, cut))

    def _count(self, cut: Cut, record: Record, *, resumed: bool = False) -> None:
        self.pace.note_gap(record.gap)
        self.pace.finish(0 if cut.warm_up else len(cut.kept), resumed=resumed)


def _name(task: Task, cut: Cut) -> str:
    return f"periods-{cut.kept.start + 1:06}-{cut.kept.stop:06}-from-{task.kept.start + 1:06}"
