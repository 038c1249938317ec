"""Forecasts: from what to count and how far ahead, to cut-offs and a query."""
