"""Gets each task's outcomes in order: from a checkpoint, from workers or from this process."""

import time
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

from threadpoolctl import threadpool_limits

from gridmarket.case import Case
from gridmarket.clearing.control import RunControl
from gridmarket.errors import Caution, GridmarketError, notify
from gridmarket.formats.atomic import PathLike
from gridmarket.horizon import pools
from gridmarket.horizon.checkpoint import Checkpoint
from gridmarket.horizon.fingerprint import with_files_read
from gridmarket.horizon.options import SHAPING, Options, tidied
from gridmarket.horizon.progress import Done, ProgressLine
from gridmarket.horizon.records import WindowRecord
from gridmarket.horizon.task_clearer import HorizonRun, Outcome
from gridmarket.horizon.task_runner import TaskRunner

Answer = list[WindowRecord] | GridmarketError


@dataclass(frozen=True)
class Sharing:
    """Who clears the tasks, and where finished ones are kept. None of this changes a result."""

    workers: int = 1
    scheduler: Any = None
    checkpoint: Checkpoint | None = None
    has_other_work: bool = False
    """Whether the workers are of use to a study even if they cannot share this horizon."""

    @classmethod
    def of(
        cls,
        workers: int | None,
        scheduler: Any,
        checkpoint: PathLike | None,
        *,
        case: Case,
        options: Mapping[str, Any],
        command: str,
    ) -> "Sharing":
        """From a caller's keywords. The case is prepared, so it shows the options that shape it."""
        pools.check_pool(workers, scheduler)
        if checkpoint is None:
            return cls(int(workers or 1), scheduler)
        given = with_files_read({k: v for k, v in options.items() if k not in SHAPING}, case, [])
        # The command line gives 1000.0 where a script may give 1000.
        given |= {name: float(value) for name, value in given.items() if type(value) is int}
        store = Checkpoint(checkpoint, case, Options(**tidied(given)), command=command)
        return cls(int(workers or 1), scheduler, store)

    @property
    def in_this_process(self) -> bool:
        return self.workers == 1 and self.scheduler is None

    def protect(self, run: HorizonRun) -> HorizonRun:
        """What plug-ins note in themselves must not make the next run look like another."""
        if self.checkpoint is None:
            return run
        copper_plugins = run.copper_plugins and [*map(copy, run.copper_plugins)]
        return replace(run, plugins=[*map(copy, run.plugins)], copper_plugins=copper_plugins)

    def part(self, name: str) -> "Sharing":
        """For one of several clearings that have a checkpoint in common."""
        return replace(self, checkpoint=self.checkpoint and self.checkpoint.part(name))


def outcomes(runner: TaskRunner, sharing: Sharing) -> Generator[Outcome, None, None]:
    """Of every window. A fault is raised in its turn, so it too is always the same."""
    run, tasks = runner.run, runner.run.horizon.tasks
    arrived: dict[int, Answer] = {}
    with ExitStack() as stack:
        if runner.store is not None:
            stack.enter_context(runner.store.claimed())
        shared = _worth_sharing(runner, sharing)
        if len(tasks) > 1 or runner.store is not None:  # as on a worker, for the same last digits
            stack.enter_context(threadpool_limits(1))
        arrivals = stack.enter_context(closing(_arrivals(runner, sharing, shared)))
        for position, task in enumerate(tasks):
            while position in shared and position not in arrived:
                arrived.update(next(arrivals))
            answer = arrived.pop(position, None)
            if isinstance(answer, GridmarketError):
                raise answer
            found = (
                runner.windows(task) if answer is None else zip(task.windows, answer, repeat(None))
            )
            for window, record, outcome in found:
                if run.guide is not None:
                    run.guide.found.update(record.schedules)
                yield outcome or run.outcome(window, record)


def _worth_sharing(runner: TaskRunner, sharing: Sharing) -> set[int]:
    """The tasks for the workers."""
    tasks = runner.run.horizon.tasks
    if sharing.in_this_process:
        return set()
    if len(tasks) == 1 and len(tasks[0].windows) > 1:
        text = "Windows that follow one another cannot be shared among workers. Give --stretch."
        if not sharing.has_other_work:
            notify([Caution("workers-unused", text)])
        return set()
    if len(tasks) == 1 and sharing.scheduler is None:
        return set()
    free = tasks[:-1] if runner.needs_last else tasks
    return {position for position, task in enumerate(free) if not runner.holds(task)}


def _arrivals(
    runner: TaskRunner, sharing: Sharing, shared: set[int]
) -> Generator[dict[int, Answer], None, None]:
    """Local workers use the checkpoint themselves. A cluster's may not see its folder."""
    run, local = runner.run, sharing.scheduler is None
    tasks, periods = run.horizon.tasks, run.book.case.periods
    deadline = time.time() + runner.control.seconds_left if runner.control.limited else None
    sent = replace(run, options=run.options.for_workers())
    store = runner.store if local else None
    job = pools.PoolJob.of(_Worker, sent, store, deadline, runner.store is not None and not local)
    backlog = pools.Backlog(
        sorted(shared),
        lambda _: None,
        "the span from period",
        lambda position: periods[tasks[position].kept.start],
        ordered=True,
    )

    def hear(told: Caution | tuple[int, Done]) -> None:
        if isinstance(told, Caution):
            notify([told])
        else:
            runner.progress.hear(*told)

    if local:
        batches = pools.on_processes(job, backlog, min(sharing.workers, len(shared)), hear)
    else:
        batches = pools.on_cluster(job, backlog, sharing.scheduler, runner.progress)
    runner.progress("Starting the workers")
    with closing(batches):
        for batch in batches:
            for position, answer in batch:
                if answer is None:
                    raise backlog.deadly([position])
                if not isinstance(answer, GridmarketError):
                    runner.receive(position, answer, saved=local)
            yield dict(batch)


class _Worker:
    """`deadline` is by the wall clock. If `resumable`, the records will be saved by the caller."""

    def __init__(
        self, run: HorizonRun, store: Checkpoint | None, deadline: float | None, resumable: bool
    ) -> None:
        self._run, self._store, self._deadline, self._resumable = run, store, deadline, resumable

    def __call__(self, position: int, _: None) -> Answer:
        left_s = None if self._deadline is None else max(self._deadline - time.time(), 0.0)
        task = self._run.horizon.tasks[position]
        progress: ProgressLine = ProgressLine(lambda *_: pools.tell((position, progress.done)))
        progress.expect(len(task.kept), whole=False)
        runner = TaskRunner(self._run, self._store, RunControl(left_s), progress, warn=pools.tell)
        try:
            return runner.records(task, resumable=self._resumable)
        except GridmarketError as error:
            return error
