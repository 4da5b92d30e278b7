"""What the searches' bounds say of the difference between two runs."""

from collections.abc import Iterator

from gridmarket.accounts.result import Result
from gridmarket.errors import Caution
from gridmarket.studies.driver.pairing import Run, is_looser, noise, objective
from gridmarket.studies.variants import CENT, money


def gain_range(
    before: Run, after: Run, gain: float, *, looser: bool = False
) -> tuple[float, float]:
    """The least and the most that the bounds allow, with penalties as they were found.

    `looser` says that `after` could do whatever `before` does, where its limits do not show that.
    """
    whole = objective(after.result) - objective(before.result)
    down = min(before.gap, whole) if looser or is_looser(after, before) else before.gap
    up = min(after.gap, -whole) if is_looser(before, after) else after.gap
    # Runs that were cleared apart may lose where they could not, and then the range moves up.
    low, high = gain - down, gain + up
    low, high = (low, max(low, high)) if whole < 0 else (min(low, high), high)
    return _tidy(low, before.result), _tidy(high, before.result)


def _tidy(amount: float, result: Result) -> float:
    return round(amount, 5) if abs(amount) > noise(result) else 0.0


def range_words(what: str, low: float, high: float, run: Run) -> Iterator[str]:
    """What the bounds say of a difference, such as "the gain", and what they cover."""
    summary = run.result.summary
    if high - low > CENT:
        ends = (money(end, summary["currency"]) for end in (low, high))
        yield "The searches' bounds put {} between {} and {}.".format(what, *ends)
        if low < -CENT and high > CENT:
            yield "Its sign is not certain. A smaller --mip-gap narrows the range."
        elif abs(low) <= CENT or abs(high) <= CENT:
            yield "It may be nothing. A smaller --mip-gap narrows the range."
        if summary.get("penalty_cost"):
            yield "The bounds are on welfare less penalties; the range takes penalties as found."
    if run.rolled:
        yield (
            "On a rolling horizon, bounds cover each window and its lookahead from the state that "
            "it began in. They do not cover what a longer view would save."
        )


def borrowed_caution(name: str) -> Caution:
    return Caution(
        "schedule-kept",
        f"Though it has more room, {name} found nothing as good as the schedule under tighter "
        "limits, as when one window leaves a worse state to the next. That schedule still fits, so "
        "it is kept, with its prices.",
    )
