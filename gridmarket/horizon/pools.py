"""Shares numbered items of work out in batches: to this process, local ones or a Dask cluster."""

import logging
import os
import signal
import sys
import threading
import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from multiprocessing import parent_process
from multiprocessing.connection import Connection, Pipe
from numbers import Integral
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import ThreadpoolController

from gridmarket.errors import Caution, InputError, SolverError, import_extra, listing, notify
from gridmarket.version import __version__

_BATCH_SECONDS = 0.25
"""Long enough to hide the cost of a message, and short enough to lose in a crash."""
_RESTARTS = 3
_CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Work = Callable[[int, Any], Any]
"""From an item's position and content to its answer."""
Batch = list[tuple[int, Any]]
"""Each item's position, with what a worker needs for it, or on the way back with its answer."""
Finished = Generator[Batch, None, None]
"""An answer is None if its item kills the worker that takes it."""


def check_pool(workers: Any, scheduler: Any) -> None:
    whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (whole and workers >= 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or scheduler, not both: a cluster has its own workers.")


@dataclass(frozen=True)
class PoolJob:
    """How to make a worker, packed to travel to each process once."""

    key: str
    version: str
    packed: bytes

    @classmethod
    def of(cls, make: Callable[..., Work], *parts: Any) -> "PoolJob":
        """Each process calls `make(*parts)`."""
        try:
            packed = cloudpickle.dumps((make, parts))
        except Exception as error:  # a user's plug-in can hold anything
            raise InputError(f"The options cannot be sent to a worker: {error}.") from error
        return cls(uuid.uuid4().hex, __version__, zlib.compress(packed, 1))

    def unpacked(self) -> Work:
        if self.version != __version__:
            raise InputError(
                f"A worker runs gridmarket {__version__}, not {self.version}. Install one version "
                "everywhere."
            )
        make, parts = cloudpickle.loads(zlib.decompress(self.packed))
        work: Work = make(*parts)
        return work


class _Runner:
    """Works on one thread, since the last digits of a sum depend on how many share it."""

    def __init__(self, work: Work) -> None:
        self._work, self._blas = work, ThreadpoolController()

    def run(self, batch: Batch) -> tuple[Batch, float]:
        """The answers, and the seconds that they took."""
        start = time.perf_counter()
        with self._blas.limit(limits=1):
            answers = [(position, self._work(position, item)) for position, item in batch]
        return answers, time.perf_counter() - start


_kept = threading.local()


def _run_batch(job: PoolJob, batch: Batch) -> tuple[Batch, float]:
    """Each thread of a worker keeps its runner for as long as the job stays the same."""
    if getattr(_kept, "key", None) != job.key:
        _kept.key, _kept.runner = job.key, _Runner(job.unpacked())
    return _kept.runner.run(batch)


class Backlog:
    """The items still to do, each a `kind` with a `name`. Batches grow as their pace becomes known.

    Those that were under way when a worker died are suspects, and are tried again one at a time.
    If `ordered`, few batches may overtake a slow one, since their answers must wait in memory.
    """

    def __init__(
        self,
        positions: Sequence[int],
        content: Callable[[int], Any],
        kind: str,
        name: Callable[[int], object],
        *,
        ordered: bool = False,
    ) -> None:
        self.waiting, self._content, self._kind, self._name = deque(positions), content, kind, name
        self._size, self._ordered = 1, ordered
        self._under_way: set[int] = set()
        self._suspects: set[int] = set()
        self._early: list[int] = []
        """The first position of each batch that has overtaken another."""
        self._killers: list[int] = []
        """Since the last item that finished."""
        self._unexplained_deaths = 0

    def ready(self, sharers: int) -> bool:
        """Whether another batch may start."""
        held_up = self._suspects or len(self._early) >= sharers
        return bool(self.waiting) and not (held_up and self._under_way)

    def take(self, sharers: int) -> Batch:
        size = 1 if self._suspects else max(min(self._size, len(self.waiting) // sharers), 1)
        positions = [self.waiting.popleft() for _ in range(size)]
        self._under_way.update(positions)
        return [(position, self._content(position)) for position in positions]

    def died(self) -> Finished:
        """Take back what was under way. A suspect that killed a worker by itself has failed."""
        lost, self._under_way = sorted(self._under_way), set()
        if self._suspects.intersection(lost):
            self._suspects.difference_update(lost)
            self._killers += lost
            self._unexplained_deaths = max(self._unexplained_deaths - 1, 0)
            yield [(lost[0], None)]
        else:
            self._suspects.update(lost)
            self.waiting.extendleft(reversed(lost))
            self._unexplained_deaths += 1
        if max(self._unexplained_deaths, len(self._killers)) > _RESTARTS:
            raise self.deadly(self._killers or lost)

    def deadly(self, positions: Sequence[int]) -> SolverError:
        return SolverError(
            f"Worker processes keep dying, most recently in {self._kind} "
            f"{listing(map(self._name, positions))}, perhaps for want of memory. Use fewer "
            "workers, and a checkpoint to keep what is finished."
        )

    def finished(self, answers: Batch, seconds: float) -> Batch:
        self._size = min(int(_BATCH_SECONDS * len(answers) / max(seconds, 1e-6)), 4 * len(answers))
        for positions in (self._under_way, self._suspects):
            positions.difference_update(position for position, _ in answers)
        if self._ordered:
            first = min(self._under_way, default=float("inf"))
            self._early = [early for early in (*self._early, answers[0][0]) if early > first]
        self._killers.clear()
        return answers


def here(work: Work, backlog: Backlog) -> Finished:
    runner = _Runner(work)
    while backlog.waiting:
        yield backlog.finished(*runner.run(backlog.take(1)))


def on_processes(
    job: PoolJob, backlog: Backlog, workers: int, hear: Callable[[Any], None] = lambda _: None
) -> Finished:
    """loky starts its workers afresh, and never runs the caller's script again.

    `hear` gets what the workers `tell`, each before the answer that it leads up to.
    """
    import loky

    def listen(line: Connection) -> None:
        while line.poll():
            message = line.recv()
            if isinstance(message, _Logged):
                logging.getLogger(message.name).log(message.level, "%s", message.text)
            else:
                hear(message)

    level = logging.getLogger("gridmarket").getEffectiveLevel()
    while backlog.waiting:
        ours, theirs = Pipe(duplex=False)
        pool = loky.ProcessPoolExecutor(
            workers, initializer=_adopt, initargs=(job, os.getpid(), theirs, level), env=_ONE_THREAD
        )
        try:
            submit = partial(pool.submit, _run_adopted)
            yield from _share(submit, lambda: workers, backlog, partial(listen, ours))
        except BrokenExecutor:
            yield from backlog.died()
        finally:
            pool.shutdown(kill_workers=True)
            ours.close()
            theirs.close()


_LOG_BYTES = 300
"""A line of this length, once packed, fits the 512 bytes that POSIX writes to a pipe whole."""
_adopted: list[PoolJob] = []
_lines: list[Connection] = []


def tell(message: Any) -> None:
    """From a local worker to its parent. A short message is written whole, so needs no lock."""
    for line in _lines:
        line.send(message)


class _Logged(NamedTuple):
    name: str
    level: int
    text: str


class _ToParent(logging.Handler):
    """Passes a local worker's log on, in messages that are short enough for `tell`."""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage().encode(errors="replace")[:_LOG_BYTES].decode(errors="ignore")
        tell(_Logged(record.name, record.levelno, f"Worker {record.process}: {text}"))


def _adopt(job: PoolJob, parent: int, line: Connection, log_level: int) -> None:
    """Ctrl-C is for the parent to handle, and a worker ends when its parent does."""

    def watch() -> None:
        if sys.platform == "win32" and (process := parent_process()):
            process.join()  # there, an orphan keeps the number of its parent
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    log = logging.getLogger("gridmarket")
    log.setLevel(log_level)
    log.handlers, log.propagate = [_ToParent()], False
    _adopted.append(job)
    _lines.append(line)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _run_adopted(batch: Batch) -> tuple[Batch, float]:
    return _run_batch(_adopted[0], batch)


def on_cluster(
    job: PoolJob, backlog: Backlog, scheduler: Any, say: Callable[[str], None]
) -> Finished:
    """A client of the caller's stays open. Dask itself gives a dead worker's batch to another.

    `say` puts what the run waits for on the progress line.
    """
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
                    yield from _on_client(job, backlog, client, say)
                except distributed.KilledWorker:
                    yield from backlog.died()
        except (CancelledError, OSError, ImportError) as error:
            raise SolverError(
                f"The Dask cluster failed: {error!r}. It needs gridmarket on every worker. Give a "
                "checkpoint to keep what is finished."
            ) from error


def _on_client(job: PoolJob, backlog: Backlog, client: Any, say: Callable[[str], None]) -> Finished:
    address, empty = client.scheduler.address, False

    def count_threads() -> int:
        nonlocal empty
        count: int = sum(client.nthreads().values())
        if not count and not empty:
            text = (
                f"The Dask scheduler at {address} has no workers, so the run waits for one. "
                f"To start some: dask worker {address} --nworkers auto --nthreads 1"
            )
            notify([Caution("cluster-empty", text)])
        if empty != (not count):
            empty = not count
            say("Waiting for a Dask worker" if empty else "")
        return count

    # Unlike scattered data, a task's result is made again if the worker that has it dies.
    packed = client.submit(bytes, job.packed, pure=False)
    pool = client.get_executor(pure=False)
    try:
        yield from _share(
            lambda batch: pool.submit(_run_remote, job.key, job.version, packed, batch),
            count_threads,
            backlog,
        )
    finally:
        pool.shutdown(wait=False)


def _run_remote(key: str, version: str, packed: bytes, batch: Batch) -> tuple[Batch, float]:
    return _run_batch(PoolJob(key, version, packed), batch)


def _share(
    submit: Callable[[Batch], Future],
    workers: Callable[[], int],
    backlog: Backlog,
    listen: Callable[[], None] = lambda: None,
) -> Finished:
    """Keep each worker one batch ahead."""
    running: set[Future] = set()
    while backlog.waiting or running:
        width = 2 * max(workers(), 1)
        while backlog.ready(width) and len(running) < width:
            running.add(submit(backlog.take(width)))
        done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
        listen()
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            yield backlog.finished(*future.result())
