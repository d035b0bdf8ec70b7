import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from edfsemi import DataWarning
from edfsemi.results.report import markup
from edfsemi.results.report.table import Row, Table
from tests.support import no_warnings

MARKUP = ["# of visits", "> 65", "- 5", "+ x", "1. first", "12) last", "---", "===", "<1a@b.c>", "*a*_b_ ^c^ |`d`"]


def table_of(labels):
    return Table(" ".join(labels[:9]), "", ("n",), tuple(Row(label, (label,)) for label in labels), tuple(labels[:50]))


@pytest.mark.parametrize("text", MARKUP)
def test_markdown_shows_text_as_it_is_in_every_place(text):
    page = MarkdownIt("commonmark").enable("table").render(table_of([text]).to_markdown())
    title, table, note = ElementTree.fromstring(f"<div>{page}</div>")
    assert [each.text for each in (title[0], *table.iter("td"), note)] == [text] * 4
    assert note.tag == "p"


def test_latex_has_commands_for_greek_symbols_and_accents():
    assert markup.latex("ε4 ≠ β\u0302") == r"$\varepsilon$4 $\neq$ $\hat{\beta}$"
    assert markup.latex("PM₂ m⁻³ ½") == r"PM\textsubscript{2} m\textsuperscript{$-$3} 1/2"
    assert markup.latex("Nguyễn Mu\u0308ller\u200b") == r"Nguy\~{\^{e}}n Müller"


def test_other_scripts_are_kept_with_a_warning_and_line_up_as_text():
    table = table_of(["東京", "Київ", "Oslo"])
    with pytest.warns(DataWarning, match="cannot set '東京Київ'.*XeLaTeX"):
        assert "Київ & " in table.to_latex()
    lines = repr(Table("", "", ("n",), (Row("東京", ("1",)), Row("Oslo", ("2",))))).splitlines()
    assert lines[-2:] == ["東京  1", "Oslo  2"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_pdflatex_sets_every_character_that_gets_no_warning(tmp_path):
    every = [f"x{character}" for character in map(chr, [*range(0x20, 0x2C00), *range(0xFB00, 0xFF60)])]
    labels = [label for label in every if not markup.beyond_pdflatex(markup.latex(label))]
    with no_warnings():
        tables = [table_of(labels[start : start + 9]).to_latex() for start in range(0, len(labels), 9)]
    body = r"\clearpage ".join(tables)
    source = rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "t.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-500:]
    assert len(labels) > 1000
