"""No name, whatever it holds, starts a line of a message or moves the terminal's cursor."""

import pickle
import re

import pytest

import gridmarket as gm
from gridmarket.cli import main

NAMES = ["g\nFORGED", "g\rFORGED", "g\x1b[2KFORGED", "g\u2028FORGED", "g\x85FORGED"]


def town(name, demand_mw=1):
    return gm.Case(
        name=name,
        orders={"participant": [name], "bus": name, "side": "sell", "quantity_mw": 9, "price": 1},
        loads={"bus": [name], "demand_mw": demand_mw},
    )


def assert_tame(text):
    assert "FORGED" in text
    assert not re.search(r"(?m)^\s*FORGED|[\r\x1b\x85\u2028]", text)


@pytest.mark.parametrize("name", NAMES)
def test_errors_and_warnings(name):
    with pytest.raises(gm.InputError) as caught:
        town(name).replace(units={"participant": [name, name]})
    assert_tame(str(caught.value))
    with pytest.warns(gm.GridmarketWarning) as raised:
        case = gm.load(town(name).replace(outages={"name": [name], "start": 5, "end": 6}))
    assert_tame(str(raised[0].message))
    assert_tame(case.warnings[0])


def test_a_message_keeps_its_own_lines():
    with pytest.raises(gm.InfeasibleError) as caught:
        gm.impact(town(NAMES[0]), projects=[{"loads": {"bus": NAMES[0], "demand_mw": 50}}])
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert_tame(str(error))
        assert str(error).splitlines()[1].startswith("Short, 42 MW")


@pytest.mark.parametrize(
    "words", [[], ["--outage", NAMES[0]], ["--add-load", f"{NAMES[0]}=50"], [NAMES[0]]]
)
def test_the_command_line(words, tmp_path, capsys):
    gm.save(town(NAMES[0]), tmp_path / "town")
    main(["clear", str(tmp_path / "town"), *words])
    assert_tame("".join(capsys.readouterr()))
