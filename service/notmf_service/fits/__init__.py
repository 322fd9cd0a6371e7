"""Fitting a network's model: when a fit is due, and the worker that runs it."""
