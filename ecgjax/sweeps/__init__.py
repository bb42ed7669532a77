"""Many runs of one grid: scheduling them, and their report."""
