"""Reads the plug-ins' costs, payments, duals and tables off a solution."""

import numpy as np
import pandas as pd

from gridmarket.clearing.cleared import Extras
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.errors import InputError, as_caution
from gridmarket.market.compiled import CompiledMarket, stated_costs
from gridmarket.market.solved import SolvedModel
from gridmarket.solvers.program import ZERO_PRICE


def owners(market: CompiledMarket, agent: np.ndarray) -> np.ndarray:
    """Each column's position. A bare cvxpy variable takes that of the columns it is tied to."""
    owned = market.owner >= 0
    low, high = np.full(agent.max() + 1, len(market.positions)), np.full(agent.max() + 1, -1)
    np.minimum.at(low, agent[owned], market.owner[owned])
    np.maximum.at(high, agent[owned], market.owner[owned])
    return np.where(owned, market.owner, np.where(low == high, low, -1)[agent])


def read_extras(market: CompiledMarket, responses: Responses, solved: SolvedModel) -> Extras:
    program, hours = market.program, market.model.period_hours
    x, y = solved._x[: program.width], solved._y[: program.height]
    count, steps = market.period_count, len(market.steps)
    owner = owners(market, responses.agent)

    def by_position(money: np.ndarray) -> np.ndarray:
        """Periods × positions, with a last column for what belongs to none."""
        totals = np.zeros((count, len(market.positions) + 1))
        np.add.at(totals, (market.period, owner), money * hours)
        return totals

    price, slope = (
        np.pad(c, (0, program.width - len(c))) for c in stated_costs(market.steps, market.links)
    )
    cost = by_position((program.cost - price + (program.quadratic - slope) * x / 2) * x)
    cost[0, -1] += market.constant_cost
    outsiders = {("plug-in costs", "cost"): cost[:, -1]} if cost[:, -1].any() else {}
    earned, wedges, duals = np.zeros(program.width), {}, []
    for name, (named, rows) in market.named.items():
        matrix = program.matrix[rows]
        worth = y[rows] @ matrix
        if np.abs(worth[:steps]).max(initial=0) > ZERO_PRICE:
            wedges[name] = -worth[:steps] * market.steps.sign
        if named.payers is not None:
            earned += worth * x
            entries = matrix.tocoo()
            paid = y[rows][entries.row] * entries.data * x[entries.col] * hours
            for payer in dict.fromkeys(named.payers):
                own = named.payers[entries.row] == payer
                bill = np.bincount(market.period[entries.col[own]], paid[own], count)
                outsiders[payer, "payment"] = outsiders.get((payer, "payment"), 0) - bill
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
    return Extras(
        cost[:, :-1], payment[:, :-1], outsiders, market.plugins, wedges, tables, warnings
    )
