"""The one path by which a network changes. Start at `reconcile`."""
