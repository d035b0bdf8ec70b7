"""Run every code block of the manual, and every example."""

import inspect
import re
import runpy
import sys

import pytest
from matplotlib import pyplot

import edfsemi
from tests import actg
from tests.pages import BLOCK, PAGES, ROOT, pictures, run

NUMBER = re.compile(r"-?\d+(?:,\d{3})*\.?\d*(?:e-?\d+)?")

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")], ids=lambda page: page.name
)
def test_code_blocks_run_and_print_what_the_page_shows(page, tmp_path):
    """If a change of the numbers is meant, ``make results`` rewrites the pages."""
    results = list(run(page))
    if actg.is_lacking(page):
        pytest.skip(f"The code ran on made-up rows. Its results are checked only with {actg.FILE}.")
    for block, printed in results:
        words = [re.sub("[-=<>]", " ", NUMBER.sub("", text)).split() for text in (printed, block[3])]
        assert words[0] == words[1]
        # Another processor rounds differently, which can tip a learner's choice of terms.
        for found, shown in zip(NUMBER.findall(printed), NUMBER.findall(block[3])):
            last_digit = 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
            found, shown = (float(text.replace(",", "")) for text in (found, shown))
            assert found == pytest.approx(shown, rel=0.01, abs=max(1e-3, 1.01 * last_digit))
    assert all(shown.exists() for _, shown in pictures(page, tmp_path))


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_print_finite_results(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(example), "picture.png"])
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"95% CI|95% interval|standard error \d", printed)
    assert not re.search(r"\b(nan|inf)\b", printed, re.IGNORECASE)


def test_the_demo_is_the_readmes_study():
    shown = BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8"))
    demo = (ROOT / "examples" / "hiv_incentives.py").read_text(encoding="utf-8").rpartition('"""')[2]
    assert [demo.strip()] == [code.strip() for language, _, code in shown if language == "python"]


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
