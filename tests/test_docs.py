"""Run every code block of the manual, and every example."""

import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import edfsemi

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_code_blocks_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    namespace, printed = {"__name__": "__main__"}, ""
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).write_text(code)
        elif language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "text":
            assert NUMBER.sub("", printed).replace("-", "").split() == NUMBER.sub("", code).replace("-", "").split()
            # Another processor rounds differently, which can tip a learner's choice of terms.
            found, shown = (list(map(float, NUMBER.findall(text))) for text in (printed, code))
            assert found == pytest.approx(shown, rel=0.01, abs=1e-3)
        elif code == "pip install .\n" and (tmp_path / "pyproject.toml").exists():
            options = ["--quiet", "--no-index", "--no-build-isolation", "--target", "site"]
            subprocess.run([sys.executable, "-m", "pip", "install", *options, "."], check=True, capture_output=True)
            monkeypatch.syspath_prepend(tmp_path / "site")


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_print_finite_results(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(example), "picture.png"])
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"95% CI|95% interval|standard error \d", printed)
    assert not re.search(r"\b(nan|inf)\b", printed, re.IGNORECASE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_lists_every_public_name():
    modules = [edfsemi, edfsemi.families, edfsemi.semiparametric, edfsemi.nuisance, edfsemi.simulate]
    names = {name for module in modules for name in module.__all__} | set(inspect.signature(edfsemi.fit).parameters)
    names |= {name for kind in (edfsemi.Fit, edfsemi.Estimate) for name in dir(kind) if not name.startswith("_")}
    assert names <= set(re.findall(r"\w+", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")))
