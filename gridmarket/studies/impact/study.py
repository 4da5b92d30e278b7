"""Before and after: what a project is worth, and to whom."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gridmarket.accounts.result import Result, case_or_result
from gridmarket.case import Case
from gridmarket.case.case import as_project
from gridmarket.case.project import Project
from gridmarket.case.quick_edits import QuickEdits
from gridmarket.errors import GridmarketError, InputError, listing, notify
from gridmarket.formats.atomic import PathLike
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import Setup, set_up
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.common import prefixed
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.pairing import Run
from gridmarket.studies.driver.worker import Variant
from gridmarket.studies.impact import difference, findings
from gridmarket.studies.impact.likeness import require_like_cases, require_like_runs
from gridmarket.studies.impact.portfolio import Portfolio
from gridmarket.studies.impact.ranking import Ranking
from gridmarket.studies.ranges import borrowed_caution, gain_range
from gridmarket.studies.variants import check_number, heading, rounded

_UNNAMED = ("project", "the command line")


def impact(
    before: Any,
    after: Any = None,
    *,
    projects: Any = None,
    budget: float | None = None,
    annual_cost: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Set two runs side by side, or value projects on one case.

    Args:
        before: A case or anything that `load` takes, or a result of `clear`, saved or not. A
            result brings its options, for whatever is still to be cleared.
        after: The same, with the change made.
        projects: In place of `after`, a project or a list of them. Several are ranked, each alone
            and each as the last one in, and the other tables then describe them all together.
        budget: The most that the projects may cost a year. The tables describe the best set.
        annual_cost: What the one change costs a year, in place of what its project states.
        workers: Local processes to share the work among. The result stays the same.
        scheduler: A Dask scheduler's address, or a client, in place of local processes.
        checkpoint: A folder that keeps finished work. Run again to go on from it.
        **keywords: As for `clear`.
    """
    options = given_options(**keywords)
    if (after is None) == (projects is None):
        raise InputError(
            "impact compares a case with another, or with projects made in it. Give either AFTER "
            "or changes (--changes, a quick edit, or projects=)" + ", not both." * bool(projects)
        )
    if budget is not None:
        check_number("budget", budget, 0)
        if projects is None:
            raise InputError("A budget needs projects to choose from.")
    if annual_cost is not None:
        check_number("annual_cost", annual_cost, 0)
    sides = [_opened(side) for side in (before, after)] if projects is None else []
    results = [side for side in sides if isinstance(side, Result)]
    if len(results) == 2 and (idle := [name for name in options if name != "progress"]):
        raise InputError(f"Both runs are cleared already, so {listing(idle)} cannot apply.")
    # A case is cleared as the run beside it was.
    setup = set_up([*results, *sides, before][0], options)
    if len(results) < len(sides):
        setup.require(name for name, option in setup.unsaved.items() if option.recorded)
        sides = [
            s if isinstance(s, Result) else set_up(s, options | setup.known).unshaped for s in sides
        ]
    options, listed = setup.known if results else setup.keywords, []
    if projects is not None:
        listed = _costed(_projects(setup.unshaped, projects), budget, annual_cost)
    sharing = Sharing.of(
        workers, scheduler, checkpoint, case=setup.case, options=options, command="impact"
    )
    ranks = len(listed) > 1 or budget is not None
    kind, expected = ("set", 2 * len(listed)) if ranks else (None, 0)
    with Driver(setup.case, options, sharing, kind=kind, expected=expected) as driver:
        if ranks:
            portfolio = Portfolio(setup, listed, driver)
            result = _of_many(Ranking(portfolio, budget))
        else:
            old, new = _runs(
                setup, sides or [setup.unshaped, setup.unshaped.with_changes(listed)], driver
            )
            name, cost = _what_is_made(old.case, new.case)
            result = _compared(old, new, name, cost if annual_cost is None else annual_cost)
    notify(driver.warnings)
    seen = [side for side in (before, after) if isinstance(side, Case | Result)]
    return setup.conclude(result, seen)


def _opened(source: Any) -> Case | Result:
    opened = case_or_result(source)
    if isinstance(opened, Result) and opened.kind not in ("clear", "compare"):
        name = "This" if source is opened else source
        raise InputError(f"{name} is a result of {opened.kind}. impact needs those of clear.")
    return opened


def _costed(
    listed: list[Project], budget: float | None, annual_cost: float | None
) -> list[Project]:
    if len(listed) > 1 and annual_cost is not None:
        raise InputError("annual_cost is for one project. Give each its own in case.toml.")
    if annual_cost is not None:
        listed = [replace(listed[0], annual_cost=annual_cost)]
    if budget is not None and (free := [p.name for p in listed if p.annual_cost is None]):
        raise InputError(
            f"A budget needs each project's cost, and these state none: {listing(free)}. Give "
            "annual_cost in each one's case.toml."
        )
    return listed


