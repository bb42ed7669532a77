"""The QRS detector, in pure NumPy and SciPy."""
