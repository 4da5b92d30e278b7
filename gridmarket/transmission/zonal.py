"""Bidding zones: one price a zone."""

from gridmarket.grid.zones import Zones
from gridmarket.transmission.base import Transmission


class Zonal(Transmission):
    """Σ net injection over each zone = 0, so that zones trade only over links."""

    def __init__(self, zones: Zones) -> None:
        super().__init__("zonal", zones.of_bus)
