"""Keeps a two-way lossy link from sending both ways at once, which pays at a negative price."""

import cvxpy as cp
import numpy as np

from gridmarket.market.model import MarketModel
from gridmarket.plugins.base import BuiltIn
from gridmarket.plugins.timing import flat

_UNLIMITED_MW = 1e6


class LinkDirections(BuiltIn):
    """sent ≤ max × forward;  sent back ≤ −min × (1 − forward), with a binary in each period."""

    couples_periods = False

    def build(self, model: MarketModel) -> None:
        links, own = model.book.links(model.span), model.book.two_way
        sent_mw, back_mw = model.two_way_mw()
        period = flat(np.indices(sent_mw.shape)[0])
        forward = model.variable(
            "link_forward", np.full(len(period), -1), upper=1, integer=True, periods=period
        )
        most_mw, most_back_mw = (
            flat(np.clip(mw[:, own], 0, _UNLIMITED_MW)) for mw in (links.max_mw, -links.min_mw)
        )
        model.constrain("link forward only", flat(sent_mw) <= cp.multiply(most_mw, forward))
        model.constrain(
            "link backward only", flat(back_mw) <= cp.multiply(most_back_mw, 1 - forward)
        )
