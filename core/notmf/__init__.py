"""NoTMF."""
