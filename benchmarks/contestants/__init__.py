"""What the benchmarks time; one module a tool, so that a process imports that tool alone.

A contestant is a function of a case. It prepares what is not timed, and returns the work to time.
The work returns its objective (`inf` if infeasible), or a mapping with `objective` and other facts.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

Work = Callable[[], Any]
PLANNING = Path(__file__).parents[3] / "shared" / "planning"


def planning_script(name: str) -> Any:
    """Its data and yardsticks are not ours to ship, so they are imported at run time."""
    if str(PLANNING) not in sys.path:
        sys.path.append(str(PLANNING))
    return import_module(name)
