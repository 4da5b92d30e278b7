"""Saves the problem that was solved as an LP or MPS file, with names that say what is what."""

import re
from dataclasses import replace
from os import PathLike

import numpy as np

from gridmarket.case import Case
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.clearing.welfare import fixed_cost, withdrawals_mw
from gridmarket.errors import Caution, InputError
from gridmarket.formats.atomic import atomic_file, check_file_target, require_ending
from gridmarket.formats.text import as_path
from gridmarket.horizon.span import SpanClearer
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.highs import write_program

_MOST_STEPS = 1_000_000
"""A longer horizon is not solved again as one problem, only to be saved."""
_LAST_LINES = {".lp": b"\nend", ".mps": b"\nENDATA"}


def check_problem_file(path: str | PathLike[str], case: Case, *, overwrite: bool) -> None:
    """Refuse a place where the problem may not go; call it before long work."""
    target = as_path(path)
    if target.suffix not in _LAST_LINES:
        raise InputError(f"{target}: a problem is saved as .lp or .mps.")
    check_file_target(target, overwrite=overwrite, inputs=case.sources)


def save_problem(
    clearer: SpanClearer, path: str | PathLike[str], *, rolled: bool, overwrite: bool
) -> list[str]:
    """It maximises welfare, under the limits that were needed. Returns warnings."""
    loop, book, notes = clearer.last_loop, clearer.compiler.book, list[str]()
    assert loop is not None
    large = len(book.case.periods) * len(loop.market.steps) > _MOST_STEPS * loop.market.period_count
    whole = not (rolled or large or loop.market.program.integer.any())
    if loop.market.span != book.case.span and whole:
        loop = _joined(clearer)
    elif loop.market.span != book.case.span:
        text = f"The horizon was cleared as many problems. {path} holds the last that was solved."
        notes.append(Caution("problem-is-last", text))
    loop.freeze()
    market, program = loop.market, loop.program
    program = replace(
        program, cost=program.cost * market.unit_h, quadratic=program.quadratic * market.unit_h
    )
    constant = market.constant_cost
    if market.span == market.statement.span:
        constant += fixed_cost(market.statement, loop.network)
    with atomic_file(path, overwrite=overwrite) as file:
        # HiGHS goes by the ending, which the file behind a link may lack.
        draft = file.with_name(f"problem{as_path(path).suffix}")
        write_program(program, constant, _column_names(loop), _row_names(loop), draft)
        require_ending(draft, _LAST_LINES[draft.suffix])
        draft.replace(file)
    return notes


def _joined(clearer: SpanClearer) -> LimitLoop:
    """Uncoupled periods or groups as one problem, with the limits that it needs."""
    book, options = clearer.compiler.book, clearer.options
    plugins = options.plugins_for(book.case)
    market, network = (
        clearer.compiler.market(book.case.span, plugins),
        clearer.network(book.case.span),
    )
    demand_mw = withdrawals_mw(book, market.statement.inputs, network)
    loop = LimitLoop(
        market,
        network,
        demand_mw,
        Continuous(options.solver),
        form=options.form or "auto",
        penalty=options.penalty,
    )
    loop.solve()
    return loop


def _column_names(loop: LimitLoop) -> list[str]:
    market, book = loop.market, loop.market.book
    names = np.full(loop.program.width, "network", dtype=object)
    names[: market.program.width] = "x"
    for variable, first in market.variables:
        names[first : first + variable.size] = variable.name()
    owned = np.flatnonzero(market.owner >= 0)
    names[owned] += "_" + market.positions.participant[market.owner[owned]]
    for place, prefix, labels in (
        (market.places.sent, "sent_", book.link_names),
        (market.places.sent_back, "sent_back_", book.link_names[book.two_way]),
        (market.places.shifts, "shift_", book.case.table("branches")["branch"][book.shifters]),
    ):
        names[place] = prefix + np.tile(labels, market.period_count)
    timed = np.flatnonzero(market.period >= 0)
    names[timed] += np.array(
        [f"_t{market.span[k] + 1}" for k in market.period[timed]], dtype=object
    )
    return _plain(names)


def _row_names(loop: LimitLoop) -> list[str]:
    market, network, limits = loop.market, loop.network, loop.limits
    names = np.full(loop.program.height, "network", dtype=object)
    for name, (_, rows) in market.named.items():
        names[rows] = name
    names[loop.balance_rows] = "balance"
    after = np.append("_after_" + network.outage_names, "")[limits.outage]
    period = np.array([f"_t{market.span[k] + 1}" for k in limits.period], dtype=object)
    names[loop.first_limit :] = "limit_" + network.names[limits.monitor] + after + period
    return _plain(names)


def _plain(names: np.ndarray) -> list[str]:
    """Names that both formats take, each made unique by its number."""
    return [f"{re.sub(r'[^A-Za-z0-9_]', '_', name)[:200]}_{k}" for k, name in enumerate(names)]
