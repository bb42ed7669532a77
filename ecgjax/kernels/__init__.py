"""Pure array operations, each in a plain form and in faster ones for a CPU."""
