"""The forecaster that the service runs, which takes in readings step by step. Start at `stream`.

Steps are numbered along the wall clock, so that two steps a week apart are the same time of the
same weekday. Segments are numbered from 0 in the order they appear. The origin is the newest step,
and a lead is a number of steps after it. A residual is a reading less its baseline.
"""
