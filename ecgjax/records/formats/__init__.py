"""A reader for each kind of file that holds a signal."""
