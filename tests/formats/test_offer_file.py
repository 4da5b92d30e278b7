import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmarket.errors import InputError
from gridmarket.formats.offer_file import is_offer_file, read_offer_file
from tests.formats.damage import damaged

BOOK = """\
1,1,1,S,-10.5,0,1,
1,2,1,S,-1200,50,1,
1,3,1,S,-1200,100,1,
2,1,2,S,30,0,1,
2,2,2,S,-10,100,1,
3,1,1,S,40,0,1,
3,2,1,S,25,100,1,
7,1,1,B,-5,20,2,
8,1,2,B,6,30,1,7
9,1,1,F,-4,10,1,
"""


def read(text):
    return read_offer_file(text, "book.in")


def clear_hour(orders, hour, block_supply_mw=0.0):
    """Price and welfare of one hour's steps, by bisection."""
    steps = orders[orders.period == hour]
    sign = np.where(steps.side == "sell", 1, -1)
    mw, start = steps.quantity_mw.to_numpy(), steps.price.to_numpy()
    rise = steps.price_end.fillna(steps.price).to_numpy() - start
    low, high = 0.0, 1000.0
    for _ in range(60):
        price = (low + high) / 2
        flat = 1.0 * (sign * (price - start) > 0)
        share = np.divide(price - start, rise, out=flat, where=rise != 0).clip(0, 1)
        low, high = (low, price) if sign * mw @ share + block_supply_mw > 0 else (price, high)
    return price, (sign * mw * share) @ (price - start - rise * share / 2)


def test_small_book():
    case = read(BOOK)
    steps = case.orders[["participant", "period", "side", "quantity_mw", "price", "price_end"]]
    assert steps.fillna({"price_end": -1}).to_numpy().tolist() == [
        ["1", 1, "sell", 10.5, 0, -1],
        ["1", 1, "sell", 1189.5, 0, 50],
        ["2", 2, "buy", 30, 75, 0],
        ["2", 2, "sell", 10, 75, 100],
        ["3", 1, "buy", 25, 100, -1],
        ["3", 1, "buy", 15, 100, 0],
    ]
    blocks = case.blocks[["block", "period", "side", "quantity_mw", "price", "parent"]]
    assert blocks.to_numpy().tolist() == [
        ["7", 1, "sell", 5, 20, ""],
        ["7", 2, "sell", 5, 20, ""],
        ["8", 2, "buy", 6, 30, "7"],
        ["9", "any", "sell", 4, 10, ""],
    ]
    assert (case.settings.price_floor, case.settings.price_cap, case.warnings) == (0, 100, ())


def test_curves_of_the_public_book(dataset):
    orders = read((dataset("day_ahead_book") / "data.in").read_text()).orders
    prices, welfare = np.transpose([clear_hour(orders, hour) for hour in range(1, 25)])
    assert prices[[0, 1, 2, 3, 9]] == pytest.approx([179.29, 133, 272.43, 227.86, 0], abs=0.005)
    assert welfare.sum() == pytest.approx(1_655_087_080.48, abs=0.01)


def test_bundled_book_has_a_paradoxical_block():
    case = read((Path(__file__).parents[2] / "cases/day_ahead/offers.in").read_text())
    block = case.blocks.query("block == '204'")
    rejected, accepted = (
        np.mean([clear_hour(case.orders, hour, mw)[0] for hour in block.period]) for mw in (0, 200)
    )
    assert accepted < block.price.iloc[0] < rejected


FORMS = {
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "thousands": lambda t: t.replace(",", ";").replace(".", ",").replace("1200", "1.200,00"),
    "quoted": lambda t: t.replace("-1200", '"-1,200"'),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces and case": lambda t: t.replace(",", " , ").lower(),
    "empty rows": lambda t: "\n" + t.replace("\n", "\r\n,,,,\r\n\r\n"),
    "no last cell": lambda t: t.replace(",\n", "\n"),
    "title and header": lambda t: "sep=,\nOffers\nid,segment,hour,type,mw,price,hours,parent\n" + t,
    "whole numbers with a point": lambda t: t.replace("30,1,7", "30,1.0,7.0"),
    "minus sign": lambda t: t.replace("-", "−"),
    "points out of order": lambda t: "".join(
        t.splitlines(True)[i] for i in (2, 0, 1, *range(3, 10))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(form):
    text = FORMS[form](BOOK)
    assert is_offer_file(text)
    assert read(text).orders.equals(read(BOOK).orders)
    assert read(text).blocks.equals(read(BOOK).blocks)


@pytest.mark.parametrize("text", ["", "bus,demand_mw\n1,5", "mpc.bus = [1,2,3,4,5,6];", '{"a": 1}'])
def test_other_files_are_not_taken_for_books(text):
    assert not is_offer_file(text)


def test_short_curve_keeps_its_own_limit_price():
    case = read(BOOK + "4,1,1,S,-3,40,1,\n")
    assert case.orders.query("participant == '4'").price.tolist() == [40]
    assert case.notes[0].endswith(": 4.")


def test_hour_with_nothing_offered_stays_in_the_horizon():
    assert read(BOOK + "4,1,3,S,0,0,1,\n4,2,3,S,0,100,1,\n").periods == (1, 2, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("S,25,", "S,45,", "row 7: the curve of offer 3 runs the wrong way"),
        ("-1200,100", "-900,100", "row 3: the curve of offer 1 runs the wrong way"),
        ("-1200,100", "-1200,40", "row 3: the price of offer 1 falls"),
        ("1,3,1,S", "1,2,1,S", "row 3: .* segment 2 twice"),
        ("30,1,7", "30,1,77", "row 9: the parent 77 of block 8 does not exist"),
        ("20,2,", "20,2,8", "row 8: .* cycle: 7 → 8 → 7"),
        ("20,2,", "20,3,", "row 8: block 7 .* past the horizon, which ends with hour 2"),
        ("20,2,", "20,0,", "row 8: duration is 0"),
        ("-5,20", "-5,200", "row 8: price is above the price cap of 100"),
        ("9,1,1,F", "9,1,1,X", "row 10: type is 'X'"),
        ("9,1,1,F", "3,1,1,F", "row 10: offer 3 has type F"),
        ("1,1,1,S", "1,1,x,S", "row 1: hour is 'x'"),
        ("-10.5", "", "row 1: quantity is empty"),
        ("30,1,7", '30,1,"7', "row 10: a quote"),
        ("-10.5", "ten", "row 1: quantity is 'ten'"),
        ("-4,10,1,", "-4", "row 10: there are 5 cells"),
        ("-10.5,0", "-10,5,0", "row 1: duration is 0"),
    ],
)
def test_errors(old, new, message):
    with pytest.raises(InputError, match=rf"book\.in, {message}"):
        read(BOOK.replace(old, new))


def test_ambiguous_mark_is_refused():
    with pytest.raises(InputError, match=r"row 1: .*ambiguous.* Write -1\.0500 or -1050\.$"):
        read(BOOK.replace(",", ";").replace("10.5", "1,050"))


WORDS = [*',;"\n\r\t -.0129SBF{é\0', "1e308", "1e-320", "nan", "999999999", "any"]


@settings(max_examples=200)
@given(st.data())
def test_any_damage_loads_or_is_refused(data):
    text = data.draw(damaged(BOOK, WORDS))
    with contextlib.suppress(InputError):
        assert read(text).periods
        assert is_offer_file(text)
