import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gridmarket"
LAYERS = [
    *(
        "errors",
        "hooks",
        "case",
        "grid",
        "formats",
        "solvers",
        "market",
        "transmission",
        "clearing",
    ),
    *("plugins", "accounts", "audit", "horizon", "studies", "report", "cli", "__main__"),
]
SOLVERS = {"cvxpy", "highspy", "clarabel"}
PLUGIN_INTERFACE = {
    "gridmarket.market.model": {"MarketModel"},
    "gridmarket.market.plugin": {"Plugin"},
    "gridmarket.clearing.discrete.search": {"Candidate", "Search"},
    "gridmarket.market.solved": {"SolvedModel"},
}


def imports(source):
    """Each (module, name) imported anywhere in the source, functions included."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ((node.module, alias.name) for alias in node.names)


def backward_imports(layer, source):
    found = []
    for module, name in imports(source):
        top, *rest = module.split(".")
        if top in SOLVERS and LAYERS.index(layer) < LAYERS.index("solvers"):
            found.append(module)
        elif top == "gridmarket" and name != "__version__":
            # The package's own namespace reaches every layer, so only the last may use it.
            target = rest[0] if rest else name if name in LAYERS else "cli"
            if LAYERS.index(target) > LAYERS.index(layer):
                found.append(module)
    return found


def test_imports_go_one_way():
    files = [file for file in PACKAGE.rglob("*.py") if file != PACKAGE / "__init__.py"]
    found = {
        str(file.relative_to(PACKAGE)): backward_imports(
            file.relative_to(PACKAGE).parts[0].removesuffix(".py"), file.read_text("utf-8")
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
        if ast.unparse(node.value) != "self"
    ]
    assert private == []