def _projects(case: Case, given: Any) -> list[Project]:
    """Each under a name of its own."""
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if not sources:
        raise InputError("projects names no project.")
    listed = [s.project(case) if isinstance(s, QuickEdits) else as_project(s) for s in sources]
    counts = Counter(project.name for project in listed)
    return [
        replace(project, name=f"{project.name} {k}") if counts[project.name] > 1 else project
        for k, project in enumerate(listed, 1)
    ]


def _runs(setup: Setup, sides: list[Case | Result], driver: Driver) -> list[Run]:
    """Before and after."""
    cases = [side.case if isinstance(side, Result) else setup.prepare(side) for side in sides]
    assert cases[0] is not None and cases[1] is not None
    require_like_cases(cases[0], cases[1])
    runs: list[Run] = []
    for when, side, case in zip(("before", "after"), sides, cases, strict=True):
        assert case is not None
        if isinstance(side, Result):
            made = [(name, cost) for name, cost in side.summary.get("projects", ())]
            runs.append(Run.apart(case.replace(projects=made), side))
            continue
        partner = runs[0] if runs and runs[0].source else None
        try:
            runs.append(driver.whole(Variant(f"the case {when}", case), beside=partner))
        except GridmarketError as error:
            error.lead_with(f"{when.capitalize()} the change: ")
            raise
    driver.settle()
    return runs


def _what_is_made(before: Case, after: Case) -> tuple[str, float]:
    """The change's name, and its annual cost if every project in it states one."""
    old, new = Counter(before.projects), Counter(after.projects)
    added, gone = list((new - old).elements()), list((old - new).elements())
    costs = [np.nan if cost is None else cost for _, cost in added]
    if not added or gone:
        return "the change" if after.name == before.name else after.name, np.nan
    names = [name for name, _ in added]
    if len(names) == 1:
        return "the change" if names[0] in _UNNAMED else names[0], costs[0]
    return f"the set of {listing(names, 3)}", float(np.sum(costs))


def _compared(before: Run, after: Run, name: str, annual_cost: float) -> Result:
    old, new = before.result, after.result
    notes = require_like_runs(old, new)
    tables = difference.tables(old, new)
    figures = difference.changes(old, new, tables["periods"])
    tables = {name: rounded(table) for name, table in tables.items()}
    gain, hours = figures["welfare_gain"], float(after.case.calendar.counted_h.sum())
    if before.searched or after.searched:
        figures["welfare_gain_low"], figures["welfare_gain_high"] = gain_range(before, after, gain)
    annual_gain = gain * (scale := findings.year_scale(hours))
    statuses = {run.summary["status"] for run in (old, new)}
    summary = {
        "status": "optimal" if statuses == {"optimal"} else "feasible",
        **heading(old),
        "project": name,
        **figures,
        "hours": hours,
        "year_scale": scale,
        "annual_gain": annual_gain,
        "annual_cost": float(annual_cost),
        "annual_net_benefit": annual_gain - annual_cost,
        "benefit_cost_ratio": annual_gain / annual_cost if annual_cost > 0 else np.nan,
    }
    summary["findings"] = list(findings.findings(summary, tables, before))
    notes += findings.cautions(summary, before, after)
    summary["warnings"] = [*_inherited(before, after), *notes]
    case = after.case.replace(sources=[*before.case.sources, *after.case.sources])
    return Result("impact", summary, tables, case)


def _inherited(before: Run, after: Run) -> Iterator[str]:
    """Each warning once, with the run that it is about if that is only one."""
    old, new = (
        dict.fromkeys([*(run.case.warnings if run.source else ()), *run.result.warnings])
        for run in (before, after)
    )
    for text in old | new:
        shared = (text in old and text in new) or text in (*before.case.notes, *after.case.notes)
        yield text if shared else prefixed("Before" if text in old else "After", text)
    for run, when in ((before, "the run before"), (after, "the run after")):
        if run.borrowed:
            yield borrowed_caution(when)


def _of_many(ranking: Ranking) -> Result:
    """The chosen set against the case as it stands, under the ranking."""
    before, after = ranking.runs
    chosen = _compared(before, after, ranking.name, ranking.annual_cost)
    summary = {**chosen.summary, **ranking.facts}
    lead, *rest = summary["findings"]
    summary["findings"] = list(ranking.findings(lead, rest))
    summary["warnings"] = [*chosen.warnings, *ranking.warnings(chosen.warnings)]
    case = after.case.replace(sources=ranking.sources)
    return Result("impact", summary, {"projects": ranking.table, **chosen.tables}, case)
