"""A saved model as ONNX and StableHLO."""
