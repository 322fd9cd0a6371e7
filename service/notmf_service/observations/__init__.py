"""Ingesting and deleting readings."""
