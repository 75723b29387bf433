"""Fit compartmental epidemic models to regional case data.

Names are imported when first used, since the libraries behind some of them take seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimator.api.analyzing import Analysis as Analysis
    from estimator.api.analyzing import analyze as analyze
    from estimator.api.backtesting import Backtest as Backtest
    from estimator.api.backtesting import backtest as backtest
    from estimator.api.calibrating import Calibration as Calibration
    from estimator.api.calibrating import calibrate as calibrate
    from estimator.api.comparing import compare as compare
    from estimator.api.fitting import fit as fit
    from estimator.api.forecasting import Forecast as Forecast
    from estimator.api.forecasting import forecast as forecast
    from estimator.api.profiling import profile as profile
    from estimator.api.reading import read as read
    from estimator.api.regions import fit_regions as fit_regions
    from estimator.api.reports import report as report
    from estimator.api.result import Result as Result
    from estimator.api.result import load_result as load_result
    from estimator.api.simulating import simulate as simulate
    from estimator.api.synthesis import synthesize as synthesize
    from estimator.messages import InputError as InputError
    from estimator.messages import Note as Note
    from estimator.model import Model as Model
    from estimator.model import load_model as load_model
    from estimator.model import model_names as model_names
    from estimator.model import parse_model as parse_model

_HOMES = {
    "api.analyzing": ("analyze", "Analysis"),
    "api.fitting": ("fit",),
    "api.reading": ("read",),
    "api.result": ("Result", "load_result"),
    "api.simulating": ("simulate",),
    "api.synthesis": ("synthesize",),
    "api.backtesting": ("backtest", "Backtest"),
    "api.calibrating": ("calibrate", "Calibration"),
    "api.comparing": ("compare",),
    "api.forecasting": ("forecast", "Forecast"),
    "api.profiling": ("profile",),
    "api.regions": ("fit_regions",),
    "api.reports": ("report",),
    "messages": ("InputError", "Note"),
    "model": ("Model", "load_model", "model_names", "parse_model"),
}

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("estimator")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"estimator.{home}"), name)
    raise AttributeError(f"module 'estimator' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
