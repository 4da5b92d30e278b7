"""Runs contestants in processes of their own, checks their answers and reports."""
