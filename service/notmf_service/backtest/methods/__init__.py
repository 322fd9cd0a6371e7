"""The methods that a backtest can compare."""
