"""The cheapest dispatch of many hours: one small program, whose bounds change by the hour."""

import highspy
import numpy as np

from benchmarks.yardsticks.network import Network, Tables, available_mw, solve, zone_scales

_TIDY_HOURS = 24
_IDLE_LOADING = 0.9
"""Once in so many hours, limits loaded less than this leave the program, to keep it small."""


def cost(tables: Tables, penalty: float, secure: bool) -> float:
    """The cost, with `penalty` for each MWh over each limit: intact, and under N-1 if `secure`."""
    orders, scales, most_mw = tables["orders"], zone_scales(tables).to_numpy(), available_mw(tables)
    network = Network(tables, orders["bus"], secure)
    # The load scales are fixed columns, so that no row's bounds need change.
    lower, upper = np.hstack([0 * most_mw, scales]), np.hstack([most_mw, scales])
    width, highs = lower.shape[1], highspy.Highs()
    columns = np.arange(width, dtype=np.int32)
    highs.silent()
    highs.addVars(width, lower[0], upper[0])
    highs.changeColsCost(len(orders), columns[: len(orders)], orders["price"].to_numpy(float))
    highs.addRow(0, 0, width, columns, network.balance)
    watched, total = np.empty((0, 2), dtype=int), 0.0
    for hour in range(len(scales)):
        highs.changeColsBounds(width, columns, lower[hour], upper[hour])
        while len(passed := network.overloads(solve(highs)[:width], watched)):
            network.add_limits(highs, columns, passed, penalty)
            watched = np.vstack([watched, passed])
        total += highs.getObjectiveValue()
        if (hour + 1) % _TIDY_HOURS == 0:
            flow_mw = np.abs(highs.getSolution().row_value[1:])
            idle = flow_mw < _IDLE_LOADING * network.rating_mw[watched[:, 0]]
            highs.deleteRows(idle.sum(), 1 + np.flatnonzero(idle))
            highs.deleteCols(2 * idle.sum(), width + np.flatnonzero(idle.repeat(2)))
            watched = watched[~idle]
    return total
