"""Rolling evaluation of forecasting methods on a user's own readings, with no server."""
