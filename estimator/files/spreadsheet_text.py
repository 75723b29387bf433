"""CSV that a spreadsheet opens without running users' text as a formula."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def defuse(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def restore(text: str) -> str:
    """Undo `defuse`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def to_csv(frame: "pd.DataFrame") -> str:
    safe = frame.rename(columns=defuse)
    for name in safe.select_dtypes(exclude=["number", "datetime", "bool"]):
        safe[name] = safe[name].map({cell: defuse(cell) for cell in safe[name].unique()})
    return str(safe.to_csv(index=False, lineterminator="\n", float_format=_number))


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
