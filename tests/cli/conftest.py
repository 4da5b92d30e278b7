import json
from dataclasses import dataclass

import pytest

from gridmarket.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    @property
    def words(self):
        return " ".join(self.out.split())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and expect this exit code."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        done = Run(main(line.split() if isinstance(line, str) else line), *capsys.readouterr())
        assert done.code == code, done.err
        return done

    return run


@pytest.fixture
def short(tmp_path):
    """100 MW of load behind a 60 MW line."""
    folder = tmp_path / "short"
    folder.mkdir()
    (folder / "branches.csv").write_text("branch,from_bus,to_bus,x_pu,limit_mw\nweak,a,b,0.1,60\n")
    (folder / "orders.csv").write_text("participant,bus,side,quantity_mw,price\nG,a,sell,200,10\n")
    (folder / "loads.csv").write_text("bus,demand_mw\nb,100\n")
    return folder
