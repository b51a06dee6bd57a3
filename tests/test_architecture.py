import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import sksos

PACKAGE = Path(sksos.__file__).parent
MODULES = sorted(str(path.relative_to(PACKAGE).as_posix()) for path in PACKAGE.rglob("*.py"))
LAYERS = [
    "arrays",
    "tensors",
    "linalg",
    "refine",
    "stats",
    "solvers",
    "problems",
    "model",
    "diagnostics",
    "estimators",
]
TOP = len(LAYERS)


def layer_of(name):
    if name == "exceptions" or (name.startswith("_") and name != "__init__"):
        return -1
    return LAYERS.index(name) if name in LAYERS else TOP


def imports(module, package=PACKAGE):
    """Every import in a module: inside functions and for type checking too."""
    for node in ast.walk(ast.parse((package / module).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [package.name, *Path(module).parts][: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def import_order(package):
    """Sort the modules and folders within each folder; a circle raises CycleError."""
    graph = TopologicalSorter()
    for path in package.rglob("*.py"):
        source = path.relative_to(package).with_suffix("").parts
        for root, *target in imports(path.relative_to(package), package):
            if root != package.name:
                continue
            while not (found := package.joinpath(*target)).is_dir():
                if found.with_suffix(".py").exists():
                    break
                target.pop()
            target += ["__init__"] * found.is_dir()
            for depth in range(1, len(source) + 1):
                if source[:depth] != tuple(target[:depth]):
                    graph.add(source[:depth], tuple(target[:depth]))
                    break
    return list(graph.static_order())


def test_there_is_no_circle():
    order = import_order(PACKAGE)
    assert order.index(("tensors", "symmetric")) < order.index(("tensors", "packed"))


@pytest.mark.parametrize(
    "files",
    [
        {"a.py": "import pkg.b", "b.py": "from pkg import a"},
        {"a.py": "from pkg.b import B", "b.py": "if TYPE_CHECKING:\n  from pkg.a import A"},
        {"x/a.py": "from .b import f", "x/b.py": "def f():\n  from . import a"},
        {"x/__init__.py": "from pkg.x.a import f", "x/a.py": "from pkg.x import g"},
        {"x/a.py": "import pkg.y.c", "y/d.py": "import pkg.x.b", "x/b.py": "", "y/c.py": ""},
    ],
    ids=["modules", "type checking", "in a function", "package", "folders"],
)
def test_a_circle_is_refused(files, tmp_path):
    for name, text in files.items():
        (tmp_path / "pkg" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "pkg" / name).write_text(text)
    with pytest.raises(CycleError):
        import_order(tmp_path / "pkg")


def check_imports_only_go_down(module):
    folder = Path(module).parts[0].removesuffix(".py")
    layer = layer_of(folder)
    for package, *parts in imports(module):
        if package == "sksos":
            assert layer_of(parts[0]) <= layer
            if folder == "model" or layer == TOP:
                assert parts[0] not in ("problems", "solvers", "refine")
        elif package == "sklearn":
            assert folder not in LAYERS[:-1] or parts == ["exceptions", "ConvergenceWarning"]
            assert module == "_sklearn.py" or not any(part.startswith("_") for part in parts)
        elif package in ("dask", "distributed"):
            assert module == "arrays/lazy.py"


def check_no_solver_can_raise_or_see_a_warning(module):
    for package, *parts in imports(module):
        if package == "warnings":
            assert layer_of(Path(module).parts[0]) >= LAYERS.index("estimators")
        if parts[:1] == ["exceptions"] and package == "sksos":
            assert layer_of(Path(module).parts[0].removesuffix(".py")) >= LAYERS.index(
                "diagnostics"
            )


@pytest.mark.parametrize(
    "check", [check_imports_only_go_down, check_no_solver_can_raise_or_see_a_warning]
)
def test_every_module_keeps_the_rule(check):
    for module in MODULES:
        print(module)  # shown only for a failure, whose module is then the last
        check(module)


def test_only_the_export_knows_of_an_application():
    for module in MODULES:
        used = {parts[0] for package, *parts in imports(module) if package == "sksos"}
        assert (
            used & {"cellwise", "topics"} <= {Path(module).parts[0]} or module == "__init__.py"
        )


def test_importing_loads_no_extra():
    code = "import sys, sksos; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sksos.plotting" in loaded
    assert not {"dask", "matplotlib", "tqdm", "tensorly", "mne"} & set(loaded)
