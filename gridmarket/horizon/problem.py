"""`problem`: the welfare problem of a case, for those who want to read, change or solve it."""

from typing import Any, Unpack

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.welfare import WelfareProblem, fixed_cost, withdrawals_mw
from gridmarket.errors import Caution, InputError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.market.compiler import MAX_STEPS, compile_market, without_kinks
from gridmarket.plugins.link_directions import LinkDirections
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits
from gridmarket.transmission.shift_factors import ShiftFactorForm

_MOST_FACTORS = 20_000_000
"""Every limit is a dense row of shift factors, so more would take gigabytes."""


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
    network = plan.network(plan.case.span)
    _refuse_too_many_limits(book, network)
    market, count = compile_market(book, plan.case.span, plugins, rules=False), len(plan.case.span)
    limits = Limits.join([network.every_limit(count), network.outage_limits(count)])
    demand_mw = withdrawals_mw(book, market.statement.inputs, network)
    stated = WelfareProblem(ShiftFactorForm(market, network), demand_mw, chosen.penalty, limits)
    return without_kinks(_in_cvxpy(stated))


def _refuse_too_many_limits(book: OrderBook, network: Transmission) -> None:
    cells = len(book.case.periods) * len(network.names)
    if cells * (book.bus_count + 5 * len(network.outage_names)) > _MOST_FACTORS:
        raise InputError(
            f"{book.case.name} is too large to state with every limit in it. Take fewer "
            "periods or contingencies, or let --write-problem save the limits that matter."
        )


def _in_cvxpy(stated: WelfareProblem) -> cp.Problem:
    """The market as it was written, with the network's rows on its variables."""
    market, program, orders = stated.market, stated.program, stated.market.statement
    mw, width = orders.mw, market.program.width
    mw.bounds = mw.attributes["bounds"] = [program.lower[: mw.size], program.upper[: mw.size]]
    welfare, variables = -orders.cost() - fixed_cost(orders, stated.network), [*market.variables]
    if program.width > width:
        bounds = [program.lower[width:], program.upper[width:]]
        overload_mw = cp.Variable(program.width - width, name="overload_mw", bounds=bounds)
        welfare -= market.unit_h * program.cost[width:] @ overload_mw
        variables.append((overload_mw, width))
    x = cp.hstack([cp.vec(variable, order="F") for variable, _ in variables])
    columns = np.concatenate([first + np.arange(variable.size) for variable, first in variables])
    matrix, lower, upper = program.matrix[:, columns], program.row_lower, program.row_upper

    def equations(rows: slice) -> list[Any]:
        return [matrix[rows] @ x == upper[rows]] if rows.stop > rows.start else []

    is_limit = np.arange(program.height) >= stated.first_limit
    above, below = is_limit & np.isfinite(upper), is_limit & np.isfinite(lower)
    sides = sp.vstack([matrix[above], -matrix[below]])
    limits = [sides @ x <= np.append(upper[above], -lower[below])] if sides.shape[0] else []
    of_plugins = [named.constraint for named in orders.named.values()]
    readings = equations(slice(stated.balance_rows.stop, stated.first_limit))
    constraints = [*equations(stated.balance_rows), *limits, *of_plugins, *readings]
    return cp.Problem(cp.Maximize(welfare), constraints)
