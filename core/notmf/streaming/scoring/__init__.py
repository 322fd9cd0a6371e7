"""Comparing forecasts with the readings that follow them."""
