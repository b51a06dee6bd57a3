import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sksos

PACKAGE = Path(sksos.__file__).parent
MODULES = sorted(str(path.relative_to(PACKAGE).as_posix()) for path in PACKAGE.rglob("*.py"))
FLOORS = {"_types": 0, "_random": 0, "linalg": 1, "refine": 2, "solvers": 3, "estimators": 4}
TOP = 5


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("module", MODULES)
def test_imports_only_go_down(module):
    floor = FLOORS.get(Path(module).parts[0].removesuffix(".py"), TOP)
    for package, *parts in imports(module):
        if package == "sksos":
            assert FLOORS.get(parts[0], TOP) <= floor
            assert floor < TOP or parts[0] not in ("solvers", "refine")
        elif package == "sklearn":
            assert not FLOORS["linalg"] <= floor <= FLOORS["solvers"]
            assert not any(part.startswith("_") for part in parts)
        elif package in ("dask", "distributed"):
            assert module == "linalg/blocks.py"


def test_importing_loads_no_extra():
    code = "import sys, sksos; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sksos.plotting" in loaded
    assert not {"dask", "matplotlib", "tqdm", "tensorly"} & set(loaded)
