"""Fit compartmental epidemic models to regional case data.

Names are imported when first used, since the libraries behind some of them take seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimator.api.fitting import fit
    from estimator.api.result import Result, load_result
    from estimator.messages import InputError, Note
    from estimator.model import Model, load_model

_HOMES = {
    "api.fitting": ("fit",),
    "api.result": ("Result", "load_result"),
    "messages": ("InputError", "Note"),
    "model": ("Model", "load_model"),
}

__all__ = ["InputError", "Model", "Note", "Result", "fit", "load_model", "load_result"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("estimator")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"estimator.{home}"), name)
    raise AttributeError(f"module 'estimator' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
