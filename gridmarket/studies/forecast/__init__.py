"""Prices by regression on the order book."""
