"""The forecasting service and its client."""
