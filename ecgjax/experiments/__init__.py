"""Whole jobs, driven by a config."""
