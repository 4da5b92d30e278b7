"""A case that uses every table, as lists of cells, and a strict comparison of cases."""

from datetime import datetime

import pandas as pd

from gridmarket.case import TABLES, Case

T1, T2 = datetime(2025, 4, 13, 9), datetime(2025, 4, 13, 15)
ROWS = {
    "buses": [
        ("bus", "zone", "name", "reference", "x"),
        ("01", "NA", "Zürich Süd", True, 8.54),
        ("1", "NA", "Liège, quai 2", False, -5.57),
        ("Köln", "EU", "", False, 1206.96),
    ],
    "branches": [
        ("branch", "from_bus", "to_bus", "x_pu", "limit_mw", "in_service"),
        ("1-2", "01", "1", 0.0281, 1400, True),
        ("1-3", "01", "Köln", 0.125, None, True),
        ("2-3", "1", "Köln", 1.025, 240.5, False),
    ],
    "links": [
        ("link", "from_bus", "to_bus", "min_mw", "max_mw", "period"),
        ("dc", "01", "Köln", -1048.5, 1567, T1),
        ("dc", "01", "Köln", -900, 1200, T2),
    ],
    "interfaces": [
        ("interface", "branch", "weight", "max_mw"),
        ("cut", "1-2", 1, 2500.5),
        ("cut", "1-3", -0.5, 2500.5),
    ],
    "orders": [
        ("participant", "bus", "side", "quantity_mw", "price", "period"),
        ("Électricité", "01", "sell", 1300, -5.25, T1),
        ("Électricité", "01", "sell", 1250.75, 10, T2),
        ("G2", "1", "sell", 400, 20.5, None),
        ("B", "Köln", "buy", 800, 3000, None),
    ],
    "loads": [("bus", "demand_mw", "period"), ("1", 1100.5, T1), ("Köln", 90, T2)],
    "load_profile": [("period", "scale"), (T1, 0.85), (T2, 1.125)],
    "units": [
        ("participant", "committable", "min_mw", "ramp_up_mw_per_h", "startup_cost", "reserve_mw"),
        ("Électricité", True, 50.5, 600, 1234567.5, 100),
        ("G2", False, 0, None, 0, 20),
    ],
    "startups": [
        ("participant", "offline_h", "cost"),
        ("Électricité", 1.5, 1000),
        ("Électricité", 8, 2500),
    ],
    "availability": [("participant", "period", "factor"), ("G2", T1, 0.25), ("G2", T2, 1)],
    "storage": [
        ("participant", "bus", "power_mw", "energy_mwh", "charge_efficiency", "exclusive"),
        ("lake", "1", 300, 2400, 0.9, True),
        ("cell", "01", 12.5, 50, 0.95, False),
    ],
    "reserves": [("requirement_mw", "zone", "period"), (20.5, "NA", T1), (30, "", T2)],
    "blocks": [
        ("block", "bus", "side", "quantity_mw", "price", "period", "parent"),
        ("b1", "1", "sell", 10.5, 1015, T1, ""),
        ("b2", "1", "sell", 5, 12, T2, "b1"),
        ("flex", "01", "buy", 5, 40, "any", ""),
    ],
    "domain": [
        ("branch", "zone", "ptdf", "ram_mw"),
        ("AB", "NA", 0.333, 1000),
        ("AB", "EU", -0.25, 1000),
    ],
}
NEW_ROWS = {
    "reserve_offers": [
        ("participant", "product", "quantity_mw", "price"),
        ("cell", "spinning", 1020.5, 1.25),
        ("lake", "spinning", 30, 0),
    ],
    "periods": [("period", "hours", "weight", "group"), (T1, 6, 182.5, "Föhn"), (T2, 18, 1, "b")],
    "outages": [("name", "start", "end", "share"), ("1-2", T1, T2, 0.5), ("G2", T2, T2, 0)],
    "fuels": [("fuel", "price", "co2_t"), ("gas", 1003.5, 0.05), ("uranium", 1, 0)],
    "energy_limits": [
        ("participant", "start", "end", "min_mwh", "max_mwh"),
        ("G2", T1, T2, 10.5, 12000),
    ],
}
"""The tables that format 2 added."""
ALL_ROWS = ROWS | NEW_ROWS


def columns(name):
    header, *rows = ALL_ROWS[name]
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def full_case():
    tables = {name: columns(name) for name in ROWS}
    return Case(name="full", currency="€", period_hours=6, voll=9000, notes=["Ours."], **tables)


def assert_same_table(one, other):
    pd.testing.assert_frame_equal(one.frame(), other.frame(), check_exact=True)


def assert_same_case(one, other):
    assert one.settings == other.settings
    assert list(map(str, one.periods)) == list(map(str, other.periods))
    assert one.warnings == other.warnings
    for name in TABLES:
        assert_same_table(one.table(name), other.table(name))
    assert one.series.keys() == other.series.keys()
    for name, frame in one.series.items():
        pd.testing.assert_frame_equal(frame, other.series[name], check_exact=True)


ODD_NAMES = [
    *(
        "=1+1",
        "-x",
        "+1",
        "@a",
        "'q",
        "'=x",
        "'",
        "-1",
        "'-1",
        "<script>",
        '="01"',
        "a;=b",
        'a,"b"',
    ),
    *(" lead", "trail ", " ", "\t=1", "two\r\nlines", "\x1b[31m", "\0", "_x000D_", "#N/A", "# x"),
    *('\'"a"', "e\u0301", "a\xa0b", "01", "NA", "TRUE", "2025-04-01", "bus", "```", "北京"),
]
