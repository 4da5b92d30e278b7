import pytest

from gridmarket.formats.matpower import read_matpower


@pytest.fixture(scope="session")
def small():
    """A three-bus case. The bus rows are lines 5 to 7."""
    return """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 90 0 0 0 1 1 0 230 1 1.1 0.9;
    30 1 60 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 200 0;
    30 0 0 0 0 1 100 1 100 0;
];
mpc.branch = [
    1 2 0.01 0.1 0 80 0 0 0 0 1 -360 360;
    2 30 0.02 0.2 0 0 0 0 0 0 1 -360 360;
    1 30 0.03 0.3 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0 10 0;
    2 0 0 3 0 30 0;
];
"""


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text as the file small.m."""
    path = tmp_path_factory.mktemp("matpower") / "small.m"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_matpower(path, **options)

    return read


@pytest.fixture(scope="session")
def edited(small, read):
    """Reads the small case with more statements, from line 23 on."""
    return lambda more, **options: read(f"{small}define_constants;\n{more}\n", **options)
