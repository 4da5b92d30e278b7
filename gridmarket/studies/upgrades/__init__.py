"""The worth of more capacity and of new lines."""
