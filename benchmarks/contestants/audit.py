"""The Texas year for gridmarket, with a clock on the parts of its audit."""

import time
from typing import Any
from unittest import mock

import gridmarket as gm
from benchmarks.contestants import Work
from benchmarks.contestants.texas import case_and_options
from gridmarket.audit.horizon import HorizonAudit
from gridmarket.audit.nodal import NodalCheck
from gridmarket.horizon import span


def audited(**asked: Any) -> Work:
    """Notes the CPU seconds of the whole audit, and of its check of the flows and outages."""
    case, options = case_and_options(**asked)

    def work() -> dict[str, float]:
        seconds = {"audit": 0.0, "flows": 0.0}

        def timed(part: str, owner: Any, name: str, finish: Any = lambda found: found) -> Any:
            honest = getattr(owner, name)

            def run(*given: Any) -> Any:
                began = time.process_time()
                found = finish(honest(*given))
                seconds[part] += time.process_time() - began
                return found

            return mock.patch.object(owner, name, run)

        with (
            timed("audit", span, "prove_span"),
            timed("audit", HorizonAudit, "add"),
            timed("audit", HorizonAudit, "conclude"),
            timed("flows", NodalCheck, "flow_faults", list),
        ):
            summary = gm.clear(case, **options).summary
        objective = summary["cost"] + summary["penalty_cost"]
        return {"objective": objective, "optimality gap": summary["optimality_gap"], **seconds}

    return work
