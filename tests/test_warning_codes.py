import json

import pytest

import gridmarket as gm
from gridmarket.cli import main


@pytest.fixture
def short():
    """100 MW of load behind a 60 MW line, and a note of the case's own."""
    return gm.Case(
        orders={"participant": ["g"], "bus": "a", "side": "sell", "quantity_mw": 200, "price": 10},
        branches={"branch": ["ab"], "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": 60},
        loads={"bus": ["b"], "demand_mw": 100},
        notes=["One more MWh, stopped by the interrupt, wants gridmarket redispatch."],
    )


def codes(result):
    assert [text.code for text in result.warnings] == result.summary["warning_codes"]
    return result.summary["warning_codes"]


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_codes_are_saved_and_restored(short, tmp_path, name):
    result = gm.clear(short, voll=500)
    result.write(tmp_path / name)
    opened = gm.open_result(tmp_path / name)
    assert codes(opened) == codes(result) == ["note", "unserved-demand"]
    assert opened.warnings == result.warnings


def test_a_stream_keeps_codes(short, tmp_path):
    assert codes(gm.clear(short, voll=500, stream=tmp_path)) == ["note", "unserved-demand"]
    saved = json.loads((tmp_path / "summary.json").read_text())
    assert saved.pop("warning_codes") == ["note", "unserved-demand"]
    (tmp_path / "summary.json").write_text(json.dumps(saved))
    assert codes(gm.open_result(tmp_path)) == ["note", "note"]


def test_json_has_codes_on_success_and_failure(short, tmp_path, capsys):
    gm.save(short.with_limit("ab", None).with_load_scale(3), tmp_path / "case")
    line = ["clear", str(tmp_path / "case"), "--json"]
    assert main(line) == 3
    assert json.loads(capsys.readouterr().out)["warning_codes"] == ["note", "no-limits"]
    assert main([*line, "--voll", "500"]) == 0
    assert json.loads(capsys.readouterr().out)["warning_codes"][-1] == "unserved-demand"


def test_a_plug_in_may_give_a_code(short):
    class Chatty(gm.Plugin):
        def build(self, model):
            pass

        def warnings(self, solved):
            return ["Plain.", gm.Caution("own", "Coded.")]

    assert codes(gm.clear(short.with_load_scale(0.5), plugins=[Chatty()]))[1:] == ["plugin", "own"]


@pytest.mark.parametrize("study", [gm.compare, gm.redispatch, gm.upgrades, gm.scenarios])
def test_no_study_goes_by_wording(short, study):
    assert short.notes[0] in study(short, voll=500).warnings


def test_a_repeated_warning_keeps_its_code(short):
    swept = gm.sweep(short.with_load_scale(0.5), vary="limit", branch="ab", values=[10], voll=500)
    assert swept.warnings[1].startswith("With 10: ")
    assert codes(swept) == ["note", "unserved-demand"]


def test_a_checkpoint_keeps_codes(short, tmp_path):
    run = {"count": 1, "voll": 500, "checkpoint": tmp_path}
    gm.scenarios(short, **run)
    assert codes(gm.scenarios(short, **run)) == ["note", "unserved-demand"]


def test_a_deprecated_keyword_works_and_warns_at_the_callers_line(capsys):
    with pytest.warns(DeprecationWarning, match="Use networks= instead") as caught:
        result = gm.compare("two_area", network="zonal")
    (warning,) = (one for one in caught if getattr(one.message, "code", "") == "deprecated")
    assert warning.filename == __file__
    assert list(result.models["network"]) == ["copper-plate", "zonal"]
    assert "deprecated" not in codes(result)

    assert main(["compare", "two_area", "--network", "zonal", "--json"]) == 0
    printed = capsys.readouterr()
    assert list(json.loads(printed.out)["models"]) == ["copper-plate", "zonal"]
    assert printed.err.count("deprecated") == 1 and "Use --networks" in printed.err
