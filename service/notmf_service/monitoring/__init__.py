"""How each network is doing, for people and for Prometheus."""
