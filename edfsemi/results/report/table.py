"""A finished table, and how it is written as text, Markdown, HTML and LaTeX."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest

import pandas as pd

from edfsemi.errors import DataWarning, warn
from edfsemi.results.report.markup import beyond_pdflatex, latex, markdown, markdown_paragraph

WIDTH = 100
_PAGE = 65  # the characters that are sure to fit across a page of LaTeX
_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
_GAP = "  "
_NUMBER = re.compile(r"([<>]?-?[\d,]*)(\S*)(.*)")
_MINUS = re.compile(r"(?<!e)-(?=\d)")


@dataclass(frozen=True)
class Row:
    """A label and its cells. One without cells heads the deeper rows that follow."""

    label: str
    cells: tuple[str, ...] = ()
    depth: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table that is ready for a paper. Print it, let a notebook show it, or write it in one of three formats.

    Its cells are text, and no label is ever read as markup.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("poisson")
    >>> table = edfsemi.fit(design.formula, design.sample(500), "a", "poisson").effect(scale="ratio").summary()
    >>> list(table.to_frame().columns)
    ['Estimate (95% CI)', 'p']
    """

    _title: str
    _stub: str  # the heading of the labels
    _columns: tuple[str, ...]
    _rows: tuple[Row, ...]
    _notes: tuple[str, ...] = ()
    _spanners: tuple[str, ...] = ()  # for each column, the heading that it shares with its neighbours
    _decimal: bool = True  # whether a column's cells are of one kind, so that their decimal points belong in line

    def to_frame(self) -> pd.DataFrame:
        """The cells as a data frame of text, for a spreadsheet.

        Returns
        -------
        DataFrame
        """
        path: list[str] = []
        cells = []
        for row in self._rows:
            path[row.depth :] = [row.label]
            if row.cells:
                cells.append((": ".join(path), row.cells))
        index = pd.Index([label for label, _ in cells], name=self._stub or None)
        columns = pd.MultiIndex.from_arrays([self._spanners, self._columns]) if self._spanners else self._columns
        return pd.DataFrame([row for _, row in cells], index, columns)

    def to_markdown(self) -> str:
        """A pipe table, between its title and its notes.

        Returns
        -------
        str
        """
        columns = [f"{over}: {name}" if over else name for over, name in zip_longest(self._spanners, self._columns)]
        lines = [[markdown(name) for name in (self._stub, *columns)]]
        lines += [["&emsp;" * row.depth + markdown(row.label), *map(markdown, self._cells(row))] for row in self._rows]
        first, *rest = (max(3, *map(len, column)) for column in zip(*lines))
        lines.insert(1, [":".ljust(first, "-"), *(":".rjust(width, "-") for width in rest)])
        body = "\n".join(f"| {' | '.join([x[0].ljust(first), *map(str.rjust, x[1:], rest)])} |" for x in lines)
        title = [f"**{markdown(self._title)}**"] if self._title else []
        return "\n\n".join([*title, body, *map(markdown_paragraph, self._notes)]) + "\n"

    def to_html(self) -> str:
        """A ``<table>`` with its caption and notes, which a word processor can paste.

        Returns
        -------
        str
        """

        def cell(tag: str, text: str, side: str = "right", more: str = "", depth: int = 0) -> str:
            style = f"text-align: {side}; padding: 0.2em 0.6em 0.2em {0.6 + 1.2 * depth:g}em"
            style += "; font-weight: normal" if 'scope="row"' in more else ""
            return f'<{tag}{more} style="{style}">{html.escape(text)}</{tag}>'

        def line(cells: list[str]) -> str:
            return f"<tr>{''.join(cells)}</tr>"

        # These classes keep a notebook from typesetting a label with dollar signs.
        parts = ['<table class="tex2jax_ignore mathjax_ignore" style="border-collapse: collapse">']
        parts += [f'<caption style="text-align: left">{html.escape(self._title)}</caption>'] if self._title else []
        parts.append('<thead style="border-top: 1px solid; border-bottom: 1px solid">')
        if self._spanners:
            parts.append(line(["<td></td>", *(cell("th", s, "center", f' colspan="{n}"') for s, n in self._spans())]))
        parts.append(line([cell("th", self._stub, "left"), *(cell("th", name) for name in self._columns)]))
        parts += ["</thead>", '<tbody style="border-bottom: 1px solid; white-space: nowrap">']
        for row in self._rows:
            numbers = [cell("td", _MINUS.sub("\N{MINUS SIGN}", text)) for text in self._cells(row)]
            parts.append(line([cell("th", row.label, "left", ' scope="row"', row.depth), *numbers]))
        parts.append("</tbody>")
        if self._notes:
            notes = cell("td", " ".join(self._notes), "left", f' colspan="{1 + len(self._columns)}"')
            parts.append(f'<tfoot style="font-size: smaller">{line([notes])}</tfoot>')
        return "\n".join([*parts, "</table>"]) + "\n"

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A ``table`` with its caption and notes. It needs the package ``booktabs``, and ``graphicx`` if it is wide.

        Greek letters, accents and common symbols become commands. Other scripts are left as they are, with a warning
        that they need XeLaTeX or LuaLaTeX.

        Parameters
        ----------
        caption : str, optional
            Your own, in LaTeX, in place of the title.
        label : str, optional
            The name to refer to it by.

        Returns
        -------
        str
        """

        def line(cells: list[str]) -> str:
            return " & ".join(cells) + r" \\"

        def heading(name: str, width: int) -> str:
            lines = [latex(part) for part in _wrapped(name, max(width, 12))]
            stacked = r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(lines) + r"\end{tabular}"
            return stacked if len(lines) > 1 else latex(name)

        widths = [max(map(len, column)) for column in zip(*map(self._cells, self._rows))]
        parts = [r"\begin{table}[htbp]", r"\centering"]
        own = caption or ""
        caption = latex(self._title).replace(" = ", "~=~") if caption is None else caption
        parts += [rf"\caption{{{caption}}}" + rf"\label{{{label}}}" * bool(label), r"\smallskip"] if caption else []
        wide = sum(max(width, 8) + 2 for width in widths) + max(len(row.label) for row in self._rows) > _PAGE
        parts += [r"\small\setlength{\tabcolsep}{4pt}", _TO_FIT + "{%"] if wide else []
        parts += [rf"\begin{{tabular}}{{l{'r' * len(self._columns)}}}", r"\toprule"]
        if self._spanners:
            parts.append(line(["", *(rf"\multicolumn{{{n}}}{{c}}{{{latex(over)}}}" for over, n in self._spans())]))
            start, rules = 2, ""
            for over, count in self._spans():
                rules += rf"\cmidrule(lr){{{start}-{start + count - 1}}}" if over else ""
                start += count
            parts.append(rules)
        parts += [line([latex(self._stub), *map(heading, self._columns, widths)]), r"\midrule"]
        for row in self._rows:
            numbers = [_MINUS.sub("$-$", latex(text)) for text in self._cells(row)]
            parts.append(line([r"\quad " * row.depth + latex(row.label), *numbers]))
        parts += [r"\bottomrule", r"\end{tabular}" + "}" * wide]
        parts += [rf"\par\smallskip{{\footnotesize {latex(' '.join(self._notes))}\par}}"] if self._notes else []
        source = "\n".join([*parts, r"\end{table}"]) + "\n"
        if unset := beyond_pdflatex(source.replace(own, "", 1)):
            warn(
                DataWarning(
                    f"pdflatex cannot set {''.join(unset[:10])!r}. Compile this table with XeLaTeX or LuaLaTeX, and "
                    "choose a font that has those characters with the package fontspec."
                )
            )
        return source

    def __repr__(self) -> str:
        labels = ["  " * row.depth + row.label for row in self._rows]
        first = max(_width(self._stub), *(_width(label) for label, row in zip(labels, self._rows) if row.cells))
        columns = [_aligned(column, self._decimal) for column in zip(*map(self._cells, self._rows))]
        heads = [[name] for name in self._columns]
        if first + sum(len(_GAP) + max(len(c[0]), len(name)) for c, name in zip(columns, self._columns)) > WIDTH:
            heads = [_wrapped(name, max(len(column[0]), 8)) for column, name in zip(columns, self._columns)]
        widths = [max(len(column[0]), *map(_width, head)) for column, head in zip(columns, heads)]

        def line(label: str, cells: tuple[str, ...]) -> str:
            padded = [_padding(cell, width) + cell for cell, width in zip(cells, widths)]
            return _GAP.join([label + _padding(label, first), *padded]).rstrip()

        lines = textwrap.wrap(self._title, WIDTH, break_on_hyphens=False)
        if self._spanners:
            left = iter(widths)
            spans = [(over, sum(next(left) + len(_GAP) for _ in range(n)) - len(_GAP)) for over, n in self._spans()]
            lines.append(_GAP.join([" " * first, *(f" {over} ".center(size, "-") for over, size in spans)]))
        upwards = list(zip_longest([self._stub], *(head[::-1] for head in heads), fillvalue=""))
        lines += [line(stub, tuple(names)) for stub, *names in reversed(upwards)]
        lines.append("-" * (first + sum(widths) + len(_GAP) * len(widths)))
        lines += map(line, labels, zip(*columns))
        return "\n".join([*lines, *(textwrap.fill(note, WIDTH) for note in self._notes)])

    def _repr_html_(self) -> str:
        return self.to_html()

    def _cells(self, row: Row) -> tuple[str, ...]:
        return row.cells or ("",) * len(self._columns)

    def _spans(self) -> list[tuple[str, int]]:
        return [(over, len(list(columns))) for over, columns in groupby(self._spanners)]


def annotated(table: Table, title: str, notes: Sequence[str]) -> Table:
    """With more notes, and with this title unless it has one."""
    return replace(table, _title=table._title or title, _notes=(*table._notes, *notes))


def _aligned(cells: tuple[str, ...], decimal: bool) -> list[str]:
    """Cells of one width, and if ``decimal``, with their first numbers' points and their brackets in line."""
    if not decimal:
        return [cell.rjust(max(map(len, cells))) for cell in cells]
    parts = [found.groups() for found in map(_NUMBER.fullmatch, cells) if found]
    whole, fraction, rest = (max(map(len, part)) for part in zip(*parts))
    return [a.rjust(whole) + b.ljust(fraction) + c.ljust(rest) for a, b, c in parts]


def _wrapped(text: str, width: int) -> list[str]:
    """A heading's lines, with "(95% CI)" kept whole."""
    lines = textwrap.wrap(text.replace("% CI", "%\0CI"), width, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines] or [""]


def _width(text: str) -> int:
    """The columns that text takes in a terminal, where a Chinese character has two and an accent has none."""
    shown = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in shown)


def _padding(text: str, width: int) -> str:
    return " " * (width - _width(text))
