"""The physical flows of a schedule that was cleared without the grid."""

import numpy as np

from gridmarket.case.arrays import membership
from gridmarket.case.order_book import OrderBook
from gridmarket.grid.grid import differences
from gridmarket.grid.monitors import Monitors
from gridmarket.tolerances import ISLAND_IMBALANCE_MW


def schedule_flows(
    book: OrderBook, monitors: Monitors, injection_mw: np.ndarray, span: range
) -> tuple[np.ndarray, np.ndarray]:
    """The monitored values, and the least that links must add to balance each island.

    Both are unknown (NaN) in an island that no use of links can balance. A link that is out adds
    nothing, and a phase shifter that the market sets rests as near 0 as it can.
    """
    grid, taken = monitors.grid, differences(book.link_from, book.link_to, book.bus_count)
    by_island = membership(grid.island, grid.island.max() + 1)
    link_mw = np.zeros((len(injection_mw), len(book.link_names)))
    if link_mw.size:
        joins, surplus_mw = (by_island @ taken.T).toarray(), by_island @ injection_mw.T
        working = book.case.share_left(book.link_names, span) > 0
        for in_service in np.unique(working, axis=0):
            now = (working == in_service).all(axis=1)
            link_mw[now] = np.linalg.lstsq(joins * in_service, surplus_mw[:, now])[0].T
        injection_mw = injection_mw - link_mw @ taken
    unknown = np.abs(injection_mw @ by_island.T)[:, grid.island] > ISLAND_IMBALANCE_MW
    offset = monitors.offset
    if len(book.shifters):
        ends = (
            book.case.values("branches", f"shift_{end}_deg", span, book.shifters)
            for end in ("min", "max")
        )
        shift_deg, (as_injection_mw, direct) = np.clip(0.0, *ends), monitors.shifter_effects()
        injection_mw, offset = (
            injection_mw + shift_deg @ as_injection_mw,
            offset + shift_deg @ direct,
        )
    state = np.where(unknown[:, grid.free], np.nan, grid.state(injection_mw))
    values = (monitors.state_map @ state.T).T + offset
    return values, np.where(unknown[:, book.link_from], np.nan, link_mw)
