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
    x, y = np.nan_to_num(solved.x), solved.y[: market.program.height]
    owner, period = market.owner, np.maximum(market.period, 0)
    if (market.period < 0).any():
        owner = owners(market, Responses(market).agent if agent is None else agent)
        period = column_periods(market)
    count, width = market.period_count, len(market.positions) + 1

    def by_position(money: np.ndarray) -> np.ndarray:
        """Periods × positions, with a last column for what belongs to none."""
        totals = np.bincount(period * width + owner % width, money * market.unit_h, count * width)
        return totals.reshape(count, width)

    added, rounding = _added_costs(market, x)
    cost = by_position(added * ~np.isin(market.role, (Role.PENALTY, Role.GUIDE)))
    cost[0, -1] += market.constant_cost
    penalised = market.role == Role.PENALTY
    penalty_cost = by_position(added * penalised)[:, -1] if penalised.any() else None
    spent = np.abs(cost[:, -1]).max() > rounding
    outsiders = {("plug-in costs", "cost"): cost[:, -1]} if spent else {}
    earned, bills = _payments(market, x, y, period)
    payment = by_position(earned)
    outsiders |= bills
    if payment[:, -1].any():
        outsiders["plug-in costs", "payment"] = payment[:, -1]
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
        wedges=_wedges(market, y),
        tables=_tables(market, solved),
        warnings=_warnings(market, solved),
        workings=Workings(market.statement.edges, market.touched, binaries),
    )


def _added_costs(market: CompiledMarket, x: np.ndarray) -> tuple[np.ndarray, float]:
    """What each column costs beyond its order's price, and the money that may be mere rounding."""
    program, orders = market.program, market.statement.orders
    price, slope = (
        np.pad(stated * market.scale[orders.period], (0, program.width - len(stated)))
        for stated in (orders.price, orders.slope)
    )
    added = (program.cost - price + (program.quadratic - slope) * x / 2) * x
    return added, DUST_MONEY + ROUNDING_SHARE * np.abs(price @ x) * market.unit_h


def _payments(
    market: CompiledMarket, x: np.ndarray, y: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, dict[tuple[str, str], np.ndarray]]:
    """Of the limits that have payers: what each column earns, and each payer in each period."""
    # The network pays for the flows and injections that it reads, through the prices.
    paid_x, count = x * (market.role == Role.PLAIN), market.period_count
    earned, by_payer = np.zeros(len(x)), dict[tuple[str, str], np.ndarray]()
    for named, rows in market.named.values():
        if named.payers is None:
            continue
        matrix = market.program.matrix[rows]
        earned += y[rows] @ matrix * paid_x
        entries = matrix.tocoo()
        paid = y[rows][entries.row] * entries.data * paid_x[entries.col] * market.unit_h
        payer, payers = pd.factorize(named.payers)
        cells = payer[entries.row] * count + period[entries.col]
        bills = np.bincount(cells, paid, len(payers) * count).reshape(len(payers), count)
        for who, bill in zip(payers, bills, strict=True):
            by_payer[who, "payment"] = by_payer.get((who, "payment"), 0) - bill
    return earned, by_payer


def _wedges(market: CompiledMarket, y: np.ndarray) -> dict[str, np.ndarray]:
    """For each constraint that is priced: what it adds to each step's price."""
    steps, wedges = market.steps, {}
    for name, (_, rows) in market.named.items():
        worth = (y[rows] @ market.program.matrix[rows])[: len(steps)]
        if np.abs(worth).max(initial=0) > ZERO_PRICE:
            wedges[name] = -worth * steps.sign / market.scale[steps.period]
    return wedges


def _tables(market: CompiledMarket, solved: SolvedModel) -> dict[str, pd.DataFrame]:
    """The prices of the market-wide limits, and what each plug-in reports."""
    tables = {}
    gains = {name: solved.dual(name).ravel() for name, (c, _) in market.named.items() if c.shared}
    if gains:
        parts = (
            pd.DataFrame({"limit": name, "entry": np.arange(len(gain)), "shadow_price": gain})
            for name, gain in gains.items()
        )
        tables["limit_prices"] = pd.concat(parts, ignore_index=True)
        tables["limit_prices"].insert(0, "first_period", market.model.periods[0])
    for plugin in market.plugins:
        for name, table in plugin.report(solved).items():
            well_named = name not in tables and str(name).isidentifier()
            if not well_named or not isinstance(table, pd.DataFrame):
                raise InputError(
                    f"The plug-in {plugin.name} must report {name!r} as a DataFrame, under a name "
                    "of its own that is made of letters, digits and underscores."
                )
            tables[name] = table
    return tables


def _warnings(market: CompiledMarket, solved: SolvedModel) -> list[str]:
    warnings: list[str] = [
        as_caution(text, "plugin") for plugin in market.plugins for text in plugin.warnings(solved)
    ]
    if np.isnan(solved.x).any():
        warnings.append(
            Caution(
                "plugin-flows-free",
                "A plug-in reads flows on branches, which only a nodal network has. Here its "
                "limits on them play no part.",
            )
        )
    return warnings
