"""The web page with the map, and the endpoints that serve its files."""
