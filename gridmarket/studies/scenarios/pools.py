"""Shares scenarios out in batches: to this process, to local processes or to a Dask cluster."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack
from functools import partial
from typing import Any

import loky
import numpy as np

from gridmarket.errors import InputError, SolverError, import_extra, listing
from gridmarket.studies.scenarios.draws import Drawn
from gridmarket.studies.scenarios.variations import Listed
from gridmarket.studies.scenarios.worker import Batch, Job, Record, Worker, run_batch

_BATCH_SECONDS = 0.25
"""Long enough to hide the cost of a message, and short enough to lose in a crash."""
_RESTARTS = 3
_KILLS = "It kills the worker process that clears it, perhaps for want of memory."
_CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Finished = Generator[list[Record], None, None]


class Backlog:
    """The scenarios still to clear. Batches grow as their pace becomes known.

    Those that were under way when a worker died are suspects, and are tried again one at a time.
    """

    def __init__(self, positions: Sequence[int], plan: Listed | Drawn, bus_count: int) -> None:
        self.waiting, self._plan, self._bus_count = deque(positions), plan, bus_count
        self._size = 1
        self._under_way: set[int] = set()
        self._suspects: set[int] = set()
        self._killers: list[int] = []
        """Since the last scenario that finished."""
        self._unexplained_deaths = 0

    @property
    def ready(self) -> bool:
        """Whether another batch may start."""
        return bool(self.waiting) and not (self._suspects and self._under_way)

    def take(self, sharers: int) -> Batch:
        size = 1 if self._suspects else max(min(self._size, len(self.waiting) // sharers), 1)
        positions = [self.waiting.popleft() for _ in range(size)]
        self._under_way.update(positions)
        return [(position, self._plan.rows(position)) for position in positions]

    def died(self) -> Finished:
        """Take back what was under way. A suspect that killed a worker by itself has failed."""
        lost, self._under_way = sorted(self._under_way), set()
        if self._suspects.intersection(lost):
            self._suspects.difference_update(lost)
            self._killers += lost
            self._unexplained_deaths = max(self._unexplained_deaths - 1, 0)
            yield [Record(lost[0], "failed", np.full(self._bus_count, np.nan), _KILLS)]
        else:
            self._suspects.update(lost)
            self.waiting.extendleft(reversed(lost))
            self._unexplained_deaths += 1
        if max(self._unexplained_deaths, len(self._killers)) > _RESTARTS:
            names = listing(self._plan.names[position] for position in self._killers or lost)
            raise SolverError(
                f"Worker processes keep dying, most recently in scenario {names}, perhaps for "
                "want of memory. Use fewer workers, and a checkpoint to keep what is finished."
            )

    def finished(self, records: list[Record], seconds: float) -> list[Record]:
        self._size = min(int(_BATCH_SECONDS * len(records) / max(seconds, 1e-6)), 4 * len(records))
        for positions in (self._under_way, self._suspects):
            positions.difference_update(record.position for record in records)
        self._killers.clear()
        return records


def here(job: Job, backlog: Backlog) -> Finished:
    worker = Worker(job)
    while backlog.waiting:
        yield backlog.finished(*worker.run(backlog.take(1)))


def on_processes(job: Job, backlog: Backlog, workers: int) -> Finished:
    """loky starts its workers afresh, and never runs the caller's script again."""
    while backlog.waiting:
        pool = loky.ProcessPoolExecutor(
            workers, initializer=_adopt, initargs=(job, os.getpid()), env=_ONE_THREAD
        )
        try:
            yield from _share(partial(pool.submit, _run_adopted), lambda: workers, backlog)
        except BrokenExecutor:
            yield from backlog.died()
        finally:
            pool.shutdown(kill_workers=True)


_adopted: list[Job] = []


def _adopt(job: Job, parent: int) -> None:
    """Ctrl-C is for the parent to handle, and a worker ends when its parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    _adopted.append(job)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _run_adopted(batch: Batch) -> tuple[list[Record], float]:
    return run_batch(_adopted[0], batch)


def on_cluster(job: Job, backlog: Backlog, scheduler: Any) -> Finished:
    """A client of the caller's stays open. Dask itself gives a dead worker's batch to another."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            address = getattr(scheduler, "scheduler_address", scheduler)
            if not isinstance(address, str) or not address.strip():
                raise InputError(f"scheduler must be an address or a Dask client, not {address!r}.")
            try:
                client = distributed.Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
            stack.enter_context(client)
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}, so it can take no work.")
        try:
            while backlog.waiting:
                try:
                    yield from _on_client(job, backlog, client)
                except distributed.KilledWorker:
                    yield from backlog.died()
        except (CancelledError, OSError, ImportError) as error:
            raise SolverError(
                f"The Dask cluster failed: {error!r}. It needs gridmarket on every worker. Give a "
                "checkpoint to keep what is finished."
            ) from error


def _on_client(job: Job, backlog: Backlog, client: Any) -> Finished:
    # Unlike scattered data, a task's result is made again if the worker that has it dies.
    packed = client.submit(bytes, job.packed, pure=False)
    pool = client.get_executor(pure=False)
    try:
        yield from _share(
            lambda batch: pool.submit(_run_remote, job.key, job.version, packed, batch),
            lambda: sum(client.nthreads().values()),
            backlog,
        )
    finally:
        pool.shutdown(wait=False)


def _run_remote(key: str, version: str, packed: bytes, batch: Batch) -> tuple[list[Record], float]:
    return run_batch(Job(key, version, packed), batch)


def _share(
    submit: Callable[[Batch], Future], workers: Callable[[], int], backlog: Backlog
) -> Finished:
    """Keep each worker one batch ahead."""
    running: set[Future] = set()
    while backlog.waiting or running:
        width = 2 * max(workers(), 1)
        while backlog.ready and len(running) < width:
            running.add(submit(backlog.take(width)))
        done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            yield backlog.finished(*future.result())
