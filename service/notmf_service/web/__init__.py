"""What every feature's endpoints share: their parameters, JSON and OpenAPI helpers."""
