"""Readings to steps: which rows count, where they fall in time, and how they are averaged."""
