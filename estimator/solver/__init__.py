"""Solving a model's equations for many draws at once."""
