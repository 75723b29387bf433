"""Random series, written in random forms, must read back as they were."""

import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
import xlwt

from estimator import read

MONTHS = [
    names.split()
    for names in (
        "Januari Februari Maret April Mei Juni Juli Agustus September Oktober November Desember",
        "JAN PEB MAR APR MEI JUN JUL AGS SEP OKT NOP DES",
        "January February March April May June July August September October November December",
    )
]
REGIONS = ["Gowa", "Kota Makassar", "Kab. Bone", "Toraja, Utara", "Soë"]


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def periods(random):
    """Each period's first and last day, and its cells under the time headings."""
    kind, count, months = (
        pick(random, "day", "week", "month", "quarter", "year"),
        random.integers(16, 40),
        pick(random, *MONTHS),
    )
    first = dt.date(2014, 1, 1) + dt.timedelta(int(random.integers(2500)))
    if kind == "day":
        starts = ends = [first + dt.timedelta(i) for i in range(count)]
        form = pick(
            random,
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%d-%m-%Y",
            "%d {} %Y",
            "{} %d, %Y",
            "%Y/%m/%d",
        )
        return (
            starts,
            ends,
            [pick(random, "Tanggal", "date")],
            [[day.strftime(form).format(months[day.month - 1])] for day in starts],
        )
    if kind == "week":
        starts = [first + dt.timedelta(7 * i - first.weekday()) for i in range(count)]
        ends, weeks = [day + dt.timedelta(6) for day in starts], [day.isocalendar() for day in starts]
        return pick(
            random,
            (starts, ends, ["week"], [[f"{w.year}-W{w.week:02}"] for w in weeks]),
            (starts, ends, ["ISO year", "ISO week"], [[w.year, w.week] for w in weeks]),
            (starts, ends, ["week ending"], [[day.isoformat()] for day in ends]),
        )
    spans = pd.period_range(first, periods=count if kind != "year" else 6, freq=kind[0].upper())
    starts, ends = [p.start_time.date() for p in spans], [p.end_time.date() for p in spans]
    if kind == "month" and random.random() < 0.5:
        return starts, ends, ["Tahun", "Bulan"], [[p.year, pick(random, months[p.month - 1])] for p in spans]
    label = {
        "month": lambda p: f"{months[p.month - 1]} {p.year}",
        "quarter": lambda p: f"Q{p.quarter} {p.year}",
        "year": lambda p: p.year,
    }
    return starts, ends, [kind], [[label[kind](p)] for p in spans]


def laid_out(random, headings, labels, regions, values, number):
    """Rows of cells: long, or with periods as columns."""
    total = pick(random, None, "JUMLAH", "Total", "")
    if random.random() < 0.5:
        rows = [
            [*label, region, number(values[r, p])]
            for r, region in enumerate(regions)
            for p, label in enumerate(labels)
        ]
        rows = pick(random, rows, rows[::-1], [rows[i] for i in random.permutation(len(rows))])
        footer = [[total, *[""] * len(headings), number(np.nansum(values))]] * (total is not None)
        head = [[*headings, "Kabupaten", "Kasus"]]
    else:
        head = [
            ["Kabupaten" if level == 0 else "", *(label[level] for label in labels)]
            for level in range(len(headings))
        ]
        if len(headings) == 2:  # the years are merged cells, and bare weeks need a word that says so
            head[0] = [cell if i < 2 or cell != head[0][i - 1] else "" for i, cell in enumerate(head[0])]
            head[1][1:] = [f"W{cell}" if isinstance(cell, int) else cell for cell in head[1][1:]]
        rows = [[region, *map(number, row)] for region, row in zip(regions, values, strict=True)]
        footer = [[total, *map(number, np.nansum(values, axis=0))]] * (total is not None)
        if total:
            head = [[*line, "" if level else total] for level, line in enumerate(head)]
            for row, added in zip(
                rows + footer, [*np.nansum(values, axis=1), np.nansum(values)], strict=True
            ):
                row.append(number(added))
    if random.random() < 0.4:
        head = [["" if level else "No", *line] for level, line in enumerate(head)]
        rows, footer = [[i + 1, *row] for i, row in enumerate(rows)], [["", *row] for row in footer]
    titles = pick(random, [], [["LAPORAN KASUS ISPA"], []], [["Dinas Kesehatan"], ["Kasus per wilayah"], []])
    notes = pick(random, [], [[], ["Sumber: data rekaan"]], [["*) angka sementara"]])
    margin = [""] * pick(random, 0, 0, 1)
    return [margin + line for line in titles + head + rows + footer + notes]


def save(random, path, container, rows):
    if container == "text":
        text = io.StringIO()
        csv.writer(
            text, delimiter=pick(random, *",;\t|"), lineterminator=pick(random, "\n", "\r\n", "\r")
        ).writerows(rows)
        path.write_bytes(
            text.getvalue().encode(pick(random, "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
        )
    elif container == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Sheet1")
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell)
        book.save(str(path))
    else:
        with path.open("wb") as file:
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                file, header=False, index=False, engine={"xlsx": "openpyxl", "ods": "odf"}[container]
            )


@pytest.mark.parametrize("seed", range(300))
def test_a_random_series_reads_back_from_a_random_form(tmp_path, seed):
    random = np.random.default_rng(seed)
    starts, ends, headings, labels = periods(random)
    regions = REGIONS[: random.integers(2, 6)]
    values = np.rint(10 ** random.uniform(0, pick(random, 2, 4, 6.5), (len(regions), len(starts))))
    values[random.random(values.shape) < 0.05] = np.nan
    container = pick(random, *["text"] * 6, "xlsx", "xls", "ods")
    mark, missing = pick(random, "", ".", ",", " "), pick(random, "", "-", "NA", "n/a")

    def number(value):
        return (
            missing
            if np.isnan(value)
            else f"{value:,.0f}".replace(",", mark)
            if container == "text"
            else int(value)
        )

    save(random, tmp_path / "file", container, laid_out(random, headings, labels, regions, values, number))
    frame = read(tmp_path / "file", weeks="iso")
    found = {(row.region, row.start.date(), row.end.date()): row.value for row in frame.itertuples()}
    expected = {
        (region, starts[p], ends[p]): values[r, p]
        for r, region in enumerate(regions)
        for p in range(len(starts))
    }
    assert len(frame) == len(expected)
    assert found == pytest.approx(expected, nan_ok=True)
    assert "total_mismatch" not in {note.code for note in frame.attrs["notes"]}


def test_parquet_reads_like_the_dataframe_it_came_from(tmp_path):
    frame = pd.DataFrame(
        {
            "date": pd.date_range("2021-01-01", periods=3),
            "cases": pd.array([1, None, 3], "Int64"),
            "x y": [1.204, 2.5, 1e-9],
        }
    )
    frame.to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet")["value"].tolist() == pytest.approx(
        [1, np.nan, 3, 1.204, 2.5, 1e-9], nan_ok=True, rel=0, abs=0
    )
