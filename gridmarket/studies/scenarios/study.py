"""`scenarios`: checks the request, has the variations cleared and sums them up."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any, Unpack

import loky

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
from gridmarket.horizon.options import Options, OptionsButProgress, given_options
from gridmarket.horizon.setup import Setup, set_up
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.worker import Variant
from gridmarket.studies.scenarios.draws import Drawn
from gridmarket.studies.scenarios.outcomes import ScenarioOutcome, read_tables
from gridmarket.studies.scenarios.summaries import summarise
from gridmarket.studies.scenarios.variations import Listed, vary

_DEFAULT_COUNT = 100
_MOST_SCENARIOS = 10_000_000
_START_SECONDS = 2.0
"""About what it costs to start a worker."""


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
        case: A Case, anything that `load` takes, or a result with its options.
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
    setup = set_up(case, options)
    base, options = setup.case, _checked_options(setup, notes)
    plan: Listed | Drawn
    if listed:
        plan = Listed(base, table, projects, notes)
        base = base.replace(sources=[*base.sources, *plan.sources])
    else:
        plan = Drawn(base, count or _DEFAULT_COUNT, int(seed), rates, notes)
    total, store = len(plan.names), None
    if checkpoint is not None:
        store = Checkpoint(checkpoint, base, Options.of(**options), scenarios=plan.identity)
    sharing = Sharing(int(workers or _paying_workers(base, options, total)), scheduler, store)
    with Driver(base, options | {"progress": progress}, sharing, kind="scenario") as driver:
        runs = driver.clear(_Variants(plan), partial(read_tables, base.table("buses")["bus"]))
        records = [ScenarioOutcome.of(base, position, run) for position, run in enumerate(runs)]
    if all(record.status == "invalid" for record in records):
        raise InputError(f"No scenario is valid. Scenario {plan.names[0]}: {records[0].message}")
    facts = {
        "network": options.get("network") or "nodal",
        **(plan.identity if isinstance(plan, Drawn) else {}),
        "resumed": driver.resumed,
    }
    return setup.conclude(summarise(base, plan, records, facts, notes + driver.warnings))


class _Variants(Sequence[Variant]):
    """Each is drawn when it is asked for, since there may be millions."""

    def __init__(self, plan: Listed | Drawn) -> None:
        self._plan = plan

    def __len__(self) -> int:
        return len(self._plan.names)

    def __getitem__(self, position: Any) -> Any:
        return Variant(self._plan.names[position], partial(vary, rows=self._plan.rows(position)))


def _checked_options(setup: Setup, notes: list[str]) -> dict[str, Any]:
    """With files read, which then count in a checkpoint. A bad option is refused here, once."""
    operator = MarketOperator(**setup.options)
    if operator.options.network != "flow-based":
        networks.plan_network(setup.case, operator.options, None, operator.clear)
    return with_files_read(setup.options, setup.case, notes)


def _paying_workers(case: Case, options: dict[str, Any], count: int) -> int:
    """By a rough guess at the seconds of work, so that a short run starts no process."""
    cells = sum(len(case.table(name)) for name in ("buses", "branches", "orders"))
    seconds = 0.02 + 5e-6 * cells + len(case.periods) * (1e-4 + 2e-7 * cells)
    if Options.of(**options).may_search(case) or options.get("contingencies") is not None:
        seconds *= 20
    return max(min(loky.cpu_count(), int(count * seconds / _START_SECONDS)), 1)
