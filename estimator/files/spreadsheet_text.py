"""CSV that a spreadsheet opens without running users' text as a formula."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

CHUNK_ROWS = 100_000

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def defuse(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def restore(text: str) -> str:
    """Undo `defuse`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def to_csv(frame: "pd.DataFrame") -> str:
    return "".join(csv_chunks(frame))


def csv_chunks(frame: "pd.DataFrame") -> Iterator[str]:
    """Dates are ISO, numbers keep every digit, and a missing value is an empty cell."""
    import pyarrow as pa
    import pyarrow.compute as pc

    yield ",".join(map(_cell, frame.columns)) + "\n"
    for first in range(0, len(frame), CHUNK_ROWS):
        columns = []
        for _, column in frame.iloc[first : first + CHUNK_ROWS].items():
            codes, distinct = column.factorize()
            if column.dtype.kind in "fM":
                texts = pa.array(distinct.to_numpy())
                texts = (texts.cast(pa.date32()) if column.dtype.kind == "M" else texts).cast(pa.string())
            else:
                texts = pa.array(list(map(_cell, distinct)), pa.string())
            columns.append(pa.concat_arrays([pa.array([""]), texts]).take(codes + 1))
        yield "\n".join(pc.binary_join_element_wise(*columns, ",").to_pylist()) + "\n"


def _cell(value: object) -> str:
    text = str(defuse(value))
    # A semicolon or a tab is the separator where some spreadsheets are set up.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
