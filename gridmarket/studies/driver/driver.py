"""Clears variants of one case: paired, reusing periods, on workers and with a checkpoint."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

from gridmarket.case import Case
from gridmarket.clearing.discrete.pairing import Guide, Replay
from gridmarket.horizon.options import Options
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.driver.batches import Batches
from gridmarket.studies.driver.pairing import Pairing, Run
from gridmarket.studies.driver.reuse import PeriodPools
from gridmarket.studies.driver.saved import SavedVariants
from gridmarket.studies.driver.worker import Failure, Keep, Request, Variant
from gridmarket.studies.variants import take_progress


class Driver:
    """Use it in a `with`, which holds the checkpoint. No outcome depends on `sharing`.

    A variant that is cleared `beside` a run is paired with it, and either may improve until
    `settle`. A study that clears many gives its word for one as `kind`, and the number `expected`.
    """

    def __init__(
        self,
        case: Case,
        options: Mapping[str, Any],
        sharing: Sharing,
        *,
        kind: str | None = None,
        expected: int = 0,
    ) -> None:
        options = dict(options)
        self._progress = progress = take_progress(options)
        self._store, self._stack = sharing.checkpoint, ExitStack()
        sharing = replace(sharing, has_other_work=kind is not None)
        self._batches = Batches(case, options, sharing, progress, kind or "variant")
        self._batches.expected = expected
        self._pairing = Pairing(self._again)
        self._pools = PeriodPools(Options.of(**options))
        self.warnings: list[str] = []
        """Of the checkpoint."""
        self.cleared_periods = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._store is not None:
                stack.enter_context(self._store.claimed())
                self._batches.saved = SavedVariants(self._store, self.warnings)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def resumed(self) -> int:
        """How many variants the checkpoint held."""
        return self._batches.resumed

    def whole(
        self, variant: Variant, keep: Keep | None = None, *, beside: Run | None = None, **how: Any
    ) -> Run:
        """One variant, whose result has all its tables. It raises if it does not clear.

        `how` are the fields of a `Request`, such as `baseline` for the congestion cost.
        """
        run = self._pairing.start(Request(variant, keep, whole=True, **how), beside)
        if isinstance(run, Request):
            run = self._whole(run)
            if variant.options is None:
                self._pools.add_whole(run.result)
        self._pairing.add(run, beside)
        return self.with_tables(run)

    def clear(
        self,
        variants: Sequence[Variant],
        keep: Keep | None = None,
        *,
        beside: Run | None = None,
        baseline: bool = False,
    ) -> Iterator[Run | Failure]:
        """Each in turn. A run's result is its summary, and `kept` what `keep` took of its tables.

        With no run `beside` them, variants are taken from the sequence only as they are needed.
        """
        if beside is None:
            return self._runs(
                len(variants), lambda at: Request(variants[at], keep, baseline=baseline)
            )
        starts = [self._pairing.start(Request(variant, keep), beside) for variant in variants]
        outcomes = self._finished(starts)
        for outcome in outcomes:
            if isinstance(outcome, Run):
                self._pairing.add(outcome, beside)
        return iter(outcomes)

    def reuse_periods(self, rerated: Sequence[str]) -> None:
        """From now on, note which periods stay the same if these branches' ratings change."""
        self._pools.names = list(rerated)

    def totals(self, variants: Sequence[Variant], *, beside: Run) -> list[Run | Failure]:
        """As `clear`, but a summary may hold only `FIGURES` and warnings, since periods are reused.

        They come from earlier calls alone, so that the order in which workers finish is no matter.
        """
        known = [self._pools.known(variant) for variant in variants]
        starts = [
            periods.start() if periods else self._pairing.start(Request(variant), beside)
            for variant, periods in zip(variants, known, strict=True)
        ]
        outcomes = self._finished(starts)
        for at, (periods, outcome) in enumerate(zip(known, outcomes, strict=True)):
            if isinstance(outcome, Run) and periods:
                outcomes[at] = periods.completed(outcome)
            elif isinstance(outcome, Run):
                self._pairing.add(outcome, beside)
        return outcomes

    def pair(self, one: Run, other: Run) -> None:
        self._pairing.pair(one, other)

    def settle(self) -> None:
        """Let paired runs take each other's schedules, where those are better."""
        self._pairing.settle()

    def with_tables(self, run: Run) -> Run:
        """The run, cleared once more with its schedules if it has a summary alone."""
        if not run.result.tables and run.source is not None:
            replay = Replay(run.cleared.schedules, run.cleared.schedules)
            run.cleared = self._whole(replace(run.source, whole=True, guide=replay)).cleared
        return run

    def _again(self, run: Run, guide: Guide) -> Run:
        request = replace(run.request, guide=guide)
        outcome = self._whole(request) if request.whole else self._finished([request])[0]
        if isinstance(outcome, Failure):
            raise outcome.error
        return outcome

    def _whole(self, request: Request) -> Run:
        self._progress(f"Clearing {request.variant.label}", None)
        return self._counted(Run.from_request(request, self._batches.whole(request)))

    def _finished(self, starts: Sequence[Request | Run]) -> list[Run | Failure]:
        """A run needs no clearing."""
        requests = [start for start in starts if isinstance(start, Request)]
        self._batches.done += len(starts) - len(requests)
        outcomes = iter(list(self._runs(len(requests), requests.__getitem__)))
        return [start if isinstance(start, Run) else next(outcomes) for start in starts]

    def _runs(self, count: int, request: Callable[[int], Request]) -> Iterator[Run | Failure]:
        outcomes = self._batches.outcomes(count, request)
        self._stack.callback(outcomes.close)  # which stops the workers
        for at, outcome in enumerate(outcomes):
            yield (
                outcome
                if isinstance(outcome, Failure)
                else self._counted(Run.from_request(request(at), outcome))
            )

    def _counted(self, run: Run) -> Run:
        self.cleared_periods += run.result.summary["periods"]
        return run
