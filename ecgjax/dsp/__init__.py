"""Signal processing in pure NumPy and SciPy."""
