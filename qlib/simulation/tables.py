"""A small table that shows as text or as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple


class Table(NamedTuple):
    """The first column is aligned left and the others right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        rows = [self.header, *self.rows]
        widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join([self.title, *lines, *self.notes])

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            sides = ["left"] + ["right"] * (len(row) - 1)
            style = "padding:0.2em 0.7em;white-space:nowrap"
            cells = (
                f'<{tag} style="text-align:{side};{style}">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        notes = "".join(f"<p><em>{escape(note)}</em></p>" for note in self.notes)
        return (
            f'<div class="qlib-table" style="overflow-x:auto"><p>{escape(self.title)}</p>'
            '<table class="dataframe" style="margin-left:0;font-variant-numeric:tabular-nums">'
            f"<thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>{notes}</div>"
        )


class ShownAsTable:
    """Gives a class both displays from its ``_table()``."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
