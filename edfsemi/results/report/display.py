"""Show headings, sentences and tables, as text or as HTML."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

_WIDTH = 96


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, with sentences and then a table under it."""

    heading: str
    sentences: tuple[str, ...] = ()
    table: pd.DataFrame | None = None


class Displayed:
    """Gives a result the same content in a terminal and in a notebook."""

    def _sections(self) -> Iterator[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        blocks = []
        for section in self._sections():
            lines = textwrap.wrap(section.heading, _WIDTH)
            lines.append("-" * max(map(len, lines)))
            lines += [textwrap.fill(text, _WIDTH, subsequent_indent="  ") for text in section.sentences]
            if section.table is not None:
                lines.append(_compact(section.table).to_string(float_format=_number, max_rows=40))
            blocks.append("\n".join(line.rstrip() for line in "\n".join(lines).splitlines()))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        parts = []
        for section in self._sections():
            parts.append(f"<h4>{html.escape(section.heading)}</h4>")
            parts += [f"<p>{html.escape(text)}</p>" for text in section.sentences]
            if section.table is not None:
                parts.append(_compact(section.table).to_html(float_format=_number, max_rows=40, border=0))
        return "<div>\n" + "\n".join(parts) + "\n</div>"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    """Round the doses in an index, and move its name up beside the columns' names."""
    table = table.rename(
        index=lambda label: f"{label:.{6 if abs(label) < 1000 else 10}g}" if isinstance(label, float) else label
    )
    if table.index.nlevels == 1 and table.index.name is not None:
        table = table.rename_axis(index=None, columns=table.index.name)
    return table
