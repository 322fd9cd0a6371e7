"""Serving speeds: forecasts, past readings with their gaps filled, and ranges that span both."""
