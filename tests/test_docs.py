import inspect
import re
import runpy
import warnings
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sklearn
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
EARLIER_OUTPUT = re.compile(r"Before scikit-learn (\S+), .* gives `(.*)` in place of `(.*)`")
PUBLIC_MODULES = [
    import_module(f"sksos{name}")
    for name in (
        "",
        ".datasets",
        ".detection",
        ".interop",
        ".metrics",
        ".plotting",
        ".spectral",
        ".linalg.eigensolver",
        ".linalg.partial_trace",
    )
]
PUBLIC = [getattr(module, name) for module in PUBLIC_MODULES for name in module.__all__]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_code_in_the_manual_prints_what_it_says(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    with warnings.catch_warnings(record=True, action="always") as caught:
        exec(compile(code, page.name, "exec"), {})
    plt.close("all")
    assert [w.category.__name__ for w in caught] == re.findall(r"# warns: (\w+)", code)
    expected = re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)
    for version, earlier, current in EARLIER_OUTPUT.findall(page.read_text("utf-8")):
        if Version(sklearn.__version__) < Version(version):
            expected[expected.index(current)] = earlier
    assert capsys.readouterr().out.splitlines() == expected
    assert all(Path(name).exists() for name in re.findall(r'savefig\("(.*)"\)', code))


def test_quickstart_finds_the_truth(capsys):
    with np.printoptions():  # restores what the script sets
        runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    lines = re.findall(r"  (.+?) +found (.+?) +truth (.+)", capsys.readouterr().out)
    exact = {what for what, found, truth in lines if found == truth}
    assert exact >= {"non-zero entries", "the first of them", "rank", "top weights", "kurtoses"}
    assert exact >= {"sources", "components", "worst cells"}


@pytest.mark.parametrize(
    "item",
    [item for item in PUBLIC if callable(item) and not hasattr(item, "_fields")],
    ids=lambda item: item.__name__,
)
def test_docstrings_list_the_parameters_and_their_defaults(item):
    section = inspect.getdoc(item).split("Parameters\n----------\n")[1].split("\n---")[0]
    documented = dict(re.findall(r"^(\w+) : (.*)", section, re.MULTILINE))
    parameters = inspect.signature(item).parameters
    assert list(documented) == list(parameters)
    for name, parameter in parameters.items():
        if parameter.default is not parameter.empty:
            assert eval(documented[name].split("default=")[1]) == parameter.default
