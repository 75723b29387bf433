"""The one way in for case data."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimator.series.durations import UNIT_WORDS, Duration
from estimator.series.settings import DataSettings
from estimator.series.table import Table


def read_table(source: Path | pd.DataFrame, settings: DataSettings, *, need_time: bool = True) -> Table:
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    for key, wanted in settings.where.items():
        frame = frame[frame[key].isin(wanted)]
    frame = frame.reset_index(drop=True)
    count, unit, period = len(frame), None, None
    start = end = np.full(count, np.nan)
    if need_time:
        name = settings.time[-1] if settings.time else frame.columns[0]
        if pd.api.types.is_numeric_dtype(frame[name]):
            end, unit = frame[name].to_numpy(float), UNIT_WORDS.get(name)
            start = end - np.diff(end).min()
        else:
            end = pd.to_datetime(frame[name]).to_numpy().astype("datetime64[D]")
            start, period = end - np.diff(end).min() + 1, Duration(int(np.diff(end).min().astype(int)), "day")
        frame = frame.drop(columns=name)
    blank = np.full(count, "", dtype=object)
    values = frame.select_dtypes("number").astype(float)
    return Table(str(source)[:40], values, blank, start, end, blank, np.arange(count) + 2, period, unit)
