"""Finished trips, and learning door-to-door times from them."""
