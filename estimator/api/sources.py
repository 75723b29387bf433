"""Opening the fit file and the data that a command is given."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from estimator.messages import InputError
from estimator.problem.fitfile import Fit, load_fit
from estimator.problem.observed import check_observe
from estimator.series.reader import read_table
from estimator.series.table import Table

FitSource = str | Path | Mapping[str, Any]
DataSource = str | Path | pd.DataFrame


def open_fit(source: FitSource, changes: Mapping[str, Any] | None, **sampler: Any) -> Fit:
    """`sampler` are settings of `[sampler]`, where None leaves the file's."""
    given = {f"sampler.{name}": value for name, value in sampler.items() if value is not None}
    fit = load_fit(source, {**(changes or {}), **given})
    check_observe(fit)
    return fit


def open_data(fit: Fit, data: DataSource | None) -> Table:
    if data is None:
        if fit.file.data.file is None:
            raise InputError(
                f"{fit.place}, [data]", 'no data are given. Add file = "cases.csv", or pass --data.'
            )
        data = fit.folder / fit.file.data.file.replace("\\", "/")
    need_time = any(observe.equilibrium is None for observe in fit.file.observe.values())
    return read_table(
        data if isinstance(data, pd.DataFrame) else Path(data), fit.file.data, need_time=need_time
    )
