"""Bare scripts that solve the Texas cases straight on HiGHS, with none of gridmarket's code.

They find a cost and no more: no checks, prices, copper plate, accounts or audit. They read only
what `benchmarks.cases.texas` writes: one island, a rating on every branch, and periods of an hour.
"""
