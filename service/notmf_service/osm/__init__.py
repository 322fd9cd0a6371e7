"""Turning an OpenStreetMap extract into segments. Only commands use this, and never the server."""
