"""Forecasters of road speeds on a weekly calendar, fed as a live feed would feed them.

Steps are numbered along the wall clock, so that two steps a week apart are the same time of the
same weekday. Segments are numbered from 0 in the order they appear.

Start at `stream`, or at `training` for how one is fitted. A step goes through `remembering` into
the `memory` of each segment, and through `factors` into X. A forecast is a `projection` for the
whole network, which `recall` of the memory completes by way of `clues` and `correction`.
"""
