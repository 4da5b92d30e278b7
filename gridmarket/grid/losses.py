"""Branch losses, r × flow² / 100 drawn half at each end, and the power flow along their tangent."""

import numpy as np
import scipy.sparse as sp

from gridmarket.case import BASE_MVA
from gridmarket.grid.grid import Grid, factorised


def resistance(grid: Grid) -> np.ndarray:
    """MW lost per MW² of flow. A negative resistance would make power, so it counts as none."""
    return np.maximum(grid.stated("branches", "r_pu"), 0) * grid.live / BASE_MVA


def drawn_mw(grid: Grid, flow_mw: np.ndarray) -> np.ndarray:
    """Periods × buses: the losses that each bus supplies."""
    lost_mw = resistance(grid) * flow_mw**2 / 2
    return (abs(grid.incidence).T @ lost_mw.T).T


def marginal_incidence(grid: Grid, flow_mw: np.ndarray) -> sp.csr_array:
    """Branches × buses: MW that leave each bus per extra MW of flow, losses included."""
    return sp.csr_array(
        grid.incidence + sp.diags_array(resistance(grid) * flow_mw) @ abs(grid.incidence)
    )


def delivery_factors(grid: Grid, flow_mw: np.ndarray) -> np.ndarray:
    """Periods × buses: MW needed at each island's slack to deliver one more MW at a bus."""
    lossy = LossyGrid(grid)
    return np.array([Tangent(lossy, flows).delivery for flows in flow_mw])


class LossyGrid:
    """What all the tangents of one grid share, so that each costs only a factorisation.

    Their matrix, `marginal_incidence`ᵀ @ `flow_map` at the free buses, keeps one pattern, and so
    the order of elimination that the lossless grid found.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.per_mw2 = grid, resistance(grid)
        self.touching = sp.csr_array(abs(grid.incidence).T)
        """Buses × branches."""
        self.by_state = sp.csr_array(grid.flow_map.T)
        size = len(grid.free)
        self.place = grid.factors.perm_c if size else np.zeros(0, dtype=int)
        """Where each free bus stands in the order of elimination."""
        self.order = np.argsort(self.place)
        self.buses = grid.free[self.order]
        ends = sp.coo_array(grid.incidence[:, self.buses])
        terms = sp.coo_array(grid.flow_map[:, self.order][ends.row])
        cells = terms.col.astype(np.int64) * size + ends.col[terms.row]
        cells, entry = np.unique(cells, return_inverse=True)
        sign, branch = ends.data[terms.row], ends.row[terms.row]
        self._lossless = np.bincount(entry, sign * terms.data, len(cells))
        self._per_slope = sp.csr_array(
            (np.abs(sign) * terms.data, (entry, branch)), (len(cells), len(grid.live))
        )
        starts = np.searchsorted(cells, np.arange(size + 1) * size)
        self._pattern = (cells % max(size, 1)).astype(np.int32), starts.astype(np.int32)

    def drawn_mw(self, flow_mw: np.ndarray) -> np.ndarray:
        return self.touching @ (self.per_mw2 * flow_mw**2 / 2)

    def matrix(self, slope: np.ndarray) -> sp.csc_array:
        """For branches that draw `slope` MW at each end per extra MW of flow."""
        entries = self._lossless + self._per_slope @ slope
        return sp.csc_array((entries, *self._pattern), (len(self.buses),) * 2)


class Tangent:
    """The power flow with losses as their tangent at `flow_mw`. Vectors, or a column for each."""

    def __init__(self, lossy: LossyGrid, flow_mw: np.ndarray) -> None:
        self.lossy, self.flow_mw, self.slope = lossy, flow_mw, lossy.per_mw2 * flow_mw
        if len(lossy.buses):
            self._factors = factorised(lossy.matrix(self.slope), "NATURAL")
        self.delivery = 1 - self.sensitivities(lossy.by_state @ (2 * self.slope))
        """MW needed at its island's slack to deliver one more MW at each bus."""

    def state(self, injection_mw: np.ndarray) -> np.ndarray:
        """The change of state that a change of injections brings. The slack takes the rest."""
        at_free = injection_mw[self.lossy.buses]
        return self._factors.solve(at_free)[self.lossy.place] if at_free.size else at_free

    def sensitivities(self, on_state: np.ndarray) -> np.ndarray:
        """The transpose of `state`: how `on_state` @ state moves per MW injected at each bus."""
        factors = np.zeros((self.lossy.grid.bus_count, *on_state.shape[1:]))
        if on_state.size:
            factors[self.lossy.buses] = self._factors.solve(on_state[self.lossy.order], "T")
        return factors
