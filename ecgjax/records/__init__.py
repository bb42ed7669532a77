"""Files to recordings and annotations; beat symbols to classes."""
