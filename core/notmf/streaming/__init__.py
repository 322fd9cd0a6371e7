"""Forecasters of road speeds on a weekly calendar, fed as a live feed would feed them.

Steps are numbered along the wall clock, so that two steps a week apart are the same time of the
same weekday. Segments are numbered from 0 in the order they appear.
"""
