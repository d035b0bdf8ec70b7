import ast
import subprocess
import sys
from pathlib import Path

import pytest

import edfsemi

PACKAGE = Path(edfsemi.__file__).parent
MAY_IMPORT = {
    "families": set(),
    "semiparametric": {"families"},
    "data": {"families", "pandas", "patsy"},
    "nuisance": {"families", "data", "pandas", "statsmodels", "sklearn", "torch"},
    "results": {"families", "semiparametric", "pandas", "matplotlib"},
    "simulate": {"families", "pandas"},
}
SHARED = {
    "errors",
    "_typing",
    "_align",
    "_parallel",
    "_progress",
    "_threads",
    "numpy",
    "scipy",
    *sys.stdlib_module_names,
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        names += [f"{node.module}.{alias.name}" for alias in node.names] if isinstance(node, ast.ImportFrom) else []
        yield from (name.removeprefix("edfsemi.").split(".")[0] for name in names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        found = set(imports(path))
        assert found <= MAY_IMPORT[layer] | SHARED | {layer}, path
        assert "torch" not in found or "nets" in path.parts, path


def test_a_fit_needs_none_of_the_extras_and_asking_for_one_says_what_to_install():
    script = """
import sys
import edfsemi
assert not {"torch", "sklearn", "statsmodels", "pandas"} & set(sys.modules)

class Missing:
    def find_spec(self, name, path=None, target=None):
        if name.split(".")[0] in ("torch", "matplotlib", "distributed", "polars"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Missing())
data = edfsemi.simulate.linear("poisson").sample(400)
fit = edfsemi.fit("y ~ a + x1", data, "a", "poisson", folds=2)
for attempt in (fit.plot, lambda: edfsemi.fit("y ~ a + x1", data, "a", "poisson", outcome_model="net")):
    try:
        attempt()
    except edfsemi.EdfsemiError as error:
        print(error)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    plots, nets = result.stdout.splitlines()
    assert "pip install matplotlib" in plots
    assert "pip install" in nets
    assert "torch" in nets


def test_every_public_name_resolves():
    for module in (edfsemi, edfsemi.families, edfsemi.semiparametric, edfsemi.nuisance, edfsemi.simulate):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
    assert callable(edfsemi.fit)
    assert issubclass(edfsemi.EdfsemiError, ValueError)
