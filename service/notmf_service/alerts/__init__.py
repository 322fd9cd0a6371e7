"""Alerts: when one is open, and how listeners and webhooks hear of it."""
