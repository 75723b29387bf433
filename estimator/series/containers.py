"""From a file of any supported kind, or a DataFrame, to sheets of text."""

import datetime as dt
import io
import itertools
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimator.files.text import decode, read_bytes
from estimator.messages import InputError, Note, quote, suggest
from estimator.series.cells import Cells, Sheet
from estimator.series.delimited import read_delimited
from estimator.series.limits import MAX_BYTES, check_size, check_workbook
from estimator.series.settings import DataSettings
from estimator.series.table import find_name

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class TextFile:
    """A file that is in memory already."""

    name: str
    text: str

    def __str__(self) -> str:
        return self.name


def open_sheets(
    source: Path | pd.DataFrame | TextFile, settings: DataSettings, place: str
) -> tuple[list[Sheet], list[Note]]:
    """The kind of file is told from its content, not from its name."""
    if isinstance(source, pd.DataFrame):
        return [_from_frame(source, place)], []
    if isinstance(source, TextFile):
        return [read_delimited(source.text, place, settings.separator)], []
    content = read_bytes(source, MAX_BYTES)
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _from_workbook(content, settings, place), []
    if content.startswith(_PARQUET):
        return [_from_parquet(content, place)], []
    text, guessed = decode(content, place, settings.encoding)
    del content
    message = f"{place} is not Unicode, and was read as {guessed}. If names look wrong, set encoding."
    return [read_delimited(text, place, settings.separator)], [
        Note("encoding_assumed", message)
    ] if guessed else []


def _as_text(value: Any) -> str:
    """A typed fraction gets an exponent, so that 1.204 is never taken for a thousand and more."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    return f"{value.year:04}-{value.month:02}-{value.day:02}" if isinstance(value, dt.date) else str(value)


def _from_frame(frame: pd.DataFrame, place: str) -> Sheet:
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    check_size(len(frame), len(frame.columns), place)
    levels = frame.columns.nlevels
    columns = []
    for index, name in enumerate(frame.columns):
        heading = pa.array(
            [
                _as_text(part).removesuffix("e0") if isinstance(part, float) else _as_text(part)
                for part in (name if levels > 1 else [name])
            ],
            pa.string(),
        )
        columns.append(Cells.joined([Cells.of(heading), _from_column(frame.iloc[:, index])]))
    return Sheet("", np.arange(1 - levels, len(frame) + 1), columns)


def _from_column(column: pd.Series) -> Cells:
    if column.dtype.kind in "iuf":
        text = pc.cast(pa.array(column, from_pandas=True), pa.string())
        return Cells.of(pc.replace_substring_regex(text, r"^([^e]*\.[^e]*)$", r"\1e0"))
    codes, distinct = pd.factorize(
        column.astype(str) if column.map(type).isin([list, dict]).any() else column
    )
    return Cells.of([*map(_as_text, distinct), ""])[codes]


def _from_parquet(content: bytes, place: str) -> Sheet:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns, place)
        return _from_frame(file.read().to_pandas(), place)
    except (pa.ArrowException, OSError) as error:
        raise InputError(place, f"the Parquet file is damaged ({error}). Export it again.") from None


def _from_workbook(content: bytes, settings: DataSettings, place: str) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(_ZIP):
            check_workbook(content, place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if settings.sheet:
            for wanted in settings.sheet:
                if find_name(wanted, book.sheet_names) is None:
                    raise InputError(
                        place, f"there is no sheet {quote(wanted)}. {suggest(wanted, book.sheet_names)}"
                    )
            names = [str(find_name(wanted, book.sheet_names)) for wanted in settings.sheet]
        sheets: list[Sheet] = []
        for name in names:
            sheets.append(_from_worksheet(name, book.get_sheet_by_name(name), place))
            check_size(sum(len(sheet.rows) for sheet in sheets), len(sheets[-1].columns), place)
        return sheets
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise InputError(
            place,
            f"cannot open the workbook ({error}). Remove any password, and save it again as xlsx or CSV.",
        ) from None


def _from_worksheet(name: str, worksheet: Any, place: str) -> Sheet:
    if worksheet.start is None:
        return Sheet(name, np.empty(0, dtype=int), [])
    check_size(worksheet.height, worksheet.width, f"{place}, sheet {name}")
    rows, parts = worksheet.iter_rows(), []
    while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
        parts.append(
            [pa.array(list(map(_as_text, cells)), pa.string()) for cells in zip(*chunk, strict=True)]
        )
    columns = [Cells.of(pa.chunked_array(column)) for column in zip(*parts, strict=True)]
    last = worksheet.end[0] + 1
    return Sheet(name, np.arange(last - len(columns[0]), last) + 1, columns)
