"""The one driver that clears variants of a case."""
