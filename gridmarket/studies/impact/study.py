"""Before and after: what a project is worth, and to whom."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gridmarket.accounts.result import Result, open_result
from gridmarket.case import Case
from gridmarket.case.case import as_project
from gridmarket.case.project import Project
from gridmarket.case.quick_edits import QuickEdits
from gridmarket.errors import GridmarketError, InputError, listing, warn
from gridmarket.formats.loader import as_case
from gridmarket.formats.results.saved import holds_results
from gridmarket.formats.text import as_path
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.studies.common import prefixed
from gridmarket.studies.impact import difference, findings
from gridmarket.studies.impact.likeness import require_like_cases, require_like_runs
from gridmarket.studies.impact.portfolio import Portfolio
from gridmarket.studies.impact.ranking import Ranking
from gridmarket.studies.pairing import Pairing, Run, borrowed_caution, gain_range
from gridmarket.studies.variants import check_number, heading, rounded, take_progress

_UNNAMED = ("project", "the command line")


def impact(
    before: Any,
    after: Any = None,
    *,
    projects: Any = None,
    budget: float | None = None,
    annual_cost: float | None = None,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Set two runs side by side, or value projects on one case.

    Args:
        before: A case or anything that `load` takes, or a result of `clear`, saved or not.
        after: The same, with the change made.
        projects: In place of `after`, a project or a list of them. Several are ranked, each alone
            and each as the last one in, and the other tables then describe them all together.
        budget: The most that the projects may cost a year. The tables describe the best set.
        annual_cost: What the one change costs a year, in place of what its project states.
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
    progress, given = take_progress(options), (before, after)
    operator, before = MarketOperator(**options), _opened(before)
    if projects is not None:
        case = _case_of(before)
        listed = _projects(case, projects)
        if len(listed) > 1 and annual_cost is not None:
            raise InputError("annual_cost is for one project. Give each its own in case.toml.")
        if annual_cost is not None:
            listed = [replace(listed[0], annual_cost=annual_cost)]
        if budget is not None and (free := [p.name for p in listed if p.annual_cost is None]):
            raise InputError(
                f"A budget needs each project's cost, and these state none: {listing(free)}. Give "
                "annual_cost in each one's case.toml."
            )
        if len(listed) > 1 or budget is not None:
            ranking = Ranking(Portfolio(case, listed, operator, progress), budget)
            return _announced(_of_many(ranking), given)
        before, after = case, case.with_changes(listed)
    after = _opened(after)
    if options and isinstance(before, Result) and isinstance(after, Result):
        raise InputError(f"Both runs are cleared already, so {listing(options)} cannot apply.")
    old, new = _runs(before, after, operator, progress)
    name, cost = _what_is_made(old.case, new.case)
    result = _compared(old, new, name, cost if annual_cost is None else annual_cost)
    return _announced(result, given)


def _opened(source: Any) -> Case | Result:
    saved = isinstance(source, str | os.PathLike) and holds_results(source)
    if not saved and not isinstance(source, Result):
        return as_case(source)
    result: Result = open_result(source) if saved else source
    name = source if saved else "This"
    if result.kind not in ("clear", "compare"):
        raise InputError(f"{name} is a result of {result.kind}. impact needs those of clear.")
    if result.case is None:
        raise InputError(f"{name} is a result without its case. Clear the case again.")
    if saved:
        result.case = result.case.replace(sources=[*result.case.sources, as_path(source)])
    return result


def _case_of(source: Case | Result) -> Case:
    if isinstance(source, Result):
        raise InputError(
            "Projects are made in a case, and not in results. Give the case and its options."
        )
    return source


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


def _runs(
    before: Case | Result, after: Case | Result, operator: MarketOperator, progress: Any
) -> list[Run]:
    given = {"before": before, "after": after}
    cases = [operator.prepare(s) if isinstance(s, Case) else s.case for s in given.values()]
    assert cases[0] is not None and cases[1] is not None
    require_like_cases(cases[0], cases[1])
    pairing, runs = Pairing(), list[Run]()
    for (when, source), case in zip(given.items(), cases, strict=True):
        assert case is not None
        if isinstance(source, Result):
            made = [(name, cost) for name, cost in source.summary.get("projects", ())]
            runs.append(replace(Run.of(source), case=case.replace(projects=made)))
            continue
        progress(f"Clearing the case {when}", len(runs) / 2)
        partner = runs[0] if runs and runs[0].operator else None
        try:
            runs.append(pairing.clear(operator, case, partner))
        except GridmarketError as error:
            error.lead_with(f"{when.capitalize()} the change: ")
            raise
    progress("Trying each run with the other's schedule", None)
    pairing.settle()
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
        dict.fromkeys([*(run.case.warnings if run.operator else ()), *run.result.warnings])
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


def _announced(result: Result, given: tuple[Any, Any]) -> Result:
    known = {text for own in given if isinstance(own, Case | Result) for text in own.warnings}
    warn(text for text in result.warnings if text not in known)
    return result
