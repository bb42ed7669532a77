"""Databases, their TFDS builds, and splits."""
