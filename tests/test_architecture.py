import ast
import graphlib
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import edfsemi

PACKAGE = Path(edfsemi.__file__).parent
MAY_IMPORT = {
    "_runtime": {"joblib", "distributed", "dask", "threadpoolctl", "tqdm", "pandas", "narwhals", "sklearn"},
    "families": set(),
    "semiparametric": {"families"},
    "data": {"families", "pandas", "patsy", "narwhals", "pyarrow"},
    "nuisance": {"families", "data", "pandas", "statsmodels", "sklearn"},
    "learners": {"families", "data", "nuisance", "pandas", "sklearn", "torch"},
    "results": {"families", "semiparametric", "pandas", "matplotlib"},
    "simulate": {"families", "pandas"},
    "fitting": {"families", "semiparametric", "data", "nuisance", "learners", "results", "pandas", "dask"},
}
KEPT, ESTIMATED = {"words", "censored", "record", "groups"}, {"words", "description", "estimate"}
WITHIN_RESULTS = {
    "words": set(),
    "censored": {"words"},
    "record": {"words", "censored"},
    "groups": {"words", "record"},
    "description": {"words"},
    "ratio": {"words"},
    "estimate": {"description", "ratio"},
    "diagnostics": KEPT | ESTIMATED,
    "queries": KEPT | ESTIMATED | {"diagnostics"},
    "blocks": KEPT | ESTIMATED | {"diagnostics", "queries"},
    "report": ESTIMATED | {"diagnostics"},
    "saving": KEPT | {"blocks"},
    "combine": ESTIMATED,
    "join": ESTIMATED,
    "pictures": KEPT | ESTIMATED | {"diagnostics", "queries", "report"},
    "survival": KEPT | ESTIMATED | {"diagnostics", "queries", "report", "saving", "fit"},
    "loading": {"saving", "fit", "survival"},
}
SHARED = {"errors", "_docstrings", "_runtime", "numpy", "scipy", *sys.stdlib_module_names}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(path):
    """Every module that a file imports, wherever in it; but an `Estimate` may ask for its tables and plots."""
    back = "edfsemi.results.report" if path == PACKAGE / "results" / "estimate.py" else "nothing"
    return [name for name in _imports(path) if not name.startswith(back)]


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from (name if (name := f"{node.module}.{a.name}") in MODULES else node.module for a in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        found = {name.removeprefix("edfsemi.").split(".")[0] for name in imports(path)}
        assert found <= MAY_IMPORT[layer] | SHARED | {layer}, path
        assert "torch" not in found or "nets" in path.parts, path


def test_imports_run_one_way_within_the_results():
    for name, path in MODULES.items():
        if name.startswith("edfsemi.results.") and (own := name.split(".")[2]) != "fit":
            found = {each.split(".")[2] for each in imports(path) if each.startswith("edfsemi.results.")}
            assert found <= WITHIN_RESULTS[own] | {own}, path


def test_no_other_file_reads_an_estimates_private_fields():
    private = set(edfsemi.Estimate.__dataclass_fields__)
    for path in (PACKAGE / "results").rglob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)]
        assert not [node.attr for node in nodes if node.attr in private and ast.unparse(node.value) != "self"], path


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter({name: set(imports(path)) for name, path in MODULES.items()}).prepare()


def test_the_nuisance_layer_stays_thin():
    sources = [path.read_text(encoding="utf-8") for path in (PACKAGE / "nuisance").rglob("*.py")]
    assert sum(len(re.sub(r' *""".*?"""\n', "", text, flags=re.DOTALL).splitlines()) for text in sources) < 960


def test_built_in_families_need_no_installed_metadata(monkeypatch):
    monkeypatch.setattr(metadata, "entry_points", lambda **selection: metadata.EntryPoints())
    assert "tweedie" in edfsemi.families.family_names()
    assert edfsemi.families.get_family("tweedie").name == "tweedie"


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
