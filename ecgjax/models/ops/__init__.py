"""Pure array operations, each in a native form and in forms tuned for XLA's CPU backend."""
