"""Runs a clearing from end to end: options, network, solve, audit, accounts."""
