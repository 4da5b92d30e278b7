"""Delivery factors against differences of a power flow with losses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridmarket.grid.grid import Grid
from gridmarket.grid.losses import delivery_factors, drawn_mw
from tests.support.cases import network_case


@pytest.mark.parametrize("seed", range(8))
def test_delivery_factors_are_differences_of_what_the_slack_supplies(seed):
    grid = Grid(network_case(seed, size=(5, 12)))
    injection_mw = np.random.default_rng(seed).uniform(-30, 30, grid.bus_count)
    moved_mw = injection_mw - 1e-4 * np.eye(grid.bus_count + 1, grid.bus_count, -1)
    lost_mw = np.zeros_like(moved_mw)
    for _ in range(60):
        flow_mw = grid.flows_mw(moved_mw - lost_mw)
        lost_mw = drawn_mw(grid, flow_mw)
    expected = 1 + (lost_mw[1:] - lost_mw[0]).sum(axis=1) / 1e-4
    assert_allclose(delivery_factors(grid, flow_mw[:1])[0], expected, atol=1e-6)
