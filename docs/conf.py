"""The manual as a site. Its pages are the Markdown files here, and nothing in it is fetched from the network."""

import re
from pathlib import Path

import edfsemi

# A page that is not named here goes under "More", and a name with no page is passed over.
NAVIGATION = {
    "Start": ["getting-started", "other-tools", "data", "estimands", "reports"],
    "Worked studies": ["study-binary", "study-dose", "study-survey", "trials", "survival"],
    "Guide": ["dose-curves", "real-studies", "recipes", "diagnostics", "models", "networks", "large-data"],
    "Extend": ["adding-a-family", "own-estimands", "architecture"],
    "Theory": ["theory", "theory-studies", "references"],
    "Evidence": ["coverage", "benchmarks", "speed", "paper-experiments", "limits"],
    "Reference": ["reference", "api/fit", "api/results", "api/models", "api/families", "api/arrays", "api/simulate"],
}

project, release = "edfsemi", edfsemi.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # so that prices stay text
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True
suppress_warnings = ["ref.python"]  # a word of a type, as in "shape (n, nodes)", may be several objects' name
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme, html_title = "furo", "edfsemi"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_show_copyright = html_copy_source = False


def _navigation(pages):
    named = {name for names in NAVIGATION.values() for name in names}
    for caption, names in (NAVIGATION | {"More": sorted(pages - named - {"index"})}).items():
        if present := [name for name in names if name in pages]:
            yield "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *present, "```"])


def _prepare(app, name, source):
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        source[0] = "\n\n".join([readme.replace("](docs/", "]("), *_navigation(set(app.env.found_docs))])
    source[0] = re.sub(r'^```(\w+) title="(.+)"$', r"```{code-block} \1\n:caption: \2\n", source[0], flags=re.MULTILINE)


def setup(app):
    app.connect("source-read", _prepare)
