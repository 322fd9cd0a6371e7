"""A backtest as one HTML page that needs no network."""

from notmf_service.backtest.report.page import render_report

__all__ = ["render_report"]
