"""A model, data and a fit file, joined into a posterior density."""
