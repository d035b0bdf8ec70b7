"""Show headings, sentences and tables, as text or as HTML."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from edfsemi.results.report.table import WIDTH, Table
from edfsemi.results.words import label_text


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, with sentences and then a data frame under it."""

    heading: str
    sentences: tuple[str, ...] = ()
    table: pd.DataFrame | None = None


class Displayed:
    """Gives a result the same content in a terminal and in a notebook."""

    def _sections(self) -> Iterator[Section | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(repr(part) if isinstance(part, Table) else _text(part) for part in self._sections())

    def _repr_html_(self) -> str:
        parts = [part.to_html() if isinstance(part, Table) else _html(part) for part in self._sections()]
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _text(section: Section) -> str:
    lines = textwrap.wrap(section.heading, WIDTH)
    lines += ["=" * max(map(len, lines))] if lines else []
    lines += [textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in section.sentences]
    if section.table is not None:
        lines.append(_compact(section.table).to_string(max_rows=60))
    return "\n".join(line.rstrip() for line in "\n".join(lines).splitlines())


def _html(section: Section) -> str:
    parts = [f"<h4>{html.escape(section.heading)}</h4>"] if section.heading else []
    parts += [f"<p>{'<br>'.join(map(html.escape, section.sentences))}</p>"] if section.sentences else []
    if section.table is not None:
        parts.append(_compact(section.table).to_html(max_rows=60, border=0))
    return "\n".join(parts)


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    """Round the doses in an index, and move its name up beside the columns' names."""
    table = table.rename(index=label_text)
    if table.index.nlevels == 1 and table.index.name is not None:
        table = table.rename_axis(index=None, columns=table.index.name)
    return table
