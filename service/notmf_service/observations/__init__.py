"""Readings in, and readings taken back."""
