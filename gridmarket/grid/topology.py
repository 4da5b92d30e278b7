"""The network as a graph: islands, bridges, and outages that split it."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def components(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each node's connected component, numbered by first appearance.

    Every clearing needs this, and building a networkx graph would take longer than the solve.
    """
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def first_of(labels: np.ndarray) -> np.ndarray:
    """The first member of each group."""
    return np.unique(labels, return_index=True)[1]


def splitting(
    start: np.ndarray, end: np.ndarray, live: np.ndarray, outages: list[np.ndarray]
) -> np.ndarray:
    """Which outages, each an array of branches, would split an island."""
    import networkx as nx

    edges = [(int(start[k]), int(end[k]), int(k)) for k in np.flatnonzero(live)]
    graph = nx.MultiGraph(edges)
    bridges = {next(iter(graph[a][b])) for a, b in nx.bridges(graph)}

    def splits(branches: np.ndarray) -> bool:
        if len(branches) == 1:
            return branches[0] in bridges
        lost = [(int(start[k]), int(end[k]), int(k)) for k in branches]
        rest = nx.restricted_view(graph, [], lost)
        return not all(nx.has_path(rest, a, b) for a, b, _ in lost)

    return np.array([splits(branches) for branches in outages], dtype=bool)
