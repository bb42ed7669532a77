"""Metrics and EC57 scoring."""
