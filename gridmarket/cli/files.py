"""The commands that work on cases and saved results."""
