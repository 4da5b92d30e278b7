"""The progress line of a clearing: periods done, time left and the gap."""

import time
from typing import NamedTuple

from gridmarket.clearing.control import Progress

_LEAST_SECONDS = 1.0
"""A pace is not known any sooner."""
_EVERY_SECONDS = 0.05


class Done(NamedTuple):
    periods: int
    resumed: int
    """Those of them that a checkpoint held."""
    gap: float | None


class ProgressLine:
    """Puts what the span at hand has to say after the state of the whole horizon.

    A horizon that is `whole`, one problem, has no periods done until all are.
    """

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._total, self._whole = progress, 1, True
        self._finished = self._resumed = self._solved = self._most = 0
        self._elsewhere: dict[int, Done] = {}
        self._start = self._told = time.monotonic()
        self._gap: float | None = None
        self.on_copper_plate = False

    @property
    def done(self) -> Done:
        others = self._elsewhere.values()
        return Done(
            self._finished + self._solved + sum(other.periods for other in others),
            self._resumed + sum(other.resumed for other in others),
            self._gap,
        )

    def __call__(self, text: str = "", share: float | None = None) -> None:
        if self._progress is None:
            return
        if self.on_copper_plate:
            text = "Clearing the copper plate" + (text and f". {text}")
        self._told, (done, resumed, gap) = time.monotonic(), self.done
        facts = [] if self._whole else [f"{done:,} of {self._total:,} periods done"]
        if facts and resumed:
            facts[0] += f" ({resumed:,} from the checkpoint)"
        seconds = self._told - self._start
        if facts and resumed < done < self._total and seconds >= _LEAST_SECONDS:
            facts.append(f"about {_words((self._total - done) * seconds / (done - resumed))} left")
        if gap is not None:
            facts.append(f"{'Gap' if self._whole else 'worst gap'} {gap:.3%}")
        if line := ". ".join(filter(None, (", ".join(facts), text))):
            self._progress(line, share if self._whole else done / self._total)

    def expect(self, total: int, *, whole: bool) -> None:
        self._total, self._whole = total, whole
        self.start_over()

    def begin(self, periods: int) -> None:
        """A span of so many periods is at hand."""
        self._most = periods
        if not self._whole:
            self()

    def count_solved(self, periods: int) -> None:
        """Periods of that span. A second try does not count twice."""
        self._solved = min(self._solved + periods, self._most)
        if not self._whole and time.monotonic() - self._told > _EVERY_SECONDS:
            self()

    def note_gap(self, gap: float | None) -> None:
        if gap is not None:
            self._gap = max(gap, self._gap or 0.0)

    def finish(self, periods: int, *, resumed: bool = False) -> None:
        self._finished, self._solved = self._finished + periods, 0
        if resumed:
            self._resumed += periods
            self.start_over()
        if not self._whole:
            self()

    def hear(self, task: int, done: Done) -> None:
        """How far a worker is with a task."""
        self._elsewhere[task] = done
        self.note_gap(done.gap)
        self()

    def arrive(self, task: int, periods: int) -> None:
        """A worker has finished a task."""
        self._resumed += self._elsewhere.pop(task, Done(0, 0, None)).resumed
        self.finish(periods)

    def start_over(self) -> None:
        """What came before the first period was cleared says nothing of the pace."""
        if self.done.periods == self.done.resumed:
            self._start = time.monotonic()


def _words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
