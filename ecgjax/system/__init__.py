"""Atomic files, locks, and the ECGJAX_* folders."""
