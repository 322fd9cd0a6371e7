"""Fitting the models to a history. Start at `fit`."""
