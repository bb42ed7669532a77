"""Train, evaluate and apply ECG arrhythmia classifiers."""

__version__ = "0.1.0"
