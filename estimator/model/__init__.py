"""Compartmental models as data: parsed from a file, never evaluated as code."""

from estimator.model.definition import Flow, Model, Parameter
from estimator.model.loading import load_model, model_names, parse_model

__all__ = ["Flow", "Model", "Parameter", "load_model", "model_names", "parse_model"]
