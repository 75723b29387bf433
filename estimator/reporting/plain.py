"""Tables and notes as plain text, for a terminal or a log."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from estimator.messages import Note, printable
from estimator.reporting.words import Words
from estimator.result.codes import level

WIDTH = 100
number = Words().number


def table(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Columns lined up, the first `left` of them to the left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(w) if i < left else cell.rjust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def frame_table(frame: Any, left: int = 1) -> str:
    """A DataFrame, with an infinite end of an interval shown as open."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "open" if math.isinf(value) else number(value, 4 if abs(value) >= 1 else 3)
        return (
            "-" if value is None else {True: "yes", False: "no"}[value] if isinstance(value, bool) else value
        )

    return table(
        [
            list(frame.columns),
            *([cell(value) for value in row] for row in frame.astype(object).to_numpy().tolist()),
        ],
        left,
    )


def note_lines(notes: Iterable[Note]) -> list[str]:
    def line(note: Note) -> str:
        text = (
            f"{'Note' if level(note.code) == 'note' else 'Warning'} [{note.code}]: {printable(note.message)}"
        )
        return textwrap.fill(
            text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )

    return [line(note) for note in notes]
