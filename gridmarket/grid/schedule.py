"""The physical flows of a schedule that was cleared without the grid."""

import numpy as np

from gridmarket.case.arrays import membership
from gridmarket.case.order_book import OrderBook
from gridmarket.grid.grid import differences
from gridmarket.grid.monitors import Monitors


def schedule_flows(
    book: OrderBook, monitors: Monitors, injection_mw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The monitored values, and the least that links must add to balance each island.

    Both are unknown (NaN) in an island that no use of links can balance.
    """
    grid, taken = monitors.grid, differences(book.link_from, book.link_to, book.bus_count)
    by_island = membership(grid.island, grid.island.max() + 1)
    link_mw = np.zeros((len(injection_mw), len(book.link_names)))
    if link_mw.size:
        link_mw = np.linalg.lstsq((by_island @ taken.T).toarray(), by_island @ injection_mw.T)[0].T
        injection_mw = injection_mw - link_mw @ taken
    unknown = np.abs(injection_mw @ by_island.T)[:, grid.island] > 1e-3
    state = np.where(unknown[:, grid.free], np.nan, grid.state(injection_mw))
    values = (monitors.state_map @ state.T).T + monitors.offset
    return values, np.where(unknown[:, book.link_from], np.nan, link_mw)
