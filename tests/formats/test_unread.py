import pytest

import gridmarket as gm

RING = "CONTINGENCY 'RING'\n OPEN BRANCH FROM BUS 4 TO BUS 5 CIRCUIT 1\nEND\nEND\n"


@pytest.mark.parametrize(
    ("option", "name", "text", "words"),
    [
        ("contingencies", "list.con", RING, "is a PSS/E contingency file"),
        ("contingencies", "list.txt", "/ one, two\n" + RING, "is a PSS/E contingency file"),
        ("contingencies", "list.txt", "DATA (Contingency, [Name])\n{\n}\n", "is a PowerWorld"),
        ("contingencies", "list.csv", "name\n", "the list of contingencies is empty"),
        ("monitored", "list.mon", "MONITOR BRANCHES\n4 5 1\nEND\n", "is a PSS/E file of monitored"),
        ("zones", "list.sub", "SUBSYSTEM 'N'\n AREA 1\nEND\n", "is a PSS/E subsystem file"),
    ],
)
def test_another_tools_list_is_named(option, name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(gm.InputError, match=f"{name}:? {words}"):
        gm.clear("three_bus", **{option: tmp_path / name})


def test_a_table_is_read_whatever_its_ending(tmp_path):
    (tmp_path / "list.con").write_text("name\n1-2\n")
    result = gm.clear("three_bus", contingencies=tmp_path / "list.con", limit_penalty=1000)
    assert result.summary["outages"] == 1


@pytest.mark.parametrize(("name", "data"), [("a.con", RING.encode()), ("a.sav", b"FuP_pHyS\0\1")])
def test_as_a_case(name, data, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(gm.InputError, match="is a PSS/E"):
        gm.load(tmp_path / name)
