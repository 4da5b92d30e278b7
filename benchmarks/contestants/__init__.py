"""What the benchmarks time; one module a tool, so that a process imports that tool alone.

A contestant is a function of a case. It prepares what is not timed, and returns the work to time.
The work returns its objective (`inf` if infeasible), or a mapping with `objective` and other facts.
"""

from collections.abc import Callable
from typing import Any

Work = Callable[[], Any]
