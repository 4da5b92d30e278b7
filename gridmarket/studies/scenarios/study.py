"""`scenarios`: checks the request, resumes, shares out the work and sums it up."""

from contextlib import closing, nullcontext
from numbers import Integral
from typing import Any, Unpack

import loky
import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.clearing.control import Progress
from gridmarket.errors import InputError
from gridmarket.formats.atomic import PathLike
from gridmarket.formats.tables.reader import TableSource
from gridmarket.horizon import networks, pools
from gridmarket.horizon.checkpoint import Checkpoint
from gridmarket.horizon.fingerprint import with_files_read
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import SHAPING, Options, OptionsButProgress, given_options
from gridmarket.studies.common import announced
from gridmarket.studies.scenarios.draws import Drawn
from gridmarket.studies.scenarios.records import Record, read_records, save_records
from gridmarket.studies.scenarios.summaries import summarise
from gridmarket.studies.scenarios.variations import Listed
from gridmarket.studies.scenarios.worker import Worker

_DEFAULT_COUNT = 100
_MOST_SCENARIOS = 10_000_000
_START_SECONDS = 2.0
"""About what it costs to start a worker."""
_KILLS = "It kills the worker process that clears it, perhaps for want of memory."


def scenarios(
    case: Any,
    *,
    table: TableSource | None = None,
    projects: Any = None,
    count: int | None = None,
    seed: int = 0,
    load_spread: float | None = None,
    wind_spread: float | None = None,
    outage_rate: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **keywords: Unpack[OptionsButProgress],
) -> Result:
    """Clear many variations of a case, and find how prices spread and how often each line binds.

    The result is the same wherever it runs, and for any number of workers. A scenario that does
    not clear is recorded, and the rest go on.

    Args:
        case: A Case, or anything that `load` takes.
        table: The variations. Without it or projects, `count` (100) are drawn from `seed`.
        projects: Each is one more scenario: a list, or a mapping from names to projects.
        load_spread: The standard deviation of each zone's demand, as a share (0.05).
        wind_spread: That of each availability profile (0.2).
        outage_rate: The chance that each branch, link and seller is out (0).
        workers: Local processes; 1 stays in this one. By default, as many cores as pay off.
        scheduler: A Dask scheduler's address, or a client, in place of local processes.
        checkpoint: A folder that keeps finished scenarios. Run again to go on from it.
        progress: Called with a line of text and the share done.
        **keywords: Those of `clear`.
    """
    options = given_options(**keywords)
    for name, number, least in (("count", count, 1), ("seed", seed, 0)):
        whole = isinstance(number, Integral) and not isinstance(number, bool)
        if (number is not None or name == "seed") and not (whole and (number or 0) >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {number!r}.")
    if (count or 0) > _MOST_SCENARIOS:
        raise InputError(f"count must be at most {_MOST_SCENARIOS:,}, not {count:,}.")
    pools.check_pool(workers, scheduler)
    rates = {"load_spread": load_spread, "wind_spread": wind_spread, "outage_rate": outage_rate}
    rates = {name: value for name, value in rates.items() if value is not None}
    listed = table is not None or projects is not None
    if listed and (rates or count is not None or seed):
        extra = next(iter(rates), "seed" if count is None else "count")
        raise InputError(f"{extra} applies to random scenarios, not to a table or projects.")
    notes: list[str] = []
    base, options = _prepare(case, options, notes)
    plan: Listed | Drawn
    if listed:
        plan = Listed(base, table, projects, notes)
        base = base.replace(sources=[*base.sources, *plan.sources])
    else:
        plan = Drawn(base, count or _DEFAULT_COUNT, int(seed), rates, notes)
    job, total = pools.PoolJob.of(Worker, base, options), len(plan.names)
    store = None
    if checkpoint is not None:
        store = Checkpoint(checkpoint, base, Options.of(**options), scenarios=plan.identity)
    unknown = np.full(len(base.table("buses")), np.nan)
    # Judged by the whole run: the last scenario left may be one that kills its process.
    workers = int(workers or _paying_workers(base, options, total))

    def tell(text: str = "") -> None:
        if progress is not None:
            line = f"{len(done):,} of {total:,} scenarios done" + (text and f". {text}")
            progress(line, len(done) / total)

    with store.claimed() if store else nullcontext():
        kept = read_records(store, notes) if store else []
        done = {record.position: record for record in kept if record.position < total}
        resumed = len(done)
        tell()
        if waiting := [position for position in range(total) if position not in done]:
            backlog = pools.Backlog(waiting, plan.rows, "scenario", plan.names.__getitem__)
            if scheduler is not None:
                batches = pools.on_cluster(job, backlog, scheduler, tell)
            elif workers > 1:
                batches = pools.on_processes(job, backlog, min(workers, len(waiting)))
            else:
                batches = pools.here(job, backlog)
            with closing(batches):
                for batch in batches:
                    records = [r or Record(at, "failed", unknown, _KILLS) for at, r in batch]
                    if store is not None:
                        save_records(store, records)
                    done |= {record.position: record for record in records}
                    tell()
    facts = {
        "network": options.get("network") or "nodal",
        **(plan.identity if isinstance(plan, Drawn) else {}),
        "resumed": resumed,
    }
    records = [done[position] for position in range(total)]
    if all(record.status == "invalid" for record in records):
        raise InputError(f"No scenario is valid. Scenario {plan.names[0]}: {records[0].message}")
    return announced(summarise(base, plan, records, facts, notes), case)


def _prepare(source: Any, options: dict[str, Any], notes: list[str]) -> tuple[Case, dict[str, Any]]:
    """The shaped case and the other options, with files read: a worker may not see them."""
    operator = MarketOperator(**options)
    case = operator.prepare(source)
    if operator.options.network != "flow-based":
        # A bad option is refused here, and not once for every scenario.
        networks.plan_network(case, operator.options, None, operator.clear)
    kept = {name: value for name, value in options.items() if name not in SHAPING}
    if operator.options.plugins:
        kept["plugins"] = operator.options.plugins
    return case, with_files_read(kept, case, notes)


def _paying_workers(case: Case, options: dict[str, Any], count: int) -> int:
    """By a rough guess at the seconds of work, so that a short run starts no process."""
    cells = sum(len(case.table(name)) for name in ("buses", "branches", "orders"))
    seconds = 0.02 + 5e-6 * cells + len(case.periods) * (1e-4 + 2e-7 * cells)
    if Options.of(**options).may_search(case) or options.get("contingencies") is not None:
        seconds *= 20
    return max(min(loky.cpu_count(), int(count * seconds / _START_SECONDS)), 1)
