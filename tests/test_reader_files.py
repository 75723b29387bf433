"""The made-up files in inputs/, and the real ones where they are at hand."""

import io

import pandas as pd
import pytest
from support import ROOT, SHARED_DATA, codes

from estimator import InputError, read

INPUTS = ROOT / "tests/inputs"


def said(frame, code):
    return " ".join(note.message for note in frame.attrs["notes"] if note.code == code)


def days(column):
    return column.dt.strftime("%Y-%m-%d").tolist()


def test_dinkes_wide(cli):
    status, out, error = cli("read", INPUTS / "dinkes_wide.csv")
    frame = pd.read_csv(io.StringIO(out))
    assert (status, list(frame)) == (0, ["region", "start", "end", "series", "value"])
    assert frame["value"].fillna(-1).tolist() == [
        1204,
        1310,
        987,
        -1,
        1045,
        1122,
        12450,
        11980,
        13002,
        12115,
        -1,
        10870,
    ]
    assert frame["region"].unique().tolist() == ["Kab. Contoh Utara", "Kota Contoh"]
    assert frame.loc[1, ["start", "end"]].tolist() == ["2022-02-01", "2022-02-28"]
    assert 'dash = "zero"' in " ".join(error.split())
    assert "total_mismatch" not in error
    assert read(INPUTS / "dinkes_wide.csv", dash="zero")["value"][3] == 0


def test_weeks_utf16():
    frame = read(INPUTS / "weeks_utf16.txt")
    assert (days(frame["start"]), frame["value"].tolist()) == (
        ["2020-12-20", "2020-12-27", "2021-01-03", "2021-01-17"],
        [41, 38, 44, 52],
    )
    assert "MMWR" in said(frame, "weeks_assumed")
    assert "2021-01-10 to 2021-01-16" in said(frame, "gaps")
    assert days(read(INPUTS / "weeks_utf16.txt", weeks="iso")["start"])[:2] == ["2020-12-21", "2020-12-28"]


def test_totals_fall():
    assert "row 4" in said(read(INPUTS / "totals_fall.csv"), "total_falls")
    frame = read(INPUTS / "totals_fall.csv", cumulative=True)
    assert frame["value"].tolist()[1:] == [12, 0, 9, 9]
    assert "row 4 (2021-05-30" in said(frame, "total_falls")


@pytest.mark.parametrize("name", ["ambiguous_dates.csv", "first_of_month.csv"])
def test_dates_that_read_both_ways_are_refused(name):
    with pytest.raises(InputError, match="date_order"):
        read(INPUTS / name)


def test_first_of_month_is_calendar_months_once_the_order_is_set():
    assert days(read(INPUTS / "first_of_month.csv", date_order="dmy")["end"]) == [
        "2022-01-31",
        "2022-02-28",
        "2022-03-31",
        "2022-04-30",
    ]


def one(frame, region, series):
    return frame[(frame["region"] == region) & (frame["series"] == series)].reset_index()


@pytest.mark.real_data
def test_covid_provinces():
    frame = read(SHARED_DATA / "covid_prov_id.csv")
    cases = one(frame, "Sulawesi Selatan", "new_cases")
    assert (frame["region"].nunique(), len(cases), days(cases["start"])[0]) == (34, 501, "2020-03-19")
    assert (cases["value"].sum(), one(frame, "Sulawesi Selatan", "new_deaths")["value"].sum()) == (
        84509,
        1366,
    )
    assert (
        len(
            read(
                SHARED_DATA / "covid_prov_id.csv",
                where={"province": "sulawesi selatan"},
                series="new_cases",
                aggregate="week",
            )
        )
        == 71
    )


@pytest.mark.real_data
def test_kaggle_mixed_date_orders():
    frame = read(SHARED_DATA / "kaggle_4_provinces_2020_2022.csv")
    jakarta = one(frame, "DKI Jakarta", "Total Cases")
    assert days(jakarta["end"]) == days(pd.Series(pd.date_range("2020-03-01", "2022-09-15")))
    assert jakarta["value"].is_monotonic_increasing
    assert {"dates_repaired", "looks_cumulative"} <= codes(frame.attrs["notes"])


@pytest.mark.real_data
def test_jakarta_months_and_outlier():
    frame = read(SHARED_DATA / "jakarta_ispa_monthly_2018_2022.csv", series="ispa")
    assert (len(frame), frame["value"][0], days(frame["end"])[1]) == (300, 35036, "2018-02-28")
    assert "JAKARTA TIMUR" in said(frame, "outlier")
    assert "2019-05-01" in said(frame, "outlier")


@pytest.mark.real_data
def test_months_in_rows_and_years_in_columns():
    frame = read(SHARED_DATA / "tren-kasus-ispa-per-bulan-tahun-2020-2022.csv")
    assert frame.groupby(frame["start"].dt.year)["value"].sum().tolist() == [759100, 597440, 653646]
    assert "incomplete_last_period" in codes(frame.attrs["notes"])


@pytest.mark.real_data
def test_flusight_keeps_its_codes():
    frame = read(SHARED_DATA / "flusight_hospital_admissions_2024-04-27.csv", series="value")
    last = one(frame, "01", "value").iloc[-1:]
    assert (days(last["start"]), days(last["end"]), last["value"].item()) == (
        ["2024-04-21"],
        ["2024-04-27"],
        16,
    )
    assert '"US"' in said(frame, "total_region")


@pytest.mark.real_data
def test_ilinet_is_in_mmwr_weeks_with_no_gap():
    frame = read(SHARED_DATA / "ilinet_hhs_regions_1997_2020.csv", series="ILITOTAL")
    assert (len(frame), days(frame["start"])[0], frame["value"][0]) == (11790, "1997-09-28", 44)
    assert codes(frame.attrs["notes"]) & {"gaps", "zeros_amid_cases"} == {"zeros_amid_cases"}


@pytest.mark.real_data
def test_singapore_sheets_and_pivot():
    frame = read(
        SHARED_DATA / "singapore_moh_weekly_bulletin_2012_2020.xlsx",
        series="Acute Upper Respiratory Tract infections",
    )
    assert days(frame["start"]) == days(pd.Series(pd.date_range("2012-01-01", "2020-12-27", freq="7D")))
    assert (frame["end"] - frame["start"]).dt.days.unique().tolist() == [6]
    assert frame["value"][:2].tolist() == pytest.approx([2932.2222, 3188.7273])
    assert pd.isna(frame["value"].iloc[-1])
    pivot = read(SHARED_DATA / "singapore_polyclinic_pivot_2021.csv")
    assert (len(pivot), pivot["value"].sum(), days(pivot["start"])[0]) == (52, 77041, "2021-01-03")
