"""The progress line of a clearing: periods done, time left and the gap."""

import time

from gridmarket.clearing.control import Progress

_LEAST_SECONDS = 1.0
"""A pace is not known any sooner."""
_EVERY_SECONDS = 0.05


class Pace:
    """Puts what the span at hand has to say after the state of the whole horizon.

    A horizon that is `whole`, one problem, has no periods done until all are.
    """

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._total, self._whole = progress, 1, True
        self._done = self._resumed = self._solved = self._most = 0
        self._start = self._told = time.monotonic()
        self._gap: float | None = None
        self.on_copper_plate = False

    def __call__(self, text: str = "", share: float | None = None) -> None:
        if self._progress is None:
            return
        if self.on_copper_plate:
            text = "Clearing the copper plate" + (text and f". {text}")
        self._told, done = time.monotonic(), self._done + self._solved
        facts = [] if self._whole else [f"{done:,} of {self._total:,} periods done"]
        if self._resumed and not self._whole:
            facts[0] += f" ({self._resumed:,} from the checkpoint)"
        seconds, cleared = self._told - self._start, done - self._resumed
        if facts and cleared > 0 and done < self._total and seconds >= _LEAST_SECONDS:
            facts.append(f"about {duration((self._total - done) * seconds / cleared)} left")
        if self._gap is not None:
            facts.append(f"{'gap' if self._whole else 'worst gap'} {self._gap:.3%}")
        if line := ". ".join(filter(None, (", ".join(facts), text))):
            self._progress(line[0].upper() + line[1:], share if self._whole else done / self._total)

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

    def note_gap(self, gap: float) -> None:
        self._gap = max(gap, self._gap or 0.0)

    def finish(self, periods: int, *, resumed: bool = False) -> None:
        self._done, self._solved = self._done + periods, 0
        if resumed:
            self._resumed += periods
            self.start_over()
        if not self._whole:
            self()

    def start_over(self) -> None:
        """What came before the first period was cleared says nothing of the pace."""
        if self._done == self._resumed:
            self._start = time.monotonic()


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
