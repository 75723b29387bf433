"""How large a file may be. Each limit is checked before the memory is spent."""

import io
import re
import zipfile

from estimator.messages import InputError

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 30_000_000


def check_size(rows: int, columns: int, place: str) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                place,
                f"the table spans {count:,} {what}, over the limit of {limit:,}. Split it, "
                "or delete what is unused.",
            )


def check_workbook(content: bytes, place: str) -> None:
    """A small xlsx or ods can unpack to gigabytes, or span a billion cells with one in a far corner."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_UNPACKED_BYTES:
            raise InputError(
                place,
                f"it unpacks to {size / 1e6:,.0f} MB, over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
                "Save it as CSV.",
            )
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                check_size(*_xlsx_extent(archive, name), place)
            elif name == "content.xml":
                for table in re.split(rb"<table:table ", archive.read(name)):
                    check_size(*_ods_extent(table), place)


def _xlsx_extent(archive: zipfile.ZipFile, name: str) -> tuple[int, int]:
    """Of the cells that hold something. Only columns past Z are looked for, which keeps this quick."""
    rows, columns, tail = 0, 1, b""
    with archive.open(name) as file:
        while chunk := file.read(1 << 23):
            text, tail = tail + chunk, chunk[-200:]
            for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"(?: [^>]*[^/>])?>', text)):
                columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))))
            last = text.rfind(b' r="', 0, max(text.rfind(b"</c>"), text.rfind(b":c>"), 0))
            if last >= 0 and (found := re.match(rb' r="[A-Z]*(\d+)"', text[last : last + 20])):
                rows = max(rows, int(found[1]))
    return rows, columns


def _ods_extent(table: bytes) -> tuple[int, int]:
    rows = columns = row = column = 0
    for kind, attributes in re.findall(rb"<table:(?:covered-)?table-(row|cell)\b([^>]*)>", table):
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeated[1]) if repeated else 1
        row, column = (row + count, 0) if kind == b"row" else (row, column + count)
        if b"value-type" in attributes:
            rows, columns = row, max(columns, column)
    return rows, columns
