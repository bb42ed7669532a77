"""A run's directory, and its data and trainer from a config."""
