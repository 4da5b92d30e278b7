"""Logs how long a step took."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def timed(log: logging.Logger, step: str, *values: object) -> Iterator[None]:
    """Log `step % values` at INFO when it ends, with its time, even if it fails."""
    began, outcome = time.perf_counter(), "stopped after "
    try:
        yield
        outcome = ""
    finally:
        log.info(f"{step}: %s%.3f s", *values, outcome, time.perf_counter() - began, stacklevel=3)
