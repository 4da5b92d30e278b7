"""A contestant's process. It reads one request a line, and answers with one event a line.

Its one argument is the checkout from which to import gridmarket.
"""

import gc
import json
import logging
import os
import resource
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

_ENOUGH_SECONDS = 3.0
"""Once the runs have taken this long together, no more are started."""


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's memory at the fork.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve(events: TextIO) -> None:
    def tell(event: str, **facts: Any) -> None:
        print(json.dumps({"event": event, **facts}), file=events, flush=True)

    for line in sys.stdin:
        request = json.loads(line)
        try:
            module, name = request["function"].split(":")
            prepare = getattr(import_module(module), name)
            warnings.simplefilter("ignore")
            logging.disable(logging.WARNING)
            if request["warm_up"] is not None:
                prepare(**request["warm_up"])()
            spent, clock = 0.0, time.process_time if request["cpu_time"] else time.perf_counter
            for _ in range(request["repeats"]):
                work = prepare(**request["arguments"])
                gc.collect()
                tell("started")
                start = clock()
                answer = work()
                seconds = clock() - start
                facts = answer if isinstance(answer, dict) else {"objective": answer}
                tell("ran", seconds=seconds, facts=facts, peak_mb=peak_mb())
                if (spent := spent + seconds) > _ENOUGH_SECONDS:
                    break
            tell("done")
        except TimeoutError:
            tell("gave up")
        except ModuleNotFoundError as error:
            tell("missing", message=str(error))
        except Exception as error:
            tell("error", message=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    # Solvers print from C, so the events get a descriptor of their own.
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # `benchmarks` is imported already, so it stays that of this checkout.
    sys.path.insert(0, sys.argv[1])
    _serve(channel)
