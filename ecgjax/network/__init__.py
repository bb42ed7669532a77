"""One face for linen and NNX models."""
