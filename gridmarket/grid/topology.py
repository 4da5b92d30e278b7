"""The network as a graph: islands, bridges, and outages that split it."""

from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def components(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each node's connected component, numbered by first appearance.

    Every clearing needs this, and building a networkx graph would take longer than the solve.
    """
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def splitting(
    start: np.ndarray, end: np.ndarray, live: np.ndarray, outages: list[np.ndarray]
) -> np.ndarray:
    """Which outages, each an array of branches, would split an island."""
    import networkx as nx

    pairs = list(zip(np.minimum(start, end).tolist(), np.maximum(start, end).tolist(), strict=True))
    circuits = Counter(pairs[k] for k in np.flatnonzero(live))
    graph = nx.Graph(list(circuits))
    on_a_loop = {
        (min(edge), max(edge)) for chain in nx.chain_decomposition(graph) for edge in chain
    }

    def splits(branches: np.ndarray) -> bool:
        lost = Counter(pairs[k] for k in branches)
        cut = [pair for pair, count in lost.items() if count == circuits[pair]]
        if len(cut) < 2:
            return not on_a_loop.issuperset(cut)
        rest = nx.restricted_view(graph, [], cut)
        return not all(nx.has_path(rest, *pair) for pair in cut)

    return np.array([splits(branches) for branches in outages], dtype=bool)
