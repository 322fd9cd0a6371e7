"""Speeds out: the steps ahead, the past with its gaps filled, and any time between."""
