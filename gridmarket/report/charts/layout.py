"""Where to draw each bus, and which labels fit."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridmarket.report.charts.chart import INK, Label

_ALL_PAIRS, _PIVOTS = 320, 60


def place_buses(given: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, str]:
    """Buses × 2 positions, and a sentence on where they come from. `given` has NaN for none."""
    size = len(given)
    graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), (size, size))
    graph = (graph + graph.T).sign()
    graph = graph - sparse.diags(graph.diagonal())
    graph.eliminate_zeros()
    known = np.isfinite(given).all(axis=1)
    if known.mean() < 0.5 or not np.ptp(given[known], axis=0).any():
        xy = _drawn(graph)
        width, height = np.ptp(xy, axis=0)
        xy[:, 0] *= np.clip(1.6 * height / (width or 1), 1, 1.5)  # pages are wide
        return xy, "The layout is schematic."
    xy = np.where(known[:, None], given, 0.0)
    if (np.abs(xy) <= (180, 75)).all():  # read as degrees, of which those of longitude are shorter
        xy[:, 0] *= np.cos(np.radians(xy[known, 1].mean()))
    note = "Buses stand at the case's coordinates."
    if not known.all():
        note += f" Those without any ({(~known).sum():,}) are put near their neighbours."
    return _filled(graph, xy, known), note


def _filled(graph: sparse.csr_matrix, xy: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Put each bus with no position beside its neighbours, or under the map if it has none."""
    known, low, extent = known.copy(), xy[known].min(axis=0), np.ptp(xy[known], axis=0).max()
    while (reached := ~known & ((neighbours := graph @ known.astype(float)) > 0)).any():
        turn = 2.4 * np.flatnonzero(reached)
        xy[reached] = (graph @ xy)[reached] / neighbours[reached, None]
        xy[reached] += 0.02 * extent * np.column_stack([np.cos(turn), np.sin(turn)])
        known |= reached
    xy[~known] = low + extent * np.linspace((0, -0.08), (1, -0.08), (~known).sum())
    return xy


def _drawn(graph: sparse.csr_matrix) -> np.ndarray:
    """Lay out each island, and pack them in rows, the largest first."""
    island = csgraph.connected_components(graph, directed=False)[1]
    groups = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    groups.sort(key=len, reverse=True)
    shapes = [_stress(graph[own][:, own]) if len(own) > 1 else np.zeros((1, 2)) for own in groups]
    boxes = np.array([np.ptp(shape, axis=0) for shape in shapes])
    boxes += max(1.0, boxes.max() / 40)
    row_width = max(boxes[:, 0].max(), np.sqrt(1.7 * boxes.prod(axis=1).sum()))
    xy, left, top, row_height = np.zeros((len(island), 2)), 0.0, 0.0, 0.0
    for own, shape, (width, height) in zip(groups, shapes, boxes, strict=True):
        if left + width > row_width + 1e-9:
            left, top, row_height = 0.0, top - row_height, 0.0
        xy[own] = shape - (shape[:, 0].min() - left, shape[:, 1].max() - top)
        left, row_height = left + width, max(row_height, height)
    return xy


def _stress(graph: sparse.csr_matrix) -> np.ndarray:
    """Distances on the page follow those in the graph.

    Pivot MDS (Brandes and Pich) gives the start. Stress majorisation then refines it against
    each bus's neighbours and the pivots, which in a small graph are all the buses.
    """
    size = graph.shape[0]
    if size <= _ALL_PAIRS:
        pivots, hops = list(range(size)), csgraph.dijkstra(graph)
    else:
        pivots, rows, nearest = [], [], np.full(size, np.inf)
        for _ in range(_PIVOTS):
            pivots.append(int(nearest.argmax()))
            rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
            nearest = np.minimum(nearest, rows[-1])
        hops = np.array(rows)
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]
    axes *= np.where(axes[0] > 0, -1, 1) / np.sqrt(np.linalg.norm(axes, axis=0) + 1e-9)
    z = axes @ (1, 1j)
    z *= hops.sum() / np.abs(z - z[pivots, None]).sum()
    # Buses with the same neighbours start on one spot, and need a push to part.
    z += 0.1 * np.exp(2.4j * np.arange(size))
    pull = (hops > 1) / np.maximum(hops, 1) ** 2 * np.sqrt(size / len(pivots))
    total = pull.sum(axis=0) + graph.getnnz(axis=1)
    here, there = graph.nonzero()
    for _ in range(int(np.clip(2e7 / hops.size, 15, 250))):
        far, near = z - z[pivots, None], z[here] - z[there]
        move = (pull * (hops / (np.abs(far) + 1e-9) - 1) * far).sum(axis=0)
        np.add.at(move, here, near / (np.abs(near) + 1e-9) - near)
        z += 0.8 * move / total
    if size <= _ALL_PAIRS:
        z = _untangled(z, here[here < there], there[here < there])
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))  # the long way lies across the page
    return np.column_stack([z.real, z.imag])


def _untangled(z: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Push buses off each other, and off lines that they would seem to be joined to."""
    lines = np.arange(len(start))
    for _ in range(25):
        apart, along = z[:, None] - z, z[end] - z[start]
        move = (apart * np.maximum(0.65 / (np.abs(apart) + 1e-9) - 1, 0)).sum(axis=1)
        offset = (z[:, None] - z[start]) / along
        beside = (offset.real > 0) & (offset.real < 1)
        beside[start, lines] = beside[end, lines] = False
        short = beside * np.maximum(0.25 - np.abs(offset.imag * along), 0)
        push = short * np.where(offset.imag < 0, -1j, 1j) * along / np.abs(along)
        move += push.sum(axis=1)
        for ends in (start, end):
            np.add.at(move, ends, -push.sum(axis=0) / 2)
        z = z + 0.4 * move / np.maximum(np.abs(move) / 0.3, 1)
    return z


def fit_labels(
    wanted: Iterable[tuple[str, np.ndarray, str]],
    dots: np.ndarray,
    radius: float,
    px: float,
    clutter: np.ndarray,
) -> list[Label]:
    """Place each (text, point, colour) clear of earlier labels and of `dots`, or leave it out.

    It takes the free side that hides the fewest points of `clutter`. `px` is the pixels to a unit
    of the map, and `radius` that of a dot in pixels.
    """
    centres, halves, labels = dots * px, np.full(dots.shape, radius), []
    sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    for text, point, colour in wanted:
        half = np.array([sum(7.5 if ord(sign) < 0x2E80 else 12 for sign in text) / 2 + 1, 7.5])
        # A line's label has its colour, so it can stand further off and still be understood.
        for gap in (1,) if colour == INK else (1, 16, 32, 48):
            shifts = (half + radius + gap) * sides
            places = (point * px + shifts)[:, None]
            blocked = (np.abs(centres - places) < halves + half).all(axis=2).any(axis=1)
            if not blocked.all():
                break
        else:
            continue
        near = clutter[np.abs(clutter[:, 1] - point[1]) * px < 2 * half[1] + radius + 3] * px
        hidden = (np.abs(near - places) < half + 2).all(axis=2).sum(axis=1)
        shift = shifts[np.where(blocked, np.inf, hidden + (sides != 0).all(axis=1)).argmin()]
        labels.append(Label(text, point[0], point[1], (shift[0], shift[1]), colour))
        centres, halves = np.vstack([centres, point * px + shift]), np.vstack([halves, half])
    return labels
