"""The version, stated here alone. The build reads it, and results and checkpoints record it."""

__version__ = "0.2.0"
