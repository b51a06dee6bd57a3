import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sksos

PACKAGE = Path(sksos.__file__).parent
MODULES = sorted(str(path.relative_to(PACKAGE).as_posix()) for path in PACKAGE.rglob("*.py"))
FLOORS = ["arrays", "tensors", "linalg", "refine", "solvers", "model", "estimators"]
TOP = len(FLOORS)


def floor_of(name):
    if name.startswith("_") and name != "__init__":
        return -1
    return FLOORS.index(name) if name in FLOORS else TOP


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("module", MODULES)
def test_imports_only_go_down(module):
    room = Path(module).parts[0].removesuffix(".py")
    floor = floor_of(room)
    for package, *parts in imports(module):
        if package == "sksos":
            assert floor_of(parts[0]) <= floor
            if room == "model" or floor == TOP:
                assert parts[0] not in ("solvers", "refine")
        elif package == "sklearn":
            assert room not in FLOORS[:-1]
            assert module == "_sklearn.py" or not any(part.startswith("_") for part in parts)
        elif package in ("dask", "distributed"):
            assert module == "arrays/lazy.py"


def test_importing_loads_no_extra():
    code = "import sys, sksos; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sksos.plotting" in loaded
    assert not {"dask", "matplotlib", "tqdm", "tensorly"} & set(loaded)
