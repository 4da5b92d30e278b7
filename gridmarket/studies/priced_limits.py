"""The limits that have a price, whoever set them, and what a lost seller adds to them."""

import numpy as np
import scipy.sparse as sp

from gridmarket.clearing.cleared import Pricing
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import NO_OUTAGE, Limits


def priced_limits(pricing: Pricing) -> tuple[Limits, np.ndarray]:
    """The network's limits, then the flows that plug-ins limit, and their shadow prices."""
    flows = pricing.charges.select(pricing.charges.is_flow)
    side = np.sign(flows.shadow_prices).astype(int)
    read = Limits(flows.period, flows.subject, np.full(len(side), NO_OUTAGE), side)
    return Limits.join([pricing.limits, read]), np.append(
        pricing.shadow_prices, flows.shadow_prices
    )


def lost_seller_factors(
    network: Transmission, weights: sp.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """The positions that may fail, and limits × these: the flow that each MW lost adds."""
    lost = network.contingencies.sellers if len(network.outage_names) else np.zeros(0, dtype=int)
    return lost, weights[:, weights.shape[1] - len(lost) :].toarray()
