"""Metrics, intervals over patients, paired differences and EC57 scoring."""
