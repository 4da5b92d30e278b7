"""Flow-based coupling: one price a zone, with trade limited by critical branches."""

import numpy as np

from gridmarket.case.arrays import total_by
from gridmarket.grid.zones import Domain, Zones
from gridmarket.transmission.base import Transmission


class FlowBased(Transmission):
    """Σ net exports of coupled zones = 0, and −reverse RAM ≤ PTDF @ net exports ≤ RAM."""

    def __init__(self, zones: Zones, coupled: np.ndarray, domain: Domain) -> None:
        super().__init__("flow-based", coupled[zones.of_bus])
        self.zones, self.ptdf = zones, domain.ptdf
        self.names = domain.branch
        self.kinds = np.full(len(domain.branch), "critical branch", dtype=object)
        self.lower, self.upper = -domain.reverse_mw, domain.forward_mw

    def flows(
        self, injection_mw: np.ndarray, control: np.ndarray | None = None, *, angles: bool = False
    ) -> tuple[np.ndarray, None]:
        return total_by(injection_mw, self.zones.of_bus, len(self.zones.names)) @ self.ptdf.T, None

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        return (weights @ self.ptdf)[:, self.zones.of_bus]
