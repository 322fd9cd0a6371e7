"""The forecaster that is served, fed as a live feed would feed it. Start at `stream`.

Steps are numbered along the wall clock, so that two steps a week apart are the same time of the
same weekday. Segments are numbered from 0 in the order they appear.
"""
