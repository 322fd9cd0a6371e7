"""Map matching: from a series of points to the roads that were driven."""
