"""Copper plate, zonal and flow-based: one price an area."""

import numpy as np

from gridmarket.case.arrays import total_by
from gridmarket.grid.zones import Domain, Zones
from gridmarket.transmission.base import Transmission


def copper_plate(bus_count: int) -> Transmission:
    """Σ net injection over the whole case = 0. Links play no part."""
    network = Transmission("copper-plate", np.zeros(bus_count, dtype=int))
    network.carries_links = False
    return network


def zonal(zones: Zones) -> Transmission:
    """Σ net injection over each zone = 0, so that zones trade only over links."""
    return Transmission("zonal", zones.of_bus)


class FlowBased(Transmission):
    """Σ net exports of coupled zones = 0, and −reverse RAM ≤ PTDF @ net exports ≤ RAM."""

    def __init__(self, zones: Zones, coupled: np.ndarray, domain: Domain) -> None:
        super().__init__("flow-based", coupled[zones.of_bus])
        self.zones, self.ptdf = zones, domain.ptdf
        self.names = domain.branch
        self.kinds = np.full(len(domain.branch), "critical branch", dtype=object)
        self.lower, self.upper = -domain.reverse_mw, domain.forward_mw

    def monitored(self, injection_mw: np.ndarray) -> np.ndarray:
        return total_by(injection_mw, self.zones.of_bus, len(self.zones.names)) @ self.ptdf.T

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        return (weights @ self.ptdf)[:, self.zones.of_bus]
