"""Each layer imports only from those before it, as docs/code.md has them."""

import ast
import graphlib

from tests.support import ROOT

PACKAGE = ROOT / "surfsnes"
LAYERS = [
    *("version", "errors", "arrays", "environment", "stopping", "case", "parallel", "compiled"),
    *("mesh", "discretization", "physics", "solvers", "simulation", "output"),
    *(
        "result",
        "verification",
        "execution",
        "runner",
        "steering",
        "bmi",
        "extend",
        "figures",
        "batch",
        "study",
        "fit",
        "sample",
    ),
    *("assess", "report", "hydrus", "cli", "__main__"),
]


def imports():
    """For each module, those of the package that it imports, inside functions too."""
    paths = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
    }
    graph = {}
    for module, path in paths.items():
        names = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        graph[module] = {other for other in paths if f"surfsnes.{other}" in names}
    return graph


def test_no_layer_imports_a_later_one():
    def rank(module):
        return LAYERS.index(module.split(".")[0])

    graph = imports()
    assert "physics.state" in graph["solvers.context"]
    assert [(a, b) for a, used in graph.items() for b in used if rank(b) > rank(a)] == []


def test_no_modules_import_each_other():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_the_solvers_and_the_steps_name_no_process_and_no_field():
    """They import only what all physics has in common, and never the index of the head."""
    general = (
        "state",
        "field",
        "equation",
        "evaluation",
        "model",
        "initial",
        "contents",
        "diagnosis",
        "accounts",
    )
    for module, used in imports().items():
        if module.startswith(("solvers.", "simulation.")):
            of_physics = {other.split(".")[1] for other in used if other.startswith("physics.")}
            assert of_physics <= set(general), module
            assert "HEAD" not in (PACKAGE / f"{module.replace('.', '/')}.py").read_text(), module
