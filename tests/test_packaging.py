import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import gridmarket as gm

ROOT = Path(__file__).parents[1]


def test_the_wheel_carries_its_cases_and_report_assets(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert Path(wheel).name.startswith(f"gridmarket-{gm.__version__}-")
    assert (site / "gridmarket/py.typed").exists()
    script = (
        "import gridmarket.cli as cli, sys; print(cli.__file__); "
        "sys.exit(cli.main(['compare', 'three_bus', '--report', 'page.html']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(str(site))
    assert "1,850" in done.stdout
    assert (tmp_path / "page.html").stat().st_size > 1_000_000


def test_the_changelog_begins_with_this_version():
    text = (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert re.findall(r"^## (.*)", text, re.MULTILINE)[0] == gm.__version__


def test_a_saved_study_records_the_version(tmp_path):
    gm.explain("three_bus", 1).write(tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert saved["version"] == gm.open_result(tmp_path).summary["version"] == gm.__version__


def test_a_result_that_recorded_no_version_is_not_taken_for_this_one():
    folder = next((ROOT / "tests/formats/format_1").rglob("summary.json")).parent
    assert "version" not in json.loads((folder / "summary.json").read_text("utf-8"))
    assert gm.open_result(folder).summary["version"] == "0.1.0"
