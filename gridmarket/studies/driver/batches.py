"""Gets each variant's outcome in order: from a checkpoint, from workers or from this process."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

from threadpoolctl import ThreadpoolController

from gridmarket.case import Case
from gridmarket.clearing.control import Progress
from gridmarket.errors import SolverError
from gridmarket.horizon import pools
from gridmarket.horizon.fingerprint import with_files_read
from gridmarket.horizon.options import tidied
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.driver.saved import SavedVariants, key_of
from gridmarket.studies.driver.worker import ClearedVariant, Failure, Request, Worker

_KILLS = "It kills the worker process that clears it, perhaps for want of memory."


class Batches:
    """Counts the variants on one progress line, which calls each a `kind`."""

    def __init__(
        self,
        case: Case,
        options: Mapping[str, Any],
        sharing: Sharing,
        progress: Progress,
        kind: str,
    ) -> None:
        self._case, self._options, self._sharing = case, tidied(dict(options)), sharing
        self._progress, self._kind = progress, kind
        if sharing.checkpoint and "plugins" in self._options:
            # What plug-ins note in themselves must not make the next run look like another.
            self._options["plugins"] = [*map(copy, self._options["plugins"])]
        self.worker, self._blas = Worker(case, self._options), ThreadpoolController()
        self.saved: SavedVariants | None = None
        self.expected = self.done = self.resumed = 0

    def whole(self, request: Request) -> ClearedVariant:
        """Cleared in this process. The workers share its periods, and the checkpoint keeps them."""
        sharing = self._sharing.part(key_of(request)) if self.saved else self._sharing
        with self._blas.limit(limits=1):
            return self.worker.clear(request, sharing)

    def outcomes(
        self, count: int, request: Callable[[int], Request]
    ) -> Generator[ClearedVariant | Failure, None, None]:
        """Of the requests at so many positions."""
        saved = self.saved
        keys = [key_of(request(position)) for position in range(count)] if saved else []
        held = {position for position, key in enumerate(keys) if saved and key in saved}
        self.expected = max(self.expected, self.done + count)
        self.done, self.resumed = self.done + len(held), self.resumed + len(held)
        waiting = [position for position in range(count) if position not in held]
        backlog = pools.Backlog(waiting, request, self._kind, lambda at: request(at).variant.label)
        arrived: dict[int, ClearedVariant | Failure] = {}
        self._tell()
        with closing(self._arrivals(backlog, count)) as batches:
            for position in range(count):
                while position not in held and position not in arrived:
                    batch = {at: got or Failure(SolverError(_KILLS)) for at, got in next(batches)}
                    if saved:
                        saved.save({keys[at]: outcome for at, outcome in batch.items()})
                    arrived |= batch
                    self.done += len(batch)
                    self._tell()
                yield saved[keys[position]] if saved and position in held else arrived.pop(position)

    def _arrivals(self, backlog: pools.Backlog, count: int) -> pools.Finished:
        """Judged by `count`, since the last one left may be one that kills its process."""
        sharing = replace(self._sharing, checkpoint=None)
        if sharing.in_this_process or count == 1:  # the workers share a lone variant's periods
            yield from pools.here(lambda _, request: self.worker.attempt(request, sharing), backlog)
        elif sharing.scheduler is not None:
            yield from pools.on_cluster(self._job, backlog, sharing.scheduler, self._tell)
        else:
            workers = min(sharing.workers, len(backlog.waiting))
            yield from pools.on_processes(self._job, backlog, workers)

    @cached_property
    def _job(self) -> pools.PoolJob:
        """With the options' files read, since a worker may not see them."""
        return pools.PoolJob.of(Worker, self._case, with_files_read(self._options, self._case, []))

    def _tell(self, text: str = "") -> None:
        if self.expected:
            line = f"{self.done:,} of {self.expected:,} {self._kind}s done" + (text and f". {text}")
            self._progress(line, self.done / self.expected)
