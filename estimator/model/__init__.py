"""Compartmental models as data: parsed from a file, never evaluated as code."""

from estimator.model.definition import Flow, Model, Parameter
from estimator.model.loading import builtin_names, load_model, parse_model

__all__ = ["Flow", "Model", "Parameter", "builtin_names", "load_model", "parse_model"]
