"""Branch losses, loss = r × flow² / 100 drawn half at each end, and their part in prices."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridmarket.case import BASE_MVA
from gridmarket.grid.grid import Grid


def resistance(grid: Grid) -> np.ndarray:
    """MW lost per MW² of flow. A negative resistance would make power, so it counts as none."""
    return np.maximum(grid.case.table("branches")["r_pu"], 0) * grid.live / BASE_MVA


def drawn_mw(grid: Grid, flow_mw: np.ndarray) -> np.ndarray:
    """Periods × buses: the losses that each bus supplies."""
    return (resistance(grid) * flow_mw**2 / 2) @ abs(grid.incidence)


def marginal_incidence(grid: Grid, flow_mw: np.ndarray) -> sp.csr_array:
    """Branches × buses: MW that leave each bus per extra MW of flow, losses included."""
    return sp.csr_array(
        grid.incidence + sp.diags_array(resistance(grid) * flow_mw) @ abs(grid.incidence)
    )


def delivery_factors(grid: Grid, flow_mw: np.ndarray) -> np.ndarray:
    """Periods × buses: MW needed at each island's slack to deliver one more MW at a bus."""
    factors = np.ones((len(flow_mw), grid.bus_count))
    for period, flows in enumerate(flow_mw if len(grid.free) else ()):
        stationarity = sp.csc_array(grid.flow_map.T @ marginal_incidence(grid, flows))
        residual = stationarity @ factors[period]
        factors[period, grid.free] -= splu(stationarity[:, grid.free]).solve(residual)
    return factors
