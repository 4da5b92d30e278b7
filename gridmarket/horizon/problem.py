"""`problem`: the welfare problem of a case, for those who want to read, change or solve it."""

from typing import Any, Unpack

import cvxpy as cp

from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.welfare import welfare_problem
from gridmarket.errors import Caution, InputError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.market.compiler import MAX_STEPS, without_kinks
from gridmarket.plugins.link_directions import LinkDirections


def problem(case: Any, **keywords: Unpack[ClearOptions]) -> cp.Problem:
    """The whole horizon as one cvxpy problem that maximises welfare, with every line limit in it.

    Its optimal value is the `welfare` of `clear`, less any `penalty_cost`. Its first constraint is
    the balance, and the variable `mw` begins with each period's steps.

    Args:
        case: A case or a result, as for `clear`.
        **keywords: As for `clear`, but for `losses` and `window`, which take several problems.

    Raises:
        InputError: also if the case is too large to hold every limit at once.
    """
    setup = set_up(case, given_options(**keywords))
    operator = MarketOperator(**setup.options)
    chosen, prepared = operator.options, setup.case
    if chosen.losses or chosen.window is not None:
        raise InputError(
            "With losses or a window, a clearing solves a series of problems. Leave these out, or "
            "save the last problem with write_problem."
        )
    if len(prepared.periods) * (prepared.period_of("orders") < 0).sum() > MAX_STEPS // 10:
        raise InputError(
            f"{prepared.name} is too large to state as one problem. Take fewer periods."
        )
    plan = operator.plan(prepared)
    book, notes = OrderBook(plan.case), list(plan.warnings)
    plugins = chosen.plugins_for(plan.case)
    if book.two_way.any() and plan.network(range(1)).carries_links:
        plugins.insert(0, LinkDirections())
    if len(prepared.table("blocks")) and chosen.block_rule != "welfare":
        text = f"The problem leaves out the block rule {chosen.block_rule}, which is one on prices."
        notes.append(Caution("problem-without-block-rule", text))
    setup.announce([*prepared.warnings, *notes])
    return without_kinks(
        welfare_problem(book, plugins, plan.network(plan.case.span), chosen.penalty)
    )
