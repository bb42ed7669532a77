"""Databases, the shards that are built from them, and splits."""
