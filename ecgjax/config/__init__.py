"""Configs: their fields, checking and loading them, and a sweep's grid of them."""
