"""Reads the plug-ins' costs, payments, duals and tables off a solution."""

import numpy as np
import pandas as pd

from gridmarket.clearing.cleared import Extras, Workings
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.errors import Caution, InputError, as_caution
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.periods import column_periods
from gridmarket.market.solved import SolvedModel
from gridmarket.market.statement import Role
from gridmarket.tolerances import DUST_MONEY, ROUNDING_SHARE, ZERO_PRICE


def owners(market: CompiledMarket, agent: np.ndarray) -> np.ndarray:
    """Each column's position. A bare cvxpy variable takes that of the columns it is tied to."""
    owned = market.owner >= 0
    low, high = np.full(agent.max() + 1, len(market.positions)), np.full(agent.max() + 1, -1)
    np.minimum.at(low, agent[owned], market.owner[owned])
    np.maximum.at(high, agent[owned], market.owner[owned])
    return np.where(owned, market.owner, np.where(low == high, low, -1)[agent])


def read_extras(market: CompiledMarket, agent: np.ndarray | None, solved: SolvedModel) -> Extras:
    """`agent` is that of `Responses`, if it has been worked out."""
    program, count, steps = market.program, market.period_count, len(market.steps)
    x, y = np.nan_to_num(solved.x), solved.y[: program.height]
    owner, period = market.owner, np.maximum(market.period, 0)
    if (market.period < 0).any():
        owner = owners(market, Responses(market).agent if agent is None else agent)
        period = column_periods(market)
    width = len(market.positions) + 1

    def by_position(money: np.ndarray) -> np.ndarray:
        """Periods × positions, with a last column for what belongs to none."""
        totals = np.bincount(period * width + owner % width, money * market.unit_h, count * width)
        return totals.reshape(count, width)

    orders, unbooked = market.statement.orders, np.isin(market.role, (Role.PENALTY, Role.GUIDE))
    price, slope = (
        np.pad(stated * market.scale[orders.period], (0, program.width - len(stated)))
        for stated in (orders.price, orders.slope)
    )
    added = (program.cost - price + (program.quadratic - slope) * x / 2) * x
    cost, penalty_cost = by_position(added * ~unbooked), None
    if (market.role == Role.PENALTY).any():
        penalty_cost = by_position(added * (market.role == Role.PENALTY))[:, -1]
    cost[0, -1] += market.constant_cost
    spent = (
        np.abs(cost[:, -1]).max() > DUST_MONEY + ROUNDING_SHARE * np.abs(price @ x) * market.unit_h
    )
    outsiders = {("plug-in costs", "cost"): cost[:, -1]} if spent else {}
    # The network pays for the flows and injections that it reads, through the prices.
    paid_x = x * (market.role == Role.PLAIN)
    earned, wedges, duals = np.zeros(program.width), {}, []
    for name, (named, rows) in market.named.items():
        matrix = program.matrix[rows]
        worth = y[rows] @ matrix
        if np.abs(worth[:steps]).max(initial=0) > ZERO_PRICE:
            wedges[name] = -worth[:steps] * market.steps.sign / market.scale[market.steps.period]
        if named.payers is not None:
            earned += worth * paid_x
            entries = matrix.tocoo()
            paid = y[rows][entries.row] * entries.data * paid_x[entries.col] * market.unit_h
            payer, payers = pd.factorize(named.payers)
            cells = payer[entries.row] * count + period[entries.col]
            bills = np.bincount(cells, paid, len(payers) * count).reshape(len(payers), count)
            for who, bill in zip(payers, bills, strict=True):
                outsiders[who, "payment"] = outsiders.get((who, "payment"), 0) - bill
        if named.shared:
            gain = solved.dual(name).ravel()
            duals.append(
                pd.DataFrame({"limit": name, "entry": np.arange(len(gain)), "shadow_price": gain})
            )
    payment = by_position(earned)
    if payment[:, -1].any():
        outsiders["plug-in costs", "payment"] = payment[:, -1]
    tables = {}
    if duals:
        tables["limit_prices"] = pd.concat(duals, ignore_index=True)
        tables["limit_prices"].insert(0, "first_period", market.model.periods[0])
    warnings: list[str] = []
    for plugin in market.plugins:
        for name, table in plugin.report(solved).items():
            if (
                name in tables
                or not str(name).isidentifier()
                or not isinstance(table, pd.DataFrame)
            ):
                raise InputError(
                    f"The plug-in {plugin.name} must report {name!r} as a DataFrame, under a name "
                    "of its own that is made of letters, digits and underscores."
                )
            tables[name] = table
        warnings += [as_caution(text, "plugin") for text in plugin.warnings(solved)]
    if np.isnan(solved.x).any():
        warnings.append(
            Caution(
                "plugin-flows-free",
                "A plug-in reads flows on branches, which only a nodal network has. Here its "
                "limits on them play no part.",
            )
        )
    binaries = {
        variable.name(): x[first : first + variable.size].reshape(variable.shape, order="F")
        for variable, first in market.variables
        if variable.attributes["integer"]
    }
    return Extras(
        cost=cost[:, :-1],
        payment=payment[:, :-1],
        outsiders=outsiders,
        penalty_cost=penalty_cost,
        read_links=market.statement.read_links,
        reads_flows=bool((market.role == Role.FLOW).any()),
        wedges=wedges,
        tables=tables,
        warnings=warnings,
        workings=Workings(market.statement.edges, market.touched, binaries),
    )
