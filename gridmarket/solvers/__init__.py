"""Solvers of compiled programs. Nothing here knows about markets."""
