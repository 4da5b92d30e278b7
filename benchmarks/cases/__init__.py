"""Cases that the benchmarks build, as plain tables, with none of gridmarket's code."""
