"""Trips: the quickest route between two points, and how long a route takes."""
