"""Run the code in the README and the manual. As a script, it rewrites the results and the pictures that they show.

    python -m tests.pages [PAGE ...]

A ``text`` block shows what the ``python`` block before it printed. A picture that a page saves as ``NAME.png`` and
links to as ``images/NAME.png`` is kept there. A block with a ``title`` is a file of that name.
"""

import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib

from tests import actg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def run(page):
    """Run a page in the current folder, and give each ``text`` block with what belongs in it."""
    namespace, printed = {"__name__": "__main__"}, ""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, title, code = block.groups()
        if language == "python" and actg.FILE.name in code:
            actg.supply()
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(code, str(page), "exec"), namespace)
            printed = output.getvalue()
        elif language == "text":
            yield block, printed
        elif code == "pip install .\n" and Path("pyproject.toml").exists():
            options = ["--quiet", "--no-index", "--no-build-isolation", "--target", "site"]
            subprocess.run([sys.executable, "-m", "pip", "install", *options, "."], check=True, capture_output=True)
            sys.path.insert(0, str(Path("site").resolve()))


def pictures(page, folder):
    """Each picture that the page has drawn in a folder and shows, with the place where it is kept."""
    text = page.read_text(encoding="utf-8")
    drawn = [path for path in folder.glob("*.png") if f"images/{path.name})" in text]
    return [(path, ROOT / "docs" / "images" / path.name) for path in drawn]


def rewrite(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(run(page))):
            text = text[: block.start(3)] + printed.rstrip("\n") + "\n" + text[block.end(3) :]
        for drawn, kept in pictures(page, Path(folder)):
            shutil.copy(drawn, kept)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    matplotlib.rcParams.update({"savefig.dpi": 130, "figure.max_open_warning": 0})
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if actg.is_lacking(page):
            print(f"{page.name} is left as it is, for want of {actg.FILE}")
            continue
        print(page.name, flush=True)
        rewrite(page)
