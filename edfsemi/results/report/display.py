"""Show headings, sentences and tables, as text or as HTML."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from edfsemi.results.report.table import WIDTH, Table, annotated
from edfsemi.results.words import label_text


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, with sentences and then a data frame under it. It may point to ``more`` calls."""

    heading: str
    sentences: tuple[str, ...] = ()
    table: pd.DataFrame | None = None
    more: tuple[str, ...] = ()
    label: str = ""  # for a list, what calls out each item where the heading is not shown

    @property
    def on_screen(self) -> tuple[str, ...]:
        lines = tuple(f"- {sentence}" for sentence in self.sentences) if self.label else self.sentences
        return (*lines, f"More: {', '.join(self.more)}.") if self.more else lines


class Displayed:
    """Gives a result the same content in a terminal and in a notebook."""

    def _sections(self) -> Iterator[Section | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(repr(part) if isinstance(part, Table) else _text(part) for part in self._sections())

    def _repr_html_(self) -> str:
        parts = [part.to_html() if isinstance(part, Table) else _html(part) for part in self._sections()]
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


class Written(Displayed):
    """A result whose tables can also be written for a paper, with its sentences as their notes."""

    def to_latex(self) -> str:
        """A ``table`` for each of the tables. They need the package ``booktabs``, and ``graphicx`` if they are wide.

        Returns
        -------
        str
        """
        return "\n".join(table.to_latex() for table in self._for_a_paper())

    def to_markdown(self) -> str:
        """The tables in Markdown.

        Returns
        -------
        str
        """
        return "\n".join(table.to_markdown() for table in self._for_a_paper())

    def to_html(self) -> str:
        """The tables in HTML, which a word processor can paste.

        Returns
        -------
        str
        """
        return "\n".join(table.to_html() for table in self._for_a_paper())

    def _for_a_paper(self) -> list[Table]:
        """A table takes the heading before it, and the sentences since the last table. The last takes the rest."""
        tables, heading, notes = list[Table](), "", list[str]()
        for part in self._sections():
            if isinstance(part, Table):
                tables.append(annotated(part, f"{heading} (continued)" if tables else heading, notes))
                notes = []
            else:
                heading = part.heading or heading
                notes += [part.label + sentence for sentence in part.sentences]
        return [*tables[:-1], annotated(tables[-1], "", notes)]


def _text(section: Section) -> str:
    lines = textwrap.wrap(section.heading, WIDTH)
    lines += ["=" * max(map(len, lines))] if lines else []
    lines += [textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in section.on_screen]
    if section.table is not None:
        lines.append(_compact(section.table).to_string(max_rows=60))
    return "\n".join(line.rstrip() for line in "\n".join(lines).splitlines())


def _html(section: Section) -> str:
    parts = [f"<h4>{html.escape(section.heading)}</h4>"] if section.heading else []
    parts += [f"<p>{'<br>'.join(map(html.escape, section.on_screen))}</p>"] if section.on_screen else []
    if section.table is not None:
        parts.append(_compact(section.table).to_html(max_rows=60, border=0))
    return "\n".join(parts)


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    """Round the doses in an index, and move its name up beside the columns' names."""
    table = table.rename(index=label_text)
    if table.index.nlevels == 1 and table.index.name is not None:
        table = table.rename_axis(index=None, columns=table.index.name)
    return table
