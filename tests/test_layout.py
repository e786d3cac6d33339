"""Rules of the package's layout that `lint-imports` cannot see."""

import ast
from collections import defaultdict
from pathlib import Path

import ccopf

PACKAGE = Path(ccopf.__file__).parent
TREES = {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")}


def nodes(kind):
    return [(file, node) for file, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, kind)]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_a_class_name_is_defined_once():
    files = defaultdict(list)
    for file, node in nodes(ast.ClassDef):
        files[node.name.lstrip("_")].append(file)
    assert {name: where for name, where in files.items() if len(where) > 1} == {}


def test_no_private_name_is_imported():
    imports = [(file, node) for file, node in nodes(ast.ImportFrom) if (node.module or "").startswith("ccopf")]
    assert [(file, alias.name) for file, node in imports for alias in node.names if is_private(alias.name)] == []


def test_no_private_name_of_the_package_is_read_outside_its_module():
    defined = defaultdict(set)
    for file, node in nodes(ast.FunctionDef | ast.ClassDef):
        defined[node.name].add(file)
    for file, node in nodes(ast.Name | ast.Attribute):
        if isinstance(node.ctx, ast.Store):
            defined[getattr(node, "id", None) or node.attr].add(file)
    ours = [(file, node.attr) for file, node in nodes(ast.Attribute) if is_private(node.attr) and defined[node.attr]]
    assert [(file, name) for file, name in ours if file not in defined[name]] == []


def test_only_the_package_s_front_imports_by_name():
    """An import by name is hidden from `lint-imports`. The front needs them, so that `import ccopf` is instant."""
    calls = [(file, ast.unparse(node)) for file, node in nodes(ast.Call) if "import_module" in ast.unparse(node.func)]
    assert [(file, call) for file, call in calls if "ccopf" in call and file != "__init__.py"] == []
