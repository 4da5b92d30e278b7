"""The copper plate: one price everywhere."""

import numpy as np

from gridmarket.transmission.base import Transmission


class CopperPlate(Transmission):
    """Σ net injection over the whole case = 0. Links play no part."""

    carries_links = False

    def __init__(self, bus_count: int) -> None:
        super().__init__("copper-plate", np.zeros(bus_count, dtype=int))
