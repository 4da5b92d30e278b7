import numpy as np
import pytest

import gridmarket as gm
from gridmarket.report.charts.chart import INK, Scale
from gridmarket.report.charts.layout import fit_labels, place_buses
from tests.report.markets import chart, mark


def dots(drawn):
    return next(found for found in drawn.marks if isinstance(found.colour, Scale))


def test_buses_carry_their_prices_and_the_binding_line_joins_the_right_two():
    drawn = chart(gm.clear("three_bus"), "map")
    buses, line = dots(drawn), mark(drawn, "Binding")
    assert list(buses.colour.values) == [10, 20, 30]
    assert (list(line.x[:-1]), list(line.y[:-1])) == (list(buses.x[::2]), list(buses.y[::2]))


def test_a_copper_plate_shows_the_line_that_it_overloads():
    drawn = chart(gm.clear("three_bus", network="copper-plate"), "map")
    assert len(mark(drawn, "Over its limit").x) == 3
    assert "The one price is 29 USD/MWh" in drawn.note


def test_real_coordinates_are_kept_and_arrows_follow_the_flow():
    case = gm.load("three_bus")
    case = case.replace(buses=case.buses.assign(x=[1000, 1000, 3000], y=[500, 1500, 500]))
    drawn = chart(gm.clear(case), "map")
    assert (list(dots(drawn).x), list(dots(drawn).y)) == ([0, 0, 1000], [0, 500, 0])
    arrows = [found for found in drawn.marks if getattr(found, "angles", None) is not None]
    turns = {
        name.split(",")[0]: angle
        for own in arrows
        for name, angle in zip(own.hover.names, own.angles, strict=True)
    }
    assert (turns["line 1-2"], turns["line 1-3"]) == (0, 90)


def test_a_bus_without_a_price_is_marked_and_not_coloured():
    case = gm.load("three_bus")
    drawn = chart(gm.clear(case.replace(buses={"bus": ["1", "2", "3", "alone"]})), "map")
    assert list(mark(drawn, "Bus with no price").hover.names) == ["Bus alone"]
    assert len(dots(drawn).x) == 3


def test_a_bus_without_coordinates_goes_near_its_neighbours():
    given = np.array([[1000, 0], [np.nan, np.nan], [3000, 0], [9000, 900]])
    xy, note = place_buses(given, np.array([0, 1]), np.array([1, 2]))
    assert np.hypot(*(xy[1] - (2000, 0))) < 200
    assert "without any (1)" in note


@pytest.mark.parametrize("side", [6, 100])
def test_a_lattice_is_drawn_unfolded(side):
    bus = np.arange(side**2).reshape(side, side)
    start, end = np.append(bus[:-1], bus[:, :-1]), np.append(bus[1:], bus[:, 1:])
    xy = place_buses(np.full((side**2, 2), np.nan), start, end)[0][bus]
    down, across = xy[1:, :-1] - xy[:-1, :-1], xy[:-1, 1:] - xy[:-1, :-1]
    turn = down[..., 0] * across[..., 1] - down[..., 1] * across[..., 0]
    assert abs(np.sign(turn).mean()) > 0.99


def test_islands_leaves_and_lone_buses_get_places_of_their_own():
    start, end = np.array([0, 0, 0, 0, 5, 7]), np.array([1, 2, 3, 4, 6, 7])
    xy = place_buses(np.full((10, 2), np.nan), start, end)[0]
    apart = np.linalg.norm(xy - xy[:, None], axis=2) + np.eye(10)
    assert apart.min() > 0.5


def test_a_label_that_finds_no_room_is_left_out():
    points = np.zeros((20, 2))
    labels = fit_labels([("name", point, INK) for point in points], points, 5, 1, points)
    assert 2 <= len({label.shift for label in labels}) == len(labels) <= 8
