"""Tables of samples: CSV, TSV and plain text."""
