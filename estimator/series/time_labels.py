"""What one cell says about time: a date, or part of one such as a month or a week."""

import datetime as dt
import functools
import re
from typing import NamedTuple

from estimator.series.vocabulary import MONTHS, WEEKDAYS

# How a label was written, which decides whether its day and month may be the other way round.
FIXED, SLASHED, ISO = 0, 1, 2
SERIALS = range(20_000, 73_051)  # days since 1899-12-30, from 1954 to 2099

_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_WEEK = {"w", "wk", "week", "ew", "epiweek", "minggu", "mg", "mgg", "pekan"}
_QUARTER = {"q", "qtr", "quarter", "tw", "triwulan", "kuartal"}
_IDLE = {
    "ke",
    "of",
    "st",
    "nd",
    "rd",
    "th",
    "tahun",
    "thn",
    "year",
    "bulan",
    "bln",
    "month",
    "epi",
    "tgl",
    "tanggal",
}
_CLOCK = re.compile(
    r"(?:,? |t)\d{1,2}[:.]\d{2}(?:[:.]\d{2}(?:\.\d+)?)? ?(?:[ap]m|z|utc|wi[bt]a?|[-+]\d{2}:?\d{2})?$"
)
_RANGE = re.compile(r"(.{6,}?)(?: (?:-|–|to|s/d|s\.d\.?|sampai) |(?<=-\d\d)/(?=\d{4}-))(.{6,})")


class Label(NamedTuple):
    """Zero for a part that is not given. A SLASHED date is stored day first, which it may not be."""

    year: int = 0
    month: int = 0
    day: int = 0
    week: int = 0
    quarter: int = 0
    form: int = FIXED


def split_range(text: str) -> tuple[str, str] | None:
    found = _RANGE.fullmatch(text.lower()) if len(text) < 80 else None
    ends = [parse_label(end) for end in found.groups()] if found else []
    return (found[1], found[2]) if found and all(end and end.year and end.day for end in ends) else None


def _year(text: str) -> int:
    """Zero if it cannot be one."""
    if len(text) == 2:
        return int(text) + (2000 if int(text) < 60 else 1900)
    return int(text) if len(text) == 4 and 1800 <= int(text) <= 2200 else 0


@functools.lru_cache(maxsize=4096)
def parse_label(text: str, role: str | None = None) -> Label | None:
    """`role` is what the heading says that the column holds, which gives bare numbers their meaning."""
    if len(text) > 60:
        return None
    text = _CLOCK.sub("", text.lower().lstrip("'").replace("jum'at", "jumat")).strip()
    # A spreadsheet's serial number of a day may carry the time of day as its fraction.
    if found := re.fullmatch(r"([0-9]+)(?:[.,]0*)?|([0-9]{5})[.,][0-9]+(?:e0)?", text):
        return _bare_number(found[1] or found[2], role)
    if re.fullmatch(r"-[0-9.,]+|[0-9]*[.,][0-9]+e0", text):
        return None
    if not re.fullmatch(r"[a-z0-9 ,./'’()_\-–]+", text):
        return None
    parts = re.findall(r"[a-z]+|[0-9]+", text)
    if (
        len(parts) > 3
        and parts[0] in WEEKDAYS
        and (
            parts[0] != "minggu"
            or any(p in MONTHS for p in parts)
            or (len(parts) == 4 and parts[1].isdigit() and parts[2].isdigit())
        )
    ):
        parts = parts[1:]
    parts = [_ROMAN.get(part, part) for part in parts if part not in _IDLE]
    words, numbers = [p for p in parts if p.isalpha()], [p for p in parts if p.isdigit()]
    if not words and numbers and not re.search("[a-z]", text):
        return _numeric(numbers, role)
    if not words:
        unit = (
            "month"
            if re.search("bulan|bln|month", text)
            else "day"
            if re.search("tgl|tanggal", text)
            else role
        )
        return (
            _bare_number(numbers[0], unit)
            if len(numbers) == 1
            else _numeric(numbers, unit)
            if numbers
            else None
        )
    if len(words) > 1:
        return None
    if words[0] in MONTHS:
        return _with_month_name(MONTHS[words[0]], numbers, parts[0].isalpha(), text)
    # 2021M01 is a month to statistics offices, and M1 a week (minggu) to Indonesian ones.
    if words[0] == "m" and len(numbers) == 2 and len(numbers[0]) == 4 and role != "week":
        return _numeric(numbers, "month")
    unit = (
        "week"
        if words[0] in _WEEK
        else "quarter"
        if words[0] in _QUARTER
        else role
        if words[0] == "m"
        else None
    )
    if unit not in ("week", "quarter", "month") or not 0 < len(numbers) < 3:
        return None
    label = _numeric(numbers, unit) if len(numbers) == 2 else _bare_number(numbers[0], unit)
    return label._replace(form=ISO) if label and re.fullmatch(r"\d{4}-w\d\d", text) else label


def _bare_number(digits: str, role: str | None) -> Label | None:
    value = int(digits)
    if len(digits) == 4 and _year(digits) and role not in ("day", "week", "month", "quarter"):
        return Label(year=value)
    if len(digits) == 8 and role != "year":
        return _numeric([digits[:4], digits[4:6], digits[6:]], role)
    if len(digits) == 6 and role in ("week", "month", "date", "time"):
        return _numeric([digits[:4], digits[4:]], role)
    if value in SERIALS and role not in (None, "year"):
        day = dt.date(1899, 12, 30) + dt.timedelta(value)
        return Label(day.year, day.month, day.day)
    part = "day" if role == "date" else role or ""
    most = {"day": 31, "week": 53, "month": 12, "quarter": 4}.get(part, 0)
    return Label(**{part: value}) if 1 <= value <= most else None


def _numeric(numbers: list[str], role: str | None) -> Label | None:
    if len(numbers) == 2:
        year, part = sorted(numbers, key=len, reverse=True)
        if len(year) == 4 and _year(year) and len(part) < 3:
            label = _bare_number(part, role if role in ("week", "quarter") else "month")
            return label and label._replace(year=int(year))
        return None
    if len(numbers) != 3:
        return None
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return (
            Label(first, second, third, form=ISO)
            if _year(numbers[0]) and 0 < second < 32 and 0 < third < 32
            else None
        )
    return (
        Label(_year(numbers[2]), second, first, form=SLASHED)
        if _year(numbers[2]) and 0 < first < 32 and 0 < second < 32
        else None
    )


def _with_month_name(month: int, numbers: list[str], month_first: bool, text: str) -> Label | None:
    if not numbers:
        return Label(month=month)
    if len(numbers) == 1:
        # Jan-21 is how spreadsheets show January 2021; 21-Jan and Jan 21 are days.
        if len(numbers[0]) == 4 or (month_first and re.search(r"[-'’/]\d\d$", text)):
            return Label(_year(numbers[0]), month) if _year(numbers[0]) else None
        return Label(month=month, day=int(numbers[0])) if 0 < int(numbers[0]) < 32 else None
    day, year = numbers[::-1][:2] if len(numbers[0]) == 4 else numbers[:2]
    return (
        Label(_year(year), month, int(day))
        if len(numbers) == 2 and _year(year) and 0 < int(day) < 32
        else None
    )


def years_in(text: str) -> list[int]:
    return sorted({int(year) for year in re.findall(r"(?<![\d.,])((?:19|20)\d\d)(?![\d]|[.,]\d)", text)})


def months_in(text: str) -> list[int]:
    return sorted({MONTHS[word] for word in re.findall(r"[a-z]+", text.lower()) if word in MONTHS})
