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

from gridmarket.errors import InputError, SolverError, import_extra
from gridmarket.studies.scenarios.variations import Row
from gridmarket.studies.scenarios.worker import Batch, Job, Record, Worker, run_batch

_BATCH_SECONDS = 0.25
"""Long enough to hide the cost of a message, and short enough to lose in a crash."""
_RESTARTS = 3
_CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Finished = Generator[list[Record], None, None]


class Backlog:
    """The scenarios still to clear. Batches grow as their pace becomes known."""

    def __init__(self, positions: Sequence[int], rows: Callable[[int], list[Row]]) -> None:
        self.waiting, self._rows, self._size = deque(positions), rows, 1

    def take(self, sharers: int) -> Batch:
        size = max(min(self._size, len(self.waiting) // sharers), 1)
        positions = [self.waiting.popleft() for _ in range(size)]
        return [(position, self._rows(position)) for position in positions]

    def finished(self, records: list[Record], seconds: float) -> list[Record]:
        self._size = min(int(_BATCH_SECONDS * len(records) / max(seconds, 1e-6)), 4 * len(records))
        return records


def here(job: Job, backlog: Backlog) -> Finished:
    worker = Worker(job)
    while backlog.waiting:
        yield backlog.finished(*worker.run(backlog.take(1)))


def on_processes(job: Job, backlog: Backlog, workers: int) -> Finished:
    """loky starts its workers afresh, and never runs the caller's script again."""
    deaths = 0
    while backlog.waiting:
        pool = loky.ProcessPoolExecutor(
            workers, initializer=_adopt, initargs=(job, os.getpid()), env=_ONE_THREAD
        )
        try:
            yield from _share(partial(pool.submit, _run_adopted), lambda: workers, backlog)
        except BrokenExecutor as error:
            deaths += 1
            if deaths > _RESTARTS:
                raise SolverError(
                    f"Worker processes died {deaths} times, perhaps for want of memory. Use fewer "
                    "workers, and a checkpoint to keep what is finished."
                ) from error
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
            # Unlike scattered data, a task's result is made again if the worker that has it dies.
            packed = client.submit(bytes, job.packed, pure=False)
            pool = client.get_executor(pure=False)
            stack.callback(pool.shutdown, wait=False)
            yield from _share(
                lambda batch: pool.submit(_run_remote, job.key, job.version, packed, batch),
                lambda: sum(client.nthreads().values()),
                backlog,
            )
        except (distributed.KilledWorker, CancelledError, OSError, ImportError) as error:
            raise SolverError(
                f"The Dask cluster failed: {error!r}. It needs gridmarket on every worker. Give a "
                "checkpoint to keep what is finished."
            ) from error


def _run_remote(key: str, version: str, packed: bytes, batch: Batch) -> tuple[list[Record], float]:
    return run_batch(Job(key, version, packed), batch)


def _share(
    submit: Callable[[Batch], Future], workers: Callable[[], int], backlog: Backlog
) -> Finished:
    """Keep each worker one batch ahead. On a failure, what is unfinished goes back."""
    running: dict[Future, Batch] = {}
    try:
        while backlog.waiting or running:
            width = 2 * max(workers(), 1)
            while backlog.waiting and len(running) < width:
                batch = backlog.take(width)
                try:
                    running[submit(batch)] = batch
                except BrokenExecutor:
                    backlog.waiting.extendleft(position for position, _ in batch)
                    raise
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                records = backlog.finished(*future.result())
                del running[future]
                yield records
    finally:
        backlog.waiting.extendleft(p for batch in running.values() for p, _ in batch)
