import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gridmarket"
LAYERS = [
    *("version", "completion", "errors", "timing", "tolerances", "case", "table files", "Case"),
    *("grid", "formats", "solvers", "market", "transmission", "clearing"),
    *("plugins", "accounts", "audit", "horizon", "studies", "report", "cli", "__main__"),
]
# A layer is a folder, but for these. `Case.with_changes` reads a project's files, so the class
# stands above the table reader, and that above the tables which both are made of.
APART = {
    "table files": {
        *("formats.tables", "formats.case_files", "formats.case_settings", "formats.project_files"),
        *("formats.text", "formats.limits", "formats.unread"),
        *("formats.atomic", "formats.locks", "formats.scratch"),
    },
    "Case": {"case.__init__", "case.case", "case.order_book"},
}
SOLVERS = {"cvxpy", "highspy", "clarabel"}
PLUGIN_INTERFACE = {
    "gridmarket.market.model": {"MarketModel"},
    "gridmarket.market.plugin": {"Plugin", "Tables"},
    "gridmarket.market.plan": {"Plan", "Targets"},
    "gridmarket.clearing.discrete.search": {"Candidate", "Search"},
    "gridmarket.market.solved": {"SolvedModel", "period_column"},
    "gridmarket.market.step_bounds": {"step_bounds"},
}


def imports(source):
    """Each (module, name) imported anywhere in the source, functions included."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ((node.module, alias.name) for alias in node.names)


def layer_of(module):
    """Of a module's name within the package, such as `grid.outages`."""
    parts = (module if "." in module else f"{module}.__init__").split(".")
    apart = (layer for layer, members in APART.items() if ".".join(parts[:2]) in members)
    return LAYERS.index(next(apart, parts[0]))


def backward_imports(importer, source):
    found, layer = [], layer_of(importer)
    for module, name in imports(source):
        top, _, rest = module.partition(".")
        if top in SOLVERS and layer < LAYERS.index("solvers"):
            found.append(module)
        elif top == "gridmarket":
            inside = f"{rest}.{name}".lstrip(".")
            path = PACKAGE.joinpath(*inside.split("."))
            is_module = path.with_suffix(".py").is_file() or path.is_dir()
            # The package's own namespace reaches every layer, so only the last may use it.
            if layer_of(inside if is_module and name.islower() else rest or "cli") > layer:
                found.append(module)
    return found


def test_imports_go_one_way():
    files = [file for file in PACKAGE.rglob("*.py") if file != PACKAGE / "__init__.py"]
    found = {
        str(file.relative_to(PACKAGE)): backward_imports(
            ".".join(file.relative_to(PACKAGE).with_suffix("").parts), file.read_text("utf-8")
        )
        for file in files
    }
    assert len(found) > 50
    assert {file: modules for file, modules in found.items() if modules} == {}


@pytest.mark.parametrize(
    "source",
    [
        "def late():\n    from gridmarket.studies.compare import compare",
        "from gridmarket import studies",
        "import gridmarket as gm",
        "import cvxpy",
    ],
)
def test_a_backward_import_is_noticed(source):
    assert backward_imports("grid", source)


@pytest.mark.parametrize(
    ("importer", "source"),
    [
        ("case.case", "from gridmarket.formats.loader import load"),
        ("case.edits", "from gridmarket.formats import text"),
        ("formats.tables.reader", "from gridmarket.case import Case"),
    ],
)
def test_the_table_reader_stands_between_the_tables_and_the_case(importer, source):
    assert backward_imports(importer, source)


def circle(imported):
    """Some files that import each other in a circle, if any do."""
    try:
        graphlib.TopologicalSorter(imported).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def files_imported(source, known):
    """`from a import b` means the module a.b if there is one, and else a."""
    found = (
        f"{module}.{name}" if f"{module}.{name}" in known else module
        for module, name in imports(source)
    )
    return {module for module in found if module in known}


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    sources = {
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): file.read_text("utf-8")
        for file in PACKAGE.rglob("*.py")
    }
    imported = {name: files_imported(source, sources) for name, source in sources.items()}
    assert sum(map(len, imported.values())) > 500
    assert circle(imported) == []


def test_a_circle_is_noticed():
    sources = {"p.a": "if TYPE_CHECKING:\n    from p.b import B", "p.b": "from p import a"}
    assert circle({name: files_imported(source, sources) for name, source in sources.items()})


@pytest.mark.parametrize("file", sorted((PACKAGE / "plugins").glob("*.py")), ids=lambda f: f.name)
def test_built_in_plug_ins_use_only_the_public_interface(file):
    source = file.read_text("utf-8")
    for module, name in imports(source):
        if module.startswith(
            ("gridmarket.market", "gridmarket.transmission", "gridmarket.clearing")
        ):
            assert name in PLUGIN_INTERFACE.get(module, ())
    private = [
        ast.unparse(node)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and node.attr.startswith("_")
        if ast.unparse(node.value) not in ("self", "super()")
    ]
    assert private == []
